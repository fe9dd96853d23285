"""A matrix as tasks: which pairs are counted or fitted, and their entries put together."""
