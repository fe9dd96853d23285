"""The factors, groups and examples of a batch."""
