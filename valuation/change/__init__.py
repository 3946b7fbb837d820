"""The analysis of change between two closes."""
