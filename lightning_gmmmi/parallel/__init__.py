"""A matrix as tiles and jobs; the pool, its workers, and progress."""
