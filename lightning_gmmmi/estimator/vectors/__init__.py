"""MI between vectors, and total correlation. Shapes: N rows, F folds, d columns."""
