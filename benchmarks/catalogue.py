"""The benchmarks, by the table of docs/performance.md in which they stand.

Each is the module of that name, whose `measure(bench)` yields Measurements.
"""

TABLES = {
    "scenarios": ("paths", "generator"),
    "projection": ("projection", "unit_linked"),
    "waiting": ("waiting",),
    "scaling": ("workers", "growth"),
    "cluster": ("overhead", "larger_than_memory", "namespaces"),
    "runs": ("reading", "with_profit", "pension_fund", "life", "capital", "company_risk", "close"),
}
NAMES = [name for names in TABLES.values() for name in names]
