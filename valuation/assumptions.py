"""Assumptions that are a constant or vary with the policy year."""

from __future__ import annotations

from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import Discriminator, Field, Tag

from esg.numerics import Array
from storage.faults import refuse
from storage.settings import Number, Settings
from storage.tables.source import TableSource
from storage.tables.table import Column
from valuation.book import Sources


class DurationTable(TableSource):
    """A table with a row for each policy year: `duration` 0 is the first."""

    column: str
    """The column that holds the assumption."""


def _form(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "list"
    return "table" if isinstance(value, dict | DurationTable) else "constant"


ByDuration: TypeAlias = Annotated[
    Annotated[Number, Tag("constant")]
    | Annotated[tuple[Number, ...], Field(min_length=1), Tag("list")]
    | Annotated[DurationTable, Tag("table")],
    Discriminator(_form),
]
"""A number, a list by policy year or a table. The last value holds for all later years."""


class Expenses(Settings):
    """The expenses that every book of policies has."""

    per_policy: ByDuration = 0.0
    """Per policy in force and per year, in today's money."""
    of_premium: ByDuration = 0.0
    """A share of each premium."""
    inflation: Number = Field(default=0.0, gt=-0.2, lt=0.5)
    """The yearly growth of expenses in money, compounded from the valuation date."""


class ExpensesWithClaims(Expenses):
    per_claim: ByDuration = 0.0
    """Per death claim, in today's money."""


class Commission(Settings):
    rate: ByDuration = 0.0
    """A share of each premium."""


def by_policy_year(assumption: ByDuration, key: str, sources: Sources, maximum: float = np.inf) -> Array:
    """Faults go to `sources.faults`."""
    with sources.faults.collecting():
        return _read(assumption, key, sources, maximum)
    return np.zeros(1)


def _read(assumption: ByDuration, key: str, sources: Sources, maximum: float) -> Array:
    if not isinstance(assumption, DurationTable):
        values = np.atleast_1d(np.asarray(assumption, np.float64))
        if values.min() < 0 or values.max() > maximum:
            wrong = values.min() if values.min() < 0 else values.max()
            raise refuse(f"{wrong:g} is not between 0 and {maximum:g}", "Rates are decimals: 4% is 0.04.", key=key)
        return values
    rates = Column(assumption.column, "rate" if maximum <= 1 else "number", required=True, minimum=0, maximum=maximum)
    columns = [Column("duration", required=True), rates]
    table = sources.table(key, assumption, columns, others=True)
    misplaced = (table["duration"] != np.arange(len(table))) & ~np.isnan(table["duration"])
    cure = "Give one row for each policy year, in order, with 0 for the first."
    sources.faults.add(*table.faults(misplaced, "duration", "durations must run 0, 1, 2, ...", cure)[:1])
    return np.asarray(table[assumption.column], np.float64)
