"""Benchmarks: `python -m benchmarks [NAME...]` from the repository's root. docs/performance.md describes them."""
