"""Arrays and names to figures, tables and pages. Knows none of our result types."""
