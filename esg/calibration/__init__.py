"""Fitting models to market quotes and to history. No I/O."""
