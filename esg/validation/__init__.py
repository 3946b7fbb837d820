"""Tests of a scenario set, computed block by block from the values that are stored."""
