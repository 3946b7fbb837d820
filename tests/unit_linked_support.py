"""Small runs with a unit-linked book or a product of the user's own."""

from pathlib import Path

import pandas as pd

from esg.simulation import simulate
from tests.support import EQUITY, checked, make_run
from valuation.book import Request

POLICY = {"life_table": "base", "age": 55, "count": 10, "term": 3, "fund": "equity", "account_value": 1000}


def book_run(rows, book, overrides=None):
    table = pd.DataFrame([{"policy_id": f"P{number}", **row} for number, row in enumerate(rows, 1)])
    table.to_csv("savings.csv", index=False)
    monthly = {"scenarios.steps_per_year": 12, "scenarios.years": 3, "scenarios.indices.equity": EQUITY}
    return make_run({**monthly, "books.savings": {"policies": "savings.csv", **book}, **(overrides or {})})


def savings_run(*rows, overrides=None, **keys):
    return book_run([POLICY | row for row in rows or [{}]], {"kind": "unit-linked", **keys}, overrides)


def product_run(text, *rows, overrides=None, **keys):
    Path("product.py").write_text(text)
    return book_run(rows or [POLICY], {"kind": "product", "product": "product.py", **keys}, overrides)


def projected(run, measure="risk_neutral", **request):
    """The book, all its paths in memory, and its projection on them."""
    loaded = checked(run)
    definition, book = loaded.scenarios.definitions[measure], loaded.books["savings"]
    paths = simulate(definition, range(definition.paths))
    return book, paths, book.projector(Request(definition, **request))(paths)


def values_by_path(paths, projection):
    tail = 0.0 if projection.reserve is None else projection.reserve[-1] * paths["deflator"][-1]
    return projection.deflated(paths["deflator"]).sum(axis=0) + tail
