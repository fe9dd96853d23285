"""Evaluations over time, for any loop: find latents, keep rows, run jobs, store, log."""
