"""The `calibrate` tables of the run file: read and checked with it, fitted once, and kept with the set."""
