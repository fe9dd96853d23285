"""The rows that are kept of a pass, from its first batch to a snapshot."""
