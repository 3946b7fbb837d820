"""A `life` book under a stress."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from esg.definition import SetDefinition
from esg.numerics import Array
from valuation.books.life.cohorts import Cohorts
from valuation.books.life.portfolio import Portfolio
from valuation.books.life.records import COMMISSION, ENDOWMENT, EXPENSE, INDEXED, PREMIUM, TYPES
from valuation.books.life.schedule import Schedule
from valuation.runner import Scenarios
from valuation.stress import BookOptions, Chosen, Depth, Detail, Revaluation, Stress, Traits, Values, flows_at

_FALL = 0.2  # in the force of mortality, as in the standard formula


@dataclass(frozen=True)
class LifeRevaluation(Revaluation):
    portfolio: Portfolio
    options: BookOptions

    @property
    def traits(self) -> Traits:
        by_year = self.portfolio.by_year
        risks = self.options.risks_of_policies(
            lapse=by_year["lapse_force"].any() or by_year["paid_up_force"].any(),
            expenses=any(by_year[name].any() for name in ("per_policy", "per_claim", "of_premium")),
            revision=self.options.revision,
        )
        return Traits(risks)

    def sums_insured(self) -> Array:
        return self.portfolio.sums_insured

    def stressed(self, stress: Stress, chosen: Chosen) -> Portfolio:
        """Without the mass lapse, which needs no projection."""
        if not stress.risks & self.traits.risks - {"rates", "mass_lapse"}:
            return self.portfolio
        portfolio = self.portfolio.stressed(
            chosen,
            mortality=stress.mortality,
            catastrophe=stress.catastrophe,
            lapse=stress.lapse_rates if stress.lapse != 1 else None,
            expenses=stress.expenses,
            inflation=stress.inflation,
        )
        if self.options.revision:
            policies = portfolio.policies.copy()
            for name in ("annuity", "partner_annuity"):
                policies[name] *= stress.revision
            portfolio = replace(portfolio, policies=policies)
        return portfolio

    def value(self, stress: Stress, scenarios: Scenarios, chosen: Chosen = None, depth: Depth = "total") -> Values:
        definition = scenarios.rebased(stress.curve).definition
        cohorts = Cohorts.of(self.stressed(stress, chosen), definition)
        values = values_of(cohorts.values_today())
        return replace(values, detail=self.detail(cohorts, definition)) if depth == "detail" else values

    def detail(self, cohorts: Cohorts, definition: SetDefinition) -> Detail:
        cohorts = cohorts if cohorts.mortality else Cohorts.of(cohorts.portfolio, definition, by_age=True)
        schedule, policies, flows = cohorts.schedule(), self.portfolio.policies, {}
        for kind in np.union1d(schedule.channels.types, schedule.guarantees.channels.types).tolist():
            amounts = schedule.of_types([kind]).expected(cohorts.expected_ratio)
            times = np.arange(len(amounts)) / cohorts.basis.ticks_per_year
            flows[TYPES[kind]] = flows_at(times, amounts, amounts * definition.economy.curve.discount(times))
        return Detail(
            flows,
            has_options=bool(policies["surrender_value"].any()),
            surrender_values=self.portfolio.surrender_values() if "mass_lapse" in self.traits.risks else None,
            sums_at_risk=policies["count"] * policies["death_benefit"] * (policies["term"] > 0),
            longevity=_longevity(cohorts, schedule),
        )


def _longevity(cohorts: Cohorts, schedule: Schedule) -> Array:
    """As `Detail.longevity`. It grows as the lives age. Payments in guarantee periods are left out."""
    amounts = schedule.of_types([ENDOWMENT, *INDEXED]).amounts.sum(axis=1)
    values = amounts * cohorts.expected_ratio.T * np.exp(cohorts.basis.log_discount)[:, None]
    gain = np.exp(_FALL * np.minimum(cohorts.mean_hazard.T, 50.0))
    starts = np.arange(0, cohorts.ticks, cohorts.basis.ticks_per_year)
    before, after = (np.cumsum(part[::-1], axis=0)[::-1][starts + 1] for part in (values, values * gain))
    left = before.sum(axis=1)
    rise = np.divide((after / gain[starts]).sum(axis=1), left, out=np.ones(len(left)), where=left > 0) - 1
    return np.asarray(np.maximum(rise, 0))


def values_of(by_type: Array) -> Values:
    """From present values by (policy, type)."""
    expenses = by_type[:, EXPENSE] + by_type[:, COMMISSION]
    return Values(np.array([by_type.sum()]), by_type.sum(axis=1), premiums=by_type[:, PREMIUM], expenses=expenses)
