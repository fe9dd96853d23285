"""Erasing a factor from a layer."""
