"""Solvency II: provisions, the standard formula, own funds and the report templates."""
