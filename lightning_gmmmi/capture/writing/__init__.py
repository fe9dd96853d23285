"""Running a model with a layer rewritten, and reading its loss."""
