"""Checked columns to one estimate: transforms, fits, integrals, bootstrap and cross-checks."""
