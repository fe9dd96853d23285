"""Users' arrays as checked columns: their kinds, point masses, ties and marginal transforms."""
