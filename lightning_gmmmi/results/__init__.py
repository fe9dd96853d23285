"""Results as plain data, their tables and their stored formats."""
