"""Results to figures, tables, loggers and files. Nothing here estimates."""
