"""The columns and keys that any product may have: term, life, time since the start, and fund."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from esg.numerics import Array, Indices
from storage.faults import Fault
from storage.settings import Number
from storage.tables.source import TableSource
from storage.tables.table import Column, Table
from valuation.book import BookSettings, Sources
from valuation.dates import years_or_date
from valuation.products.portfolio import Fund

LONGEST_TERM = 130
POLICY_ID = Column("policy_id", "text", required=True, unique=True)
LIFE_TABLE = Column("life_table", "text", required=True)
FUND = Column("fund", "text", required=True)


def _years_or_date(years: str, date: str) -> tuple[Column, Column]:
    return Column(years, may_be_empty=True, minimum=0, maximum=LONGEST_TERM), Column(date, "date", may_be_empty=True)


AGE = _years_or_date("age", "birth_date")
TERM = _years_or_date("term", "maturity_date")
ELAPSED = _years_or_date("elapsed", "start_date")


class SteppedSettings(BookSettings):
    policies: TableSource
    """The policy file."""
    funds: dict[str, dict[str, Annotated[Number, Field(ge=0)]]] = Field(default_factory=dict)
    """Mixes of the set's assets by name, restored at each of its dates. The column `fund` names one, or an asset."""


def read_periods(table: Table, per_year: int, sources: Sources) -> tuple[Indices, tuple[str, ...]]:
    """The periods until maturity, and a note if terms were rounded to months."""
    term = years_or_date(table, "term", "maturity_date", sources.valuation_date, sources.faults, past=False)
    periods = np.maximum(np.floor(np.nan_to_num(term) * per_year + 0.5), 1).astype(np.int64)
    broken = (np.abs(term * per_year - periods) > 1e-6) & (term > 0)
    for column, rows in (("term", ~np.isnan(table["term"])), ("maturity_date", np.isnan(table["term"]))):
        sources.faults.add(*table.faults(rows & (term <= 0), column, "the policy has matured", "Remove it."))
        if per_year != 12:
            problem = f"the term is not a whole number of periods of {12 // per_year} months"
            sources.faults.add(*table.faults(rows & broken, column, problem, "Project monthly, or round the term."))
    if not broken.any():
        return periods, ()
    first = table["policy_id"][broken][0]
    return periods, (f"the terms of {broken.sum():,} policies, the first {first!r}, are rounded to whole months.",)


def read_elapsed(table: Table, needed: bool, sources: Sources) -> Array:
    """Years since each policy started: NaN where that is neither known nor needed."""
    elapsed = years_or_date(
        table, "elapsed", "start_date", sources.valuation_date, sources.faults, past=True, required=False
    )
    problem = "assumptions by policy year need the years since the policy started"
    if needed and not table.present & {"elapsed", "start_date"}:
        sources.faults.add(Fault(problem, "Add elapsed or start_date.", file=table.file, column="elapsed"))
    elif needed:
        sources.faults.add(*table.faults(np.isnan(elapsed), "elapsed", problem, "Give elapsed or start_date."))
    return elapsed


def read_funds(table: Table, mixes: Mapping[str, Mapping[str, float]]) -> tuple[Indices, tuple[Fund, ...]]:
    """Each policy's place among the funds. Whether their assets exist is for `Book.check`, which knows the set."""
    places, names = pd.factorize(table["fund"])
    rows = table.rows[np.unique(places, return_index=True)[1]]
    funds = (
        Fund(name, mixes[name]) if name in mixes else Fund(name, {name: 1.0}, int(row))
        for name, row in zip(names, rows, strict=True)
    )
    return places.astype(np.int64), tuple(funds)


def varies(basis: Mapping[str, Array]) -> bool:
    return any((values != values[0]).any() for values in basis.values())
