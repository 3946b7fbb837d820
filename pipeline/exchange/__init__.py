"""Imports and exports scenario sets."""
