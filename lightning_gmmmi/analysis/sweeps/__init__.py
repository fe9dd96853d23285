"""Runs side by side, over their seeds."""
