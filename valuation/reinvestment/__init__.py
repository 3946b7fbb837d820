"""Liabilities beyond the longest bond (Dahl 2005, chapters 5 to 8)."""
