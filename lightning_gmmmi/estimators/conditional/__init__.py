"""Conditional MI."""
