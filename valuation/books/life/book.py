"""The `life` book."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from esg.curves.basic import Flat
from esg.definition import SetDefinition
from esg.numerics import Array
from esg.paths import Paths
from storage.faults import Fault
from valuation.book import BOOKS, Book, BookSettings, MatchedByBonds, Projector, Request, Sources
from valuation.books.life.checks import check_request
from valuation.books.life.cohorts import Cohorts
from valuation.books.life.explanation import explain_policy, reserves_by_policy
from valuation.books.life.incurred import incurred_claims
from valuation.books.life.indexed import LifeBenefits
from valuation.books.life.policies import read_portfolio
from valuation.books.life.portfolio import Portfolio
from valuation.books.life.projection import LifeProjector
from valuation.books.life.records import TYPES
from valuation.books.life.settings import LifeAssumptions
from valuation.books.life.stress import LifeRevaluation
from valuation.census import Census
from valuation.indexation.book import IndexedBook
from valuation.indexation.settings import Indexation
from valuation.outcome import Outcome, figure_of
from valuation.runner import Runner
from valuation.stress import BookOptions, Revaluation


@BOOKS.register
class LifeSettings(LifeAssumptions, Indexation, BookSettings):
    """Term cover, endowments and annuities, which may be indexed."""

    kind: Literal["life"] = "life"
    """The kind of book."""

    def build(self, name: str, sources: Sources) -> Book:
        portfolio = read_portfolio(name, self, sources)
        if self.index is not None:
            if not (portfolio.policies["annuity"] + portfolio.policies["partner_annuity"]).any():
                sources.faults.add(
                    Fault("only annuities are indexed, and the book has none", "Remove it.", key="index")
                )
            benefits = LifeBenefits(name, portfolio, None if self.yearly else self.index)
            return IndexedBook.of(name, benefits, self, sources)
        with sources.faults.collecting():
            self.check_keys()
        return LifeBook(name, portfolio, self.actuarial_rate)


@dataclass(frozen=True)
class LifeBook(MatchedByBonds):
    name: str
    portfolio: Portfolio
    actuarial_rate: float | None = None

    @property
    def has_closed_form(self) -> bool:
        return True

    @property
    def has_fixed_payments(self) -> bool:
        return True

    def check(self, request: Request) -> None:
        check_request(self.portfolio, request)

    def projector(self, request: Request) -> Projector:
        return LifeProjector(self.name, self.portfolio, request)

    def explain(self, policy_id: str, path: Paths) -> pd.DataFrame | None:
        rows = np.flatnonzero(self.portfolio.ids == policy_id)
        if not len(rows):
            return None
        policy = self.portfolio.take(rows)
        return explain_policy(policy, path, LifeProjector(self.name, policy, Request(path.definition))(path))

    def revaluation(self, definition: SetDefinition, options: BookOptions) -> Revaluation:
        return LifeRevaluation(self.portfolio, options)

    def census(self, years: float) -> Census:
        return self.portfolio.census(years)

    def expected_outgo(self, definition: SetDefinition, years: float) -> float:
        return super().expected_outgo(definition, years) + incurred_claims(self.portfolio, definition, years)

    def reserve_today(self, definition: SetDefinition) -> float:
        return float(self.values_today(definition).sum())

    def bonds_today(self, definition: SetDefinition) -> tuple[Array, Array]:
        cohorts = Cohorts.of(self.portfolio, definition)
        amounts = cohorts.schedule().expected(cohorts.expected_ratio)
        ticks = np.flatnonzero(amounts)
        return ticks / cohorts.basis.ticks_per_year, amounts[ticks]

    def values_today(self, definition: SetDefinition) -> Array:
        """Each policy's reserve, by (policy, type of payment). No path is needed."""
        return Cohorts.of(self.portfolio, definition).values_today()

    def analyse(self, runner: Runner, per_path: Mapping[str, Array]) -> Outcome:
        cohorts = Cohorts.of(self.portfolio, runner.definition())
        values = cohorts.values_today()
        used = np.flatnonzero(values.any(axis=0))
        figures = [figure_of(self.name, "reserve", values.sum())]
        figures += [figure_of(self.name, "reserve", values[:, kind].sum(), type=TYPES[kind]) for kind in used]
        if (rate := self.actuarial_rate) is not None:
            definition = runner.definition()
            flat = replace(definition, economy=replace(definition.economy, curve=Flat(rate=rate)))
            value = self.values_today(flat).sum()
            figures.append(figure_of(self.name, "reserve", value, principle="actuarial", rate=rate))
        by_policy = reserves_by_policy(f"Reserve of each policy of {self.name}", self.portfolio, values)
        return Outcome(figures, {f"{self.name}/reserve_by_policy": by_policy}, notes=cohorts.notes(self.name))
