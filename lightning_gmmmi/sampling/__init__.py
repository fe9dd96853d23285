"""Which rows count, their folds and bootstrap weights; the error budget."""
