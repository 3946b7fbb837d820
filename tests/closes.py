"""Closes without Prefect, whose steps are the same, and a small company to close."""

import math
from pathlib import Path

import pandas as pd

from pipeline.closing.steps import COMPUTING, Closing, Decisions
from pipeline.executor import Executor
from pipeline.inputs.run_file import with_overrides
from storage.store import Store
from tests.support import EQUITY, MAKEHAM, make_run

NOVEMBER, DECEMBER, MONTH = "2025-11-30", "2025-12-31", 1 / 12
RATE, LAPSE = 0.03, 0.06
LOOSE = {"gates.data_change": 1, "gates.unexplained_movement": 100, "gates.sampling_error": 1}
POLICIES = [
    {"age": 50, "count": 100, "term": 4, "premium": 240, "endowment": 2000, "death_benefit": 5000},
    {"age": 70, "count": 40, "term": 0, "annuity": 1200},
    {"age": 40, "count": 10, "term": MONTH, "endowment": 1000},
]


def closed(run, store="thiele-store", out=None, **decisions):
    closing = Closing.of(run, Store.at(store), None, Executor(1), out and Path(out), Decisions(**decisions))
    for step in COMPUTING:
        closing.compute(step)
        if closing.blocking:
            return closing.save()
    closing.publish()
    return closing.save()


def company(date, overrides=None, policies=POLICIES):
    """On a flat curve, which is its own forward curve."""
    settings = {"valuation_date": date, "curve": {"flat": RATE}, "scenarios.indices.equity": EQUITY, **LOOSE}
    run = make_run(settings, **({"life": policies} if policies else {}))
    return with_overrides(run, ({"books.life.lapse.rate": LAPSE} if policies else {}) | (overrides or {}))


def survival(age, years=MONTH):
    a, b, c = MAKEHAM.values()
    return math.exp(-a * years - b * c**age * (c**years - 1) / math.log(c))


def as_expected(rows, lapse=LAPSE):
    """The policies a month later, if exactly the expected numbers have died, lapsed and matured."""
    return [
        row
        | {"age": row["age"] + MONTH, "term": max(row["term"] - MONTH, 0)}
        | {"count": row["count"] * survival(row["age"]) * (1 - lapse * (row["term"] > 0)) ** MONTH}
        for row in rows
        if row["term"] > MONTH or row.get("annuity")
    ]


def dated_company():
    for date, policies in ((NOVEMBER, POLICIES), (DECEMBER, as_expected(POLICIES))):
        run = company(date, policies=policies)
        Path("life.csv").rename(f"life-{date}.csv")
    run["books"]["life"]["policies"] = "life-{date}.csv"
    return run


def write(name, rows):
    pd.DataFrame(rows).to_csv(name, index=False)
    return name


def steps(results, book="total", figure="reserve_movement"):
    """By name, with a check that they lead from the opening to the closing figure."""
    found = {f.labels["step"]: f.value for f in results.figures if (f.book, f.figure) == (book, figure)}
    opening, closing = found.pop("opening"), found.pop("closing")
    assert math.isclose(opening + sum(found.values()), closing, abs_tol=1e-10 * (abs(opening) + abs(closing)))
    return found


def moved(results, book="total", figure="reserve_movement"):
    """The steps that are not exactly 0."""
    return {step: value for step, value in steps(results, book, figure).items() if value}
