"""Indexation of any book that can state its payments at today's level.

benefits     what such a book supplies
settings     the run-file keys
indices      what a set knows of an index
linked       payments that follow the index to their own date, in closed form
ladder       the rule for each year's increase
yearly       payments that are increased once a year, on a block of paths
shifts       small moves of today's curves
exposures    durations, exposures and the replicating bonds
expectation  the discounted expectation of a rate-linked index
values       the values side by side, and the real-world fans
stress       today's value under a stress
book         the `Book` that joins them
"""
