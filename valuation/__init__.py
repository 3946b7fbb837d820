"""Contracts, projection, reserves, hedges and risk: mathematics on blocks of paths. No I/O."""
