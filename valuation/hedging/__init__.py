"""Hedges fitted by regression in instruments that the user chooses, and their back-test."""
