"""Users' arrays to checked columns, a plan of work, the pool, and matrices and scores."""
