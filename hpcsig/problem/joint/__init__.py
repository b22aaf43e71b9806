"""Several data sets in one fit: their common channels, their common sky, and each one alone."""
