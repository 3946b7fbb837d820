"""Pensions and schedules of payments, nominal or indexed, under a stress."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from esg.definition import SetDefinition
from esg.numerics import Array
from esg.paths import forward_path
from valuation.book import Request
from valuation.books.cash_flows.long_payments import LongPayments
from valuation.books.cash_flows.schedule import Schedule
from valuation.books.life.cohorts import Cohorts
from valuation.books.life.indexed import LifeBenefits
from valuation.books.life.records import INDEXED, TYPES
from valuation.books.life.stress import LifeRevaluation, values_of
from valuation.indexation.benefits import Benefits, Expected
from valuation.indexation.book import IndexedBook
from valuation.indexation.indices import indices_of, prices_today
from valuation.indexation.settings import Indexation
from valuation.indexation.values import controlled
from valuation.indexation.yearly import YearlyProjector
from valuation.runner import Scenarios
from valuation.stress import (
    BookOptions,
    Chosen,
    Depth,
    Detail,
    Flows,
    Revaluation,
    Risk,
    Stress,
    Traits,
    Values,
    added,
    flows_at,
    flows_of,
)

_NO_LIVES: tuple[Risk, ...] = ("mortality", "catastrophe", "lapse", "mass_lapse", "expenses")


def _schedule_traits(options: BookOptions) -> Traits:
    risks: frozenset[Risk] = frozenset(("rates", "revision") if options.revision else ("rates",))
    return Traits(risks, beyond=dict.fromkeys(_NO_LIVES, "a schedule of payments has no lives or assumptions"))


@dataclass(frozen=True)
class IndexedRevaluation(Revaluation):
    name: str
    book: IndexedBook
    options: BookOptions
    unstressed: SetDefinition
    """On which a fund that is given by its funding ratio has its size."""

    @property
    def _life(self) -> LifeRevaluation | None:
        benefits = self.book.benefits
        return (
            LifeRevaluation(self.name, benefits.portfolio, self.options) if isinstance(benefits, LifeBenefits) else None
        )

    @property
    def traits(self) -> Traits:
        terms = self.book.terms
        traits = replace(self._life.traits, selection="together") if self._life else _schedule_traits(self.options)
        indices = (*([terms.index] if terms.index else []), *(terms.fund.mix if terms.fund else ()))
        return replace(traits, indices=indices, line="with-profit" if terms.ladder else "other")

    def sums_insured(self) -> Array | None:
        return self._life.sums_insured() if self._life and not self.book.terms.ladder else None

    def _benefits(self, stress: Stress, chosen: Chosen) -> tuple[Benefits, Array | float]:
        """And the surrender values that a mass lapse pays today, by policy."""
        benefits, life = self.book.benefits, self._life
        if isinstance(benefits, Schedule):
            return replace(benefits, amounts=benefits.amounts * (stress.revision if self.options.revision else 1)), 0.0
        assert life and isinstance(benefits, LifeBenefits)
        portfolio, paid = life.stressed(stress, chosen), np.zeros(len(life.portfolio))
        if stress.mass_lapse:
            values, policies = portfolio.surrender_values(), portfolio.policies.copy()
            leaving = stress.mass_lapse * ~np.isnan(values) * (True if chosen is None else chosen)
            policies["count"] *= 1 - leaving
            portfolio, paid = replace(portfolio, policies=policies), leaving * np.nan_to_num(values)
        return benefits if portfolio is life.portfolio else replace(benefits, portfolio=portfolio), paid

    def value(self, stress: Stress, scenarios: Scenarios, chosen: Chosen = None, depth: Depth = "total") -> Values:
        book, terms, assets = self.book, self.book.terms, 0.0
        benefits, paid = self._benefits(stress, chosen)
        if terms.fund:
            assets = terms.fund.size(_nominal(book.benefits.expected(self.unstressed), self.unstressed))
            assets *= 1 + stress.change_in(terms.fund.mix, book.market, scenarios.definition)
            left = {"assets": max(assets - float(np.sum(paid)), 0.0), "funding_ratio": None}
            terms = terms.model_copy(update={"fund": terms.fund.model_copy(update=left)})
        scenarios = scenarios.rebased(stress.curve)
        definition, jump = scenarios.definition, stress.prices.get(terms.index or "", 0.0)
        expected = benefits.expected(definition)
        nominal, discount = _nominal(expected, definition), definition.economy.curve.discount(expected.times)
        if terms.yearly:
            increases, flows = self._increases(benefits, terms, scenarios, jump)
        else:
            prices = (1 + jump) * prices_today(scenarios.first(), terms.index, expected.times)
            increases = np.array([expected.indexed @ (prices - discount)])
            amounts = expected.indexed * prices / discount
            flows = {"annuities" if self._life else "payments": flows_at(expected.times, amounts, amounts * discount)}
        best_estimate = nominal + increases + np.sum(paid)
        values = Values(best_estimate, np.array([best_estimate.mean()]))
        detail = Detail(flows)
        if (life := self._life) and isinstance(benefits, LifeBenefits):
            cohorts = Cohorts.of(benefits.portfolio, definition)
            by_type = cohorts.values_today()
            # Every policy's annuities get the book's average increases.
            by_type[:, INDEXED] *= 1 + increases.mean() / (by_type[:, INDEXED].sum() or np.inf)
            values = values_of(by_type)
            values = replace(values, best_estimate=best_estimate, by_policy=values.policies + paid)
            if depth == "detail":
                detail = life.detail(cohorts, definition)
                fixed = {kind: part for kind, part in detail.flows.items() if TYPES.index(kind) not in INDEXED}
                detail = replace(detail, flows=flows | fixed)
        if depth == "detail" and terms.yearly:
            time_value = self._time_value(benefits, terms, definition, increases)
            detail = replace(detail, time_value=time_value, has_options=terms.limited or detail.has_options)
        return replace(
            values,
            discretionary=increases if terms.ladder else np.zeros(1),
            assets=assets,
            detail=replace(detail, assets={"funds": assets} if terms.fund else {}) if depth == "detail" else None,
        )

    def _projector(
        self, benefits: Benefits, terms: Indexation, definition: SetDefinition, jump: float = 0.0
    ) -> YearlyProjector:
        return YearlyProjector(
            benefits, terms, self.book.market, Request(definition), values=True, shifts=False, jump=jump
        )

    def _increases(
        self, benefits: Benefits, terms: Indexation, scenarios: Scenarios, jump: float
    ) -> tuple[Array, Flows]:
        """Their value by path, and the payments with them."""
        projector, granted, control, flows = self._projector(benefits, terms, scenarios.definition, jump), [], [], []
        for paths in scenarios:
            projection = projector(paths)
            control.append(projection.per_path["control"][0])
            granted.append(projection.per_path["granted"][0])
            flows.append(flows_of(projection, paths))
        return controlled(np.concatenate(granted), np.concatenate(control)), added(flows)

    def _time_value(self, benefits: Benefits, terms: Indexation, on: SetDefinition, increases: Array) -> Array | None:
        if not (terms.limited or terms.ladder):
            return np.zeros(1)
        factor = indices_of(on)[terms.index or ""]
        if not (factor.traded or factor.linked):
            return None
        path = forward_path(on)
        return np.asarray(increases - self._projector(benefits, terms, path.definition)(path).per_path["granted"][0])


def _nominal(expected: Expected, definition: SetDefinition) -> float:
    return float((expected.indexed + expected.fixed) @ definition.economy.curve.discount(expected.times))


@dataclass(frozen=True)
class LongPaymentsRevaluation(Revaluation):
    name: str
    book: LongPayments
    options: BookOptions

    @property
    def traits(self) -> Traits:
        return _schedule_traits(self.options)

    def value(self, stress: Stress, scenarios: Scenarios, chosen: Chosen = None, depth: Depth = "total") -> Values:
        years, _, prices = self.book.curves(scenarios.rebased(stress.curve).definition)
        amounts = self.book.amounts[1:] * (stress.revision if self.options.revision else 1)
        value = np.array([amounts @ prices])
        return Values(value, value, detail=Detail({"payments": flows_at(years, amounts, amounts * prices)}))
