"""What the files of longevity books have in common. Each row is valued by itself, so they are model points."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from esg.definition import SetDefinition
from esg.numerics import Array
from esg.survival import SurvivalLaw
from storage.faults import Fault, Faults, InputError
from storage.tables.table import Column, Table
from valuation.book import Request, Sources
from valuation.dates import check_ticks, snapped_to_months
from valuation.lives import Lives, read_lives

MOST_ROWS = 200
MOST_OPTIONS = 50
COHORT = (
    Column("life_table", "text", required=True),
    Column("age", required=True, minimum=0, maximum=130),
    Column("term", required=True, minimum=0.08, maximum=130),
)


def read_terms(table: Table, faults: Faults, options: int = 0) -> Array:
    if len(table) > MOST_ROWS or options > MOST_OPTIONS:
        limit = f"{MOST_ROWS} rows" if len(table) > MOST_ROWS else f"{MOST_OPTIONS} rows with an option"
        faults.add(Fault(f"this kind of book takes up to {limit}", "Group them into model points.", file=table.file))
    terms = snapped_to_months(table["term"])
    broken = np.abs(terms * 12 - np.round(terms * 12)) > 1e-9
    faults.add(*table.faults(broken, "term", "this is not a whole number of months", "Round it."))
    return terms


def read_cohorts(table: Table, sources: Sources, terms: Array, column: str = "life_table") -> Lives:
    """Lives whose table has a rate throughout the term, and does not depend on selection."""
    lives = read_lives(table, sources, table["age"], terms, np.full(len(table), np.inf), column=column)
    for number, life_table in enumerate(lives.tables):
        rows = lives.table == number
        cure = 'Set select = "ultimate" for it, or use another.'
        sources.faults.add(*table.faults(rows & bool(life_table.select_years), column, "the table is select", cure))
        beyond = rows & life_table.closed & (terms > lives.end + 1e-9)
        problem = f"the term runs beyond the last age of its {column}"
        sources.faults.add(*table.faults(beyond, "term", problem, "Shorten it."))
    return lives


def law_of(life: Lives, term: float, definition: SetDefinition) -> SurvivalLaw:
    """For a single life."""
    model, steps_per_year = definition.economy.mortality, definition.grid.steps_per_year
    return SurvivalLaw.of(model, lambda times: life.hazard(times)[:, 0], term, steps_per_year)


def check_terms(ids: NDArray[Any], terms: Array, request: Request, *, on_dates: bool, insured: bool) -> None:
    faults, definition = Faults(), request.definition
    per_year = definition.grid.steps_per_year
    with faults.collecting():
        definition.economy.curve.require(float(terms.max()), "the book's last payment falls")
    with faults.collecting():
        check_ticks(definition)
    if on_dates and (off := np.abs(terms * per_year - np.round(terms * per_year)) > 1e-6).any():
        problem = f"the term of {ids[off][0]!r} does not end on a date of the {definition.measure} set"
        faults.add(Fault(problem, f"Change it, or the set's {per_year} steps a year."))
    if insured:
        with faults.collecting():
            request.refuse_random_deaths()
    faults.raise_any()


def fits(ids: NDArray[Any], terms: Array, definition: SetDefinition) -> bool:
    """Whether contracts can be struck on this set. If not, the book's `check` says why."""
    try:
        check_terms(ids, terms, Request(definition), on_dates=True, insured=False)
    except InputError:
        return False
    return True
