"""The first pass over a wide matrix: MI from contingency tables of bins."""
