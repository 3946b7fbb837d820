"""One reading layer for every table that a user brings."""
