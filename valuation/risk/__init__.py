"""The initial assets needed to meet the liabilities with a given probability (Dahl 2005, chapter 8)."""
