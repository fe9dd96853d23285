"""Untrained copies of a model."""
