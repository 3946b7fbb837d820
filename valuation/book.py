"""What every kind of book offers. Reserves, hedges, risk and the report are written against this."""

from __future__ import annotations

import datetime
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd

from esg.curves import Curve
from esg.definition import SetDefinition
from esg.grid import Grid
from esg.life_tables import LifeTable
from esg.numerics import Array
from esg.paths import Paths, forward_path
from esg.registry import Registry
from storage.faults import Faults, refuse
from storage.settings import Settings
from storage.tables.source import TableSource
from storage.tables.table import Column, Table
from valuation.assets import BondMarket
from valuation.census import SAME_TIME, Census
from valuation.outcome import Outcome
from valuation.runner import Runner

if TYPE_CHECKING:
    from valuation.stress import BookOptions, Revaluation

Deaths: TypeAlias = Literal["expected", "random"]


@dataclass(frozen=True, slots=True)
class Payments:
    """Net outgo of one type by (step, path): benefits are positive and premiums negative.

    Step k runs from date k, excluded, to date k + 1. Money that is not all paid at the step's end
    also has `split`: amounts at the start and at the end that together are worth the same. Arrays
    that are the same on every path may have a single column.
    """

    amount: Array
    split: tuple[Array, Array] | None = None

    def deflated(self, deflator: Array) -> Array:
        """By (step, path), for a deflator by (date, path)."""
        if self.split is None:
            return self.amount * deflator[1:]
        return self.split[0] * deflator[:-1] + self.split[1] * deflator[1:]

    def __add__(self, other: Payments) -> Payments:
        if self.split is None and other.split is None:
            return Payments(self.amount + other.amount)
        ours, theirs = (each.split or (np.zeros_like(each.amount), each.amount) for each in (self, other))
        return Payments(self.amount + other.amount, (ours[0] + theirs[0], ours[1] + theirs[1]))


@dataclass(frozen=True, slots=True)
class Exposures:
    """How the reserve moves, by (date, path), and the risk that no asset can hedge."""

    rates: Sequence[Array]
    """Per unit of each source of rate risk, as in `Paths.sensitivities`."""
    indices: Mapping[str, Array] = field(default_factory=dict)
    """Per unit of each index's log level: the money to hold in it."""
    mortality: Array | None = None
    """Per unit of the mortality factor."""
    unsystematic: Array | None = None
    """The deflated variance from random deaths up to the last date, by (part, path). The parts add up."""
    sampled_parts: int = 0
    """How many of the last parts are draws of a systematic sample of policies."""


@dataclass(frozen=True, slots=True)
class Backing:
    """The assets that a book holds itself, such as its accounts or its fund. They are not in `[assets]`."""

    value: Array
    """By (date, path), after that date's payments."""
    released: Payments
    """The money taken out of them less that put in, whoever receives it."""
    surplus: Array | None = None
    """By (date, path): further assets, beside `value`, that no payment depends on. They keep their own income."""


@dataclass(frozen=True, slots=True)
class Projection:
    """A book on one block of paths."""

    cash_flows: Mapping[str, Payments]
    reserve: Array | None = None
    """In money of each date, after that date's payments, by (date, path). Only from a closed form."""
    exposures: Exposures | None = None
    per_path: Mapping[str, Array] = field(default_factory=dict)
    """The book's own results by path, which `Book.analyse` receives for the whole set."""
    totals: Mapping[str, Array] = field(default_factory=dict)
    """The book's own sums over the block's paths. `Book.analyse` receives their sums over the set with `per_path`."""
    state: Mapping[str, Array] = field(default_factory=dict)
    """On request: a few book-level variables by (date, path) that explain the cash flows after each date.

    Each is known at its date, and is taken after that date's payments. The names do not depend on the block.
    """
    backing: Backing | None = None
    """With `state`, for a book that has `own_assets`."""

    def deflated(self, deflator: Array) -> Array:
        """All cash flows by (step, path)."""
        total = np.zeros(deflator[1:].shape)
        for payments in self.cash_flows.values():
            total += payments.deflated(deflator)
        return total

    def __add__(self, later: Projection) -> Projection:
        """Of two of a book's `parts`, whose `totals` are by policy."""
        return Projection(
            _added(self.cash_flows, later.cash_flows),
            per_path=_added(self.per_path, later.per_path),
            totals={name: np.concatenate([values, later.totals[name]]) for name, values in self.totals.items()},
        )


def _added(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> dict[str, Any]:
    return {**ours, **theirs} | {name: ours[name] + theirs[name] for name in ours if name in theirs}


Projector: TypeAlias = Callable[[Paths], Projection]


@dataclass(frozen=True, slots=True)
class Request:
    """What a projection is for. The definition's grid ends at the last date that is wanted."""

    definition: SetDefinition
    exposures: bool = False
    deaths: Deaths = "expected"
    state: bool = False
    """Whether projections carry `state`. A book with a closed form may leave it empty."""
    reserve_dates: tuple[int, ...] | None = None
    """The only dates whose closed-form reserve will be read, if not all. A book may leave the others at 0."""
    state_dates: tuple[int, ...] | None = None
    """The same for `state` and the value of the `backing`."""

    def refuse_random_deaths(self) -> None:
        """For the check of a book that cannot draw them."""
        if self.deaths == "random":
            raise refuse("this kind of book has expected deaths only", 'Set risk.deaths = "expected".')


class Book(ABC):
    """Policies of one kind. It must be picklable."""

    name: str

    def suited_to(self, definition: SetDefinition) -> Book:
        """The book as it is valued on this risk-neutral set, whose models may decide whether it has a closed form."""
        return self

    @property
    def has_closed_form(self) -> bool:
        """Whether projections carry the reserve, and its exposures on request."""
        return False

    @property
    def needs_real_world(self) -> bool:
        """Whether `analyse` uses the real-world set."""
        return False

    @property
    def hedge_indices(self) -> tuple[str, ...]:
        """The indices that the reserve is exposed to."""
        return ()

    def own_assets(self, paths: Paths) -> float | None:
        """Today's market value of the assets that the book holds itself, if it does."""
        return None

    def at_market_values(self, definition: SetDefinition, market: Curve, curve: Curve) -> Book:
        """The book to value on `curve`, such that its own assets are worth there what they are worth on `market`."""
        return self

    def parts(self, most: int) -> Sequence[Book]:
        """At most so many runs of its policies, for workers to project side by side; none if it is not worth it.

        For a book with no closed form and no fund that ties its policies together.
        """
        return ()

    @abstractmethod
    def check(self, request: Request) -> None:
        """Raise an InputError if the book cannot be projected as requested. Computes nothing."""

    @abstractmethod
    def projector(self, request: Request) -> Projector:
        """Do the work that all blocks share, and return the picklable projection of a block."""

    def analyse(self, runner: Runner, per_path: Mapping[str, Array]) -> Outcome:
        """The book's own figures and arrays. A `reserve` figure given here stands in place of the generic one."""
        return Outcome()

    def explain(self, policy_id: str, path: Paths) -> pd.DataFrame | None:
        """Every intermediate value of one policy on a single path, a row for each period.

        None if the book has no such policy. The column `deflated_cash_flow` adds up to its value on the path.
        The first column is `time`, in years. Cash flows are for all the policy's lives.
        """
        return None

    def revaluation(self, definition: SetDefinition, options: BookOptions) -> Revaluation:
        """How it is valued today under a stress, for capital and the analysis of change. It is `suited_to` the set."""
        raise refuse("this kind of book cannot be stressed", "Value it in a run without [solvency].")

    def census(self, years: float) -> Census | None:
        """For a period of `years` from today. None for a book without policies, such as a schedule."""
        return None

    def expected_outgo(self, definition: SetDefinition, years: float) -> float:
        """Today's value of its net outgo in the next `years` on the forward path, with claims that are paid later."""
        return self._forward_outgo(definition, years, months=1)

    def _forward_outgo(self, definition: SetDefinition, years: float, months: int) -> float:
        """With the payments of each period of so many `months` spread evenly over it."""
        path = forward_path(definition, Grid(months * math.ceil(years * 12 / months - SAME_TIME), 12))
        projection = self.suited_to(definition).projector(Request(path.definition))(path)
        paid = np.append(0.0, projection.deflated(path["deflator"])[:, 0].cumsum())
        return float(np.interp(years, path.grid.times[::months], paid[::months]))

    def before_markets(self, earlier: Book, years: float, growth: float) -> Book:
        """With the own assets that `earlier` led one to expect, if assets grow by `growth` in `years`.

        The book itself comes back where that changes nothing.
        """
        return self


class MatchedByBonds(Book):
    """A book whose closed form, if it has one, still holds when new bonds have random prices."""

    @property
    def has_fixed_payments(self) -> bool:
        """Whether its payments do not depend on markets."""
        return False

    @abstractmethod
    def reserve_today(self, definition: SetDefinition) -> float:
        """From the closed form."""

    @abstractmethod
    def bonds_today(self, definition: SetDefinition) -> tuple[Array, Array]:
        """The maturities and face amounts of the zero-coupon bonds that match that reserve."""


class Sources(Protocol):
    """A book's view of the run. Whatever it reads here becomes part of the key of its results."""

    @property
    def valuation_date(self) -> datetime.date: ...

    @property
    def bond_market(self) -> BondMarket: ...

    @property
    def life_tables(self) -> Mapping[str, LifeTable | None]:
        """None stands for a table whose own faults have been reported."""
        ...

    @property
    def faults(self) -> Faults:
        """Faults added here are reported with all the others, and the book is then not used."""
        ...

    def table(self, key: str, source: TableSource, columns: Sequence[Column], *, others: bool = False) -> Table:
        """Read the table that the book's `key` names. Its cell faults go to `faults`."""
        ...

    def file(self, key: str, name: str) -> bytes: ...


class BookSettings(Settings):
    """A `[books.NAME]` table of the run file. Subclasses have a field `kind`."""

    @abstractmethod
    def build(self, name: str, sources: Sources) -> Book: ...


BOOKS: Registry[BookSettings] = Registry("kind", "valuation.books")
