"""Users' files to named columns and arrays. Knows no MI."""
