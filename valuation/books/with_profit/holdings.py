"""A segregated fund's assets today, and its bonds' payments and amortised cost."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from esg.numerics import Array, Indices
from storage.faults import Faults
from storage.tables.table import Column
from valuation.book import Sources
from valuation.books.with_profit.settings import FundSettings, IndexClass
from valuation.dates import years_or_date

COLUMNS = (
    Column("holding_id", "text", may_be_empty=True),
    Column("maturity", may_be_empty=True, minimum=0, maximum=100),
    Column("maturity_date", "date", may_be_empty=True),
    Column("face", required=True, minimum=0, total=True),
    Column("coupon", "rate", required=True, minimum=0, maximum=0.3),
    Column("book_value", required=True, minimum=0, total=True),
    Column("rating", "text", may_be_empty=True),
)
_MOST_BOOK_PRICE = 5.0


@dataclass(frozen=True, slots=True)
class Bonds:
    """Lots with a yearly coupon. Book values include accrued interest; an empty rating means no credit risk."""

    months: Indices
    """Until maturity."""
    face: Array
    coupon: Array
    book_value: Array
    rating: NDArray[Any]


@dataclass(frozen=True, slots=True)
class Position:
    index: str
    market_value: float
    book_value: float


@dataclass(frozen=True, slots=True)
class Holdings:
    bonds: Bonds
    positions: Mapping[IndexClass, Position]
    cash: float

    @property
    def book_value(self) -> float:
        return float(self.bonds.book_value.sum()) + sum(held.book_value for held in self.positions.values()) + self.cash

    def shocked(self, asset: IndexClass, change: float) -> Holdings:
        """With a relative change in the market value of equity or property. The books do not move."""
        held = self.positions[asset]
        moved = replace(held, market_value=held.market_value * (1 + change))
        return replace(self, positions={**self.positions, asset: moved})


@dataclass(frozen=True, slots=True)
class BondSchedule:
    months: Indices
    """The dates on which any lot pays."""
    payments: Array
    """By (lot, date)."""
    yields: Array
    """Continuous, and fixed by today's book value."""
    book_values: Array
    """By (year, lot), after that year's payments."""

    @classmethod
    def of(cls, bonds: Bonds, years: int) -> BondSchedule:
        every = np.arange(1, bonds.months.max(initial=0) + 1)
        until = bonds.months[:, None] - every
        payments = bonds.face[:, None] * (bonds.coupon[:, None] * ((until >= 0) & (until % 12 == 0)) + (until == 0))
        used = payments.any(axis=0)
        months, payments = every[used], payments[:, used]
        times, yields = months / 12, np.zeros(len(payments))

        def discounted(year: int) -> Array:
            ahead = (payments > 0) & (times > year)
            return np.asarray(payments * np.exp(-yields[:, None] * (times - year) * ahead) * ahead)

        # The log of the price is convex and falls with the yield, so Newton's method converges from anywhere.
        for _ in range(50):
            values = discounted(0)
            price = values.sum(axis=1)
            step = np.log(price / bonds.book_value) * price / (values @ times)
            yields += step
            if np.abs(step).max(initial=0.0) < 1e-14:
                break
        book_values = np.array([bonds.book_value, *(discounted(year).sum(axis=1) for year in range(1, years + 1))])
        return cls(months, payments, yields, book_values)


def read_holdings(fund: FundSettings, sources: Sources) -> Holdings:
    positions: dict[IndexClass, Position] = {}
    classes: tuple[IndexClass, ...] = ("equity", "property")
    for name, held in zip(classes, (fund.equity, fund.property), strict=True):
        if held:
            positions[name] = Position(held.index or name, held.market_value, held.book_value)
        elif fund.mix and fund.mix.get(name):
            positions[name] = Position(name, 0.0, 0.0)
    bonds = Bonds(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, object))
    with sources.faults.collecting():
        bonds = _read_bonds(fund, sources, sources.faults) or bonds
    return Holdings(bonds, positions, fund.cash)


def _read_bonds(fund: FundSettings, sources: Sources, faults: Faults) -> Bonds | None:
    if fund.bonds is None:
        return None
    table = sources.table("fund.bonds", fund.bonds, COLUMNS)
    years = years_or_date(table, "maturity", "maturity_date", sources.valuation_date, faults, past=False)
    column = "maturity" if "maturity" in table.present else "maturity_date"
    faults.add(*table.faults(years <= 0, column, "the bond has matured", "Move it to fund.cash."))
    faults.add(*table.faults(years > 100, column, "this is more than 100 years away", "Check the year."))
    face, book = table["face"], table["book_value"]
    # Below this the lot would yield more than 100% a year.
    least = face * 0.5 ** np.clip(years, 1, 10)
    odd = (book < least) | (book > _MOST_BOOK_PRICE * face)
    faults.add(*table.faults(odd, "book_value", "this is far from the face", "Give the lot's amount, not its price."))
    months = np.clip(np.round(np.nan_to_num(years) * 12), 1, 1200).astype(np.int64)
    rows = np.flatnonzero(face > 0)
    return Bonds(months[rows], face[rows], table["coupon"][rows], book[rows], table["rating"][rows])
