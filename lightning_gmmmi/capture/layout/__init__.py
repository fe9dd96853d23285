"""Which numbers of an output belong to which input and position."""
