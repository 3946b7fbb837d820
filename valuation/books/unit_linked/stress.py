"""A `unit-linked` book under a stress."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from esg.definition import SetDefinition
from esg.numerics import Array
from valuation.books.unit_linked.closed_form import ClosedForm
from valuation.products.portfolio import Portfolio
from valuation.products.stress import groups_for, simulated
from valuation.runner import Scenarios
from valuation.stress import (
    BookOptions,
    Chosen,
    Depth,
    Detail,
    Flows,
    Revaluation,
    Stress,
    Traits,
    Values,
)

if TYPE_CHECKING:
    from valuation.books.unit_linked.book import UnitLinkedBook

GUARANTEES = ("maturity_guarantee", "death_guarantee")
NOT_PAID = ("released", "units_bought")
_EXPENSES = ("per_policy", "per_claim", "of_premium", "next_per_policy", "next_of_premium")


@dataclass(frozen=True)
class UnitLinkedRevaluation(Revaluation):
    book: UnitLinkedBook
    options: BookOptions
    groups: int = 1

    def for_differences(self, definition: SetDefinition) -> Revaluation:
        groups = 1 if self.book.has_closed_form else groups_for(self.book, definition)
        return self if groups == 1 else replace(self, groups=groups)

    @property
    def traits(self) -> Traits:
        basis = self.book.portfolio.basis
        expenses = any(basis[name].any() for name in _EXPENSES)
        risks = self.options.risks_of_policies(lapse=basis["lapse_rate"].any(), expenses=expenses)
        return Traits(risks, "unit-linked", self.book.hedge_indices)

    def _portfolio(self, stress: Stress, before: SetDefinition) -> Portfolio:
        portfolio, market = self.book.portfolio, self.book.market(before)
        growth = 1 + np.array([stress.change_in(fund.mix, market, before) for fund in portfolio.funds])[portfolio.fund]
        moved = {name: portfolio.columns[name] * growth for name in ("account_value", "growth_since_anniversary")}
        basis = {**portfolio.basis, **{name: portfolio.basis[name] * stress.expenses for name in _EXPENSES}}
        basis["lapse_rate"] = stress.lapse_rates(basis["lapse_rate"])
        basis["log_inflation"] = np.log1p(np.expm1(basis["log_inflation"]) + stress.inflation)
        assert portfolio.lives is not None
        lives = portfolio.lives.stressed(stress.mortality, stress.catastrophe)
        return replace(portfolio, columns={**portfolio.columns, **moved}, basis=basis, lives=lives)

    def value(self, stress: Stress, scenarios: Scenarios, chosen: Chosen = None, depth: Depth = "total") -> Values:
        portfolio = self._portfolio(stress, scenarios.definition)
        book, scenarios = replace(self.book, portfolio=portfolio), scenarios.rebased(stress.curve)
        definition, accounts, flows = scenarios.definition, book.accounts, None
        if book.has_closed_form:
            by_policy, exact = ClosedForm(portfolio, replace(definition, grid=definition.grid.until(1))).today()
            best_estimate, guarantees = np.array([by_policy.sum()]), np.array([sum(exact.values())])
        else:
            result = simulated(book, scenarios, self.groups)
            # The contract's flows include the control variate's, which are worth minus the accounts.
            by_policy, best_estimate = accounts + result.by_policy, accounts.sum() + result.best_estimate
            flows = {kind: values for kind, values in result.flows.items() if kind not in NOT_PAID}
            guarantees = sum((result.by_type.get(kind, np.zeros(1)) for kind in GUARANTEES), np.zeros(1))
        detail = self._detail(definition, accounts, guarantees, flows) if depth == "detail" else None
        return Values(best_estimate, by_policy, assets=float(accounts.sum()), detail=detail)

    def _detail(self, definition: SetDefinition, accounts: Array, guarantees: Array, flows: Flows | None) -> Detail:
        portfolio, certain = self.book.portfolio, self.book.on_forward_path(definition)
        intrinsic = sum(certain[kind][0].sum() for kind in GUARANTEES if kind in certain)
        surrender_values = accounts * (1 - portfolio.assumption("surrender_charge", 1)[0])
        guaranteed = portfolio.columns["count"] * portfolio.columns["death_guarantee"]
        return Detail(
            flows or certain,
            guarantees - intrinsic,
            any(kind in certain for kind in GUARANTEES),
            surrender_values if "mass_lapse" in self.traits.risks else None,
            np.maximum(accounts * portfolio.basis["pays_on_death"][0], guaranteed),
            {"accounts": float(accounts.sum())},
        )
