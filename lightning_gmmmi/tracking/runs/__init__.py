"""A run on disk: its folder, its record, and its state in a checkpoint."""
