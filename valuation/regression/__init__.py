"""Reserves at (time, path) by least-squares Monte Carlo, for books without a closed form."""
