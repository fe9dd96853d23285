"""MI where x or y has several columns, and total correlation."""
