"""A `life` book under a stress."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from esg.definition import SetDefinition
from esg.numerics import Array
from valuation.books.life.cohorts import Cohorts
from valuation.books.life.portfolio import Portfolio
from valuation.books.life.records import COMMISSION, EXPENSE, PREMIUM, TYPES
from valuation.runner import Scenarios
from valuation.stress import BookOptions, Chosen, Depth, Detail, Revaluation, Risk, Stress, Traits, Values, flows_at


@dataclass(frozen=True)
class LifeRevaluation(Revaluation):
    name: str
    portfolio: Portfolio
    options: BookOptions

    @property
    def _lapses(self) -> bool:
        by_year = self.portfolio.by_year
        return bool(by_year["lapse_force"].any() or by_year["paid_up_force"].any())

    @property
    def traits(self) -> Traits:
        portfolio, options = self.portfolio, self.options
        can_leave = self._lapses or portfolio.policies["surrender_value"].any()
        borne: dict[Risk, object] = {
            "lapse": self._lapses,
            "mass_lapse": can_leave if options.mass_lapse is None else options.mass_lapse,
            "expenses": any(portfolio.by_year[name].any() for name in ("per_policy", "per_claim", "of_premium")),
            "revision": options.revision,
        }
        beyond: dict[Risk, str] = {}
        if options.mass_lapse is None and not can_leave and portfolio.policies["premium"].any():
            beyond["mass_lapse"] = (
                f"it has neither lapses nor surrender values; set solvency.books.{self.name}.mass_lapse"
            )
        always: set[Risk] = {"rates", "mortality", "catastrophe"}
        risks = frozenset(always | {risk for risk, holds in borne.items() if holds})
        return Traits(risks, beyond=beyond, surrenderable=True)

    def sums_insured(self) -> Array:
        policies = self.portfolio.policies
        return np.asarray(np.maximum(policies["death_benefit"], policies["endowment"]))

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
        )


def values_of(by_type: Array) -> Values:
    """From present values by (policy, type)."""
    expenses = by_type[:, EXPENSE] + by_type[:, COMMISSION]
    return Values(np.array([by_type.sum()]), by_type.sum(axis=1), premiums=by_type[:, PREMIUM], expenses=expenses)
