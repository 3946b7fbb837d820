"""The `life` book."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from esg.definition import SetDefinition
from esg.numerics import Array
from esg.paths import Paths
from storage.faults import Fault, Faults
from valuation.book import BOOKS, Book, BookSettings, Projector, Request, Sources
from valuation.books.life.cohorts import Cohorts, ticks_per_year
from valuation.books.life.explanation import explain_policy
from valuation.books.life.policies import read_portfolio
from valuation.books.life.portfolio import Portfolio
from valuation.books.life.projection import LifeProjector
from valuation.books.life.records import TYPES
from valuation.books.life.settings import LifeAssumptions
from valuation.outcome import MONEY, Figure, Outcome, exhibit
from valuation.runner import Runner

_MOST_RANDOM_POLICIES = 1000
_MOST_RANDOM_LIVES = 1_000_000
_MOST_TICKS_PER_YEAR = 156


@BOOKS.register
class LifeSettings(LifeAssumptions, BookSettings):
    """Term cover, endowments and annuities with fixed amounts."""

    kind: Literal["life"] = "life"

    def build(self, name: str, sources: Sources) -> LifeBook:
        return LifeBook(name, read_portfolio(name, self, sources))


@dataclass(frozen=True)
class LifeBook(Book):
    name: str
    portfolio: Portfolio

    @property
    def has_closed_form(self) -> bool:
        return True

    def check(self, request: Request) -> None:
        faults = Faults()
        with faults.collecting():
            months = np.ceil(self.portfolio.years * 12 - 1e-6)
            request.definition.economy.curve.require(months / 12, "the book's last payment falls")
        if ticks_per_year(request.definition) > _MOST_TICKS_PER_YEAR:
            faults.add(Fault("the set's steps do not fit months", "Use 1, 2, 4, 12, 24 or 52 steps a year."))
        if request.deaths == "random":
            counts = self.portfolio.policies["count"]
            cure = 'Set risk.deaths = "expected".'
            if len(counts) > _MOST_RANDOM_POLICIES or counts.sum() > _MOST_RANDOM_LIVES:
                limits = f"{_MOST_RANDOM_POLICIES:,} policies and {_MOST_RANDOM_LIVES:,} lives"
                faults.add(Fault(f"random deaths are for books of up to {limits}", cure))
            if (fractional := counts != np.round(counts)).any():
                problem = f"random deaths need whole counts, and policy {self.portfolio.ids[fractional][0]!r} has none"
                faults.add(Fault(problem, cure))
            if len(couples := self.portfolio.legs.couples):
                problem = f"random deaths are for single lives, and policy {self.portfolio.ids[couples[0]]!r} has two"
                faults.add(Fault(problem, cure))
        faults.raise_any()

    def projector(self, request: Request) -> Projector:
        return LifeProjector(self.name, self.portfolio, request)

    def explain(self, policy_id: str, path: Paths) -> pd.DataFrame | None:
        rows = np.flatnonzero(self.portfolio.ids == policy_id)
        return explain_policy(self.name, self.portfolio.take(rows), path) if len(rows) else None

    def values_today(self, definition: SetDefinition) -> Array:
        """Each policy's exact reserve, by (policy, type of payment). No path is needed."""
        return Cohorts.of(self.portfolio, definition).values_today()

    def analyse(self, runner: Runner, per_path: Mapping[str, Array]) -> Outcome:
        values = self.values_today(runner.definition())
        used = np.flatnonzero(values.any(axis=0))
        figures = [Figure.of(self.name, "reserve", values.sum())]
        figures += [Figure.of(self.name, "reserve", values[:, kind].sum(), type=TYPES[kind]) for kind in used]
        by_policy = exhibit(
            f"Reserve of each policy of {self.name}",
            "books",
            "csv",
            {"policy_id": self.portfolio.ids},
            values.sum(axis=1),
            MONEY,
            **{TYPES[kind]: values[:, kind] for kind in used},
        )
        return Outcome(figures, {f"{self.name}/reserve_by_policy": by_policy}, notes=list(self.portfolio.notes))
