"""A life portfolio as the benefits of an indexed book: annuities and partner's pensions follow the index."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from esg.definition import SetDefinition
from esg.numerics import Array, Indices
from esg.paths import Paths
from storage.faults import refuse
from storage.settings import digest
from valuation.book import Payments, Projection, Request
from valuation.books.life.checks import check_request
from valuation.books.life.cohorts import Cohorts
from valuation.books.life.deaths import UnsystematicRisk
from valuation.books.life.explanation import explain_policy, reserves_by_policy
from valuation.books.life.incurred import incurred_claims
from valuation.books.life.portfolio import Portfolio
from valuation.books.life.projection import Faces, RunOff
from valuation.books.life.records import INDEXED, TYPES
from valuation.books.life.schedule import Schedule
from valuation.books.life.stress import LifeRevaluation, values_of
from valuation.census import Census
from valuation.indexation.benefits import Benefits, BenefitsProjector, Due, Expected, Flows, Hold, Outstanding
from valuation.indexation.indices import moves_in_jumps
from valuation.indexation.linked import LinkedProjector
from valuation.outcome import Outcome
from valuation.stress import BookOptions, Chosen, Depth, Stress, Traits, Values

_FIXED = tuple(kind for kind in range(len(TYPES)) if kind not in INDEXED)
_SOON = 1e-10  # years; the part of a payment within the first tick that is moved to its start


@dataclass(frozen=True)
class LifeBenefits(Benefits):
    indexed_type = "annuities"

    name: str
    portfolio: Portfolio
    follows: str | None
    """The index, if payments follow it to their own date."""
    _laid_out: dict[str, tuple[Cohorts, list[Schedule]]] = field(default_factory=dict, init=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_laid_out": {}}

    @property
    def years(self) -> float:
        return self.portfolio.years

    def check(self, request: Request) -> None:
        check_request(self.portfolio, request)
        linked = any(factor.name == self.follows and factor.linked for factor in request.definition.factors)
        if self.follows and linked and moves_in_jumps(self.follows, request.definition):
            raise refuse("this index moves only once a year", 'Set increases = "yearly".', key="index")

    def _lay_out(self, definition: SetDefinition, *, pooled: bool = True) -> tuple[Cohorts, list[Schedule]]:
        """The cohorts, with the schedules of the indexed and of the fixed payments. The last is kept for reuse."""
        measure = definition.measure if self.portfolio.loading != 1 else None
        key = digest(definition.economy.dump(), definition.grid.steps_per_year, measure, pooled)
        found = self._laid_out.get(key)
        if found is None:
            cohorts = Cohorts.of(self.portfolio, definition, pooled=pooled)
            schedule = cohorts.schedule(indexed=True)
            found = cohorts, [schedule.of_types(types) for types in (INDEXED, _FIXED)]
            self._laid_out.clear()
            self._laid_out[key] = found
        return found

    def expected(self, definition: SetDefinition) -> Expected:
        cohorts, schedules = self._lay_out(definition)
        indexed, fixed = (schedule.expected(cohorts.expected_ratio) for schedule in schedules)
        ticks = np.flatnonzero((indexed != 0) | (fixed != 0))
        return Expected(np.maximum(ticks / cohorts.basis.ticks_per_year, _SOON), indexed[ticks], fixed[ticks])

    def projector(self, request: Request, dates: Indices) -> BenefitsProjector:
        cohorts, schedules = self._lay_out(request.definition, pooled=request.deaths != "random")
        unsystematic = None
        if request.exposures and self.follows:
            unsystematic = UnsystematicRisk.of(cohorts, request.definition, [(self.follows, INDEXED), (None, _FIXED)])
        return partial(_project, RunOff(self.name, cohorts, schedules, request, dates), unsystematic)

    def outcome(self, definition: SetDefinition) -> Outcome:
        title = f"Value of each policy of {self.name} without increases"
        cohorts = self._lay_out(definition)[0]
        by_policy = reserves_by_policy(title, self.portfolio, cohorts.values_today())
        return Outcome(arrays={f"{self.name}/nominal_value_by_policy": by_policy}, notes=cohorts.notes(self.name))

    def explain(self, policy_id: str, path: Paths, level: Array, *, yearly: bool) -> pd.DataFrame | None:
        rows = np.flatnonzero(self.portfolio.ids == policy_id)
        if not len(rows):
            return None
        one, request = replace(self, portfolio=self.portfolio.take(rows)), Request(path.definition)
        if yearly:
            flows = one.projector(request, np.zeros(0, np.int64))(path, lambda date, outstanding: None)
            before, after = level[:-1, None], level[1:, None]
            indexed = {kind: due.payments(after, before, before) for kind, due in flows.indexed.items()}
            projection = Projection(indexed | {kind: due.payments() for kind, due in flows.fixed.items()})
        else:
            projection = LinkedProjector(one, self.follows, request)(path)
        return explain_policy(one.portfolio, path, projection, level=level)

    def census(self, years: float) -> Census:
        return self.portfolio.census(years)

    def incurred(self, definition: SetDefinition, years: float) -> float:
        return incurred_claims(self.portfolio, definition, years)

    def traits(self, options: BookOptions) -> Traits:
        return replace(LifeRevaluation(self.portfolio, options).traits, selection="together")

    def sums_insured(self) -> Array:
        return self.portfolio.sums_insured

    def stressed(self, stress: Stress, chosen: Chosen, options: BookOptions) -> tuple[LifeBenefits, Array]:
        portfolio = LifeRevaluation(self.portfolio, options).stressed(stress, chosen)
        paid = np.zeros(len(portfolio))
        if stress.mass_lapse:
            values, policies = portfolio.surrender_values(), portfolio.policies.copy()
            leaving = stress.mass_lapse * ~np.isnan(values) * (True if chosen is None else chosen)
            policies["count"] *= 1 - leaving
            portfolio, paid = replace(portfolio, policies=policies), leaving * np.nan_to_num(values)
        return self if portfolio is self.portfolio else replace(self, portfolio=portfolio), paid

    def values(self, definition: SetDefinition, increases: float, options: BookOptions, depth: Depth) -> Values:
        cohorts = self._lay_out(definition)[0]
        by_type = cohorts.values_today()
        # Every policy's annuities get the book's average increases.
        by_type[:, INDEXED] *= 1 + increases / (by_type[:, INDEXED].sum() or np.inf)
        if depth != "detail":
            return values_of(by_type)
        detail = LifeRevaluation(self.portfolio, options).detail(cohorts, definition)
        fixed = {kind: flows for kind, flows in detail.flows.items() if TYPES.index(kind) in _FIXED}
        return replace(values_of(by_type), detail=replace(detail, flows=fixed))


def _project(run_off: RunOff, unsystematic: UnsystematicRisk | None, paths: Paths, hold: Hold) -> Flows:
    def hold_parts(date: int, parts: list[Faces]) -> None:
        indexed, fixed = parts
        slopes = None if indexed.slopes is None or fixed.slopes is None else (indexed.slopes, fixed.slopes)
        hold(date, Outstanding(indexed.tenors, indexed.amounts, fixed.amounts if fixed.amounts.any() else None, slopes))

    indexed, fixed = (
        {
            kind: Due(on_date, Payments(amount, (start, end)) if amount.any() else None)
            for kind, (amount, start, end, on_date) in flows.items()
        }
        for flows in run_off(paths, hold_parts)
    )
    if unsystematic is None:
        return Flows(indexed, fixed)
    return Flows(indexed, fixed, unsystematic(paths), unsystematic.sampled)
