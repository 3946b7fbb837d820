"""Other generators' file layouts, read and written a few rows at a time."""
