"""A `with-profit` book under a stress. The fund ties its policies together, and its bonuses absorb losses."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from esg.definition import SetDefinition
from esg.numerics import Array
from esg.paths import Paths, forward_path
from valuation.books.with_profit.cohorts import policy_values
from valuation.books.with_profit.holdings import Holdings
from valuation.books.with_profit.policies import TYPES, Portfolio, in_policy_year
from valuation.books.with_profit.projection import Accounts, guaranteed_benefits
from valuation.books.with_profit.values import present_values
from valuation.holdings.holding import Holding
from valuation.holdings.pricing import Priced, price
from valuation.holdings.reading import credit_quality_step
from valuation.runner import Scenarios
from valuation.stress import BookOptions, Chosen, Depth, Detail, Flows, Revaluation, Stress, Traits, Values, added

if TYPE_CHECKING:
    from valuation.books.with_profit.book import WithProfitBook

_MANY_POLICIES = 1000
_AGE_BAND = 20.0


@dataclass(frozen=True)
class WithProfitRevaluation(Revaluation):
    book: WithProfitBook
    options: BookOptions

    @property
    def traits(self) -> Traits:
        behaviour = self.book.portfolio.behaviour
        risks = self.options.risks_of_policies(
            spreads=any(self.book.holdings.bonds.rating),
            lapse=behaviour.lapse_rate.any() or behaviour.lapse.gap_slope or behaviour.lapse.minimum,
            expenses=behaviour.per_policy.any() or behaviour.of_premium.any() or behaviour.expenses.of_reserve,
        )
        return Traits(risks, "with-profit", self.book.hedge_indices, selection="together")

    def for_differences(self, definition: SetDefinition) -> Revaluation:
        """Expected deaths stay exact by policy. Only a path's deviation from them is taken in wider bands of age."""
        if definition.economy.mortality is None or len(self.book.portfolio) < _MANY_POLICIES:
            return self
        return replace(self, book=replace(self.book, portfolio=replace(self.book.portfolio, age_band=_AGE_BAND)))

    def _surrender_values(self) -> Array:
        policies, behaviour = self.book.portfolio.policies, self.book.portfolio.behaviour
        return np.asarray(policies["reserve"] * in_policy_year(behaviour.surrender_scale, policies["elapsed"]))

    def _portfolio(self, stress: Stress, chosen: Chosen, leaving: Array) -> Portfolio:
        portfolio = self.book.portfolio
        policies, behaviour = portfolio.policies.copy(), portfolio.behaviour
        rows = slice(None) if chosen is None else chosen
        policies["lapse_scale"][rows], policies["lapse_limit"][rows] = stress.lapse, stress.lapse_limit
        # Those who leave take their share of every holding with them, as free surplus.
        policies["count"] *= 1 - leaving
        policies["reserve"] *= 1 - leaving
        expenses = behaviour.expenses
        costs = {
            "of_reserve": expenses.of_reserve * stress.expenses,
            "inflation": expenses.inflation + stress.inflation,
        }
        behaviour = replace(
            behaviour,
            expenses=expenses.model_copy(update=costs),
            per_policy=behaviour.per_policy * stress.expenses,
            of_premium=behaviour.of_premium * stress.expenses,
        )
        lives = portfolio.lives.stressed(stress.mortality, stress.catastrophe, chosen)
        return replace(portfolio, policies=policies, behaviour=behaviour, lives=lives)

    def _bonds(self, paths: Paths) -> tuple[Priced, ...]:
        bonds = self.book.holdings.bonds
        lots = [
            Holding(
                self.book.name,
                "bond",
                face=face,
                coupon=coupon,
                maturity=months / 12,
                issuer="corporate" if rating else "government",
                rating=rating,
                credit_quality_step=credit_quality_step(rating),
                credit=rating or None,
            )
            for months, face, coupon, rating in zip(bonds.months, bonds.face, bonds.coupon, bonds.rating, strict=True)
        ]
        return price(lots, paths)

    def _holdings(self, stress: Stress, scenarios: Scenarios) -> Holdings:
        holdings = self.book.holdings
        for asset, position in holdings.positions.items():
            holdings = holdings.shocked(asset, stress.prices.get(position.index, 0.0))
        if stress.spreads:
            # A wider spread is a larger expected loss, which the book yield then lacks.
            left = np.maximum(1 + np.array([stress.spreads(lot) for lot in self._bonds(scenarios.first())]), 1e-6)
            holdings = replace(holdings, bonds=replace(holdings.bonds, face=holdings.bonds.face * left))
        return holdings

    def value(self, stress: Stress, scenarios: Scenarios, chosen: Chosen = None, depth: Depth = "total") -> Values:
        leaving = np.full(len(self.book.portfolio), stress.mass_lapse) * (True if chosen is None else chosen)
        paid = leaving * self._surrender_values()
        portfolio = self._portfolio(stress, chosen, leaving)
        book = replace(self.book, portfolio=portfolio, holdings=self._holdings(stress, scenarios))
        scenarios = scenarios.rebased(stress.curve)
        definition, capital = scenarios.definition, book.settings.capital
        model, parts, flows = book.model(definition), [], []
        shares: dict[int, Array] = {}
        for paths in scenarios:
            accounts = model.project(paths, shares=None if depth == "total" else shares)
            today = present_values(accounts, capital)
            parts.append([today["reserve"], guaranteed_benefits(accounts), today["value_in_force"]])
            flows.append(_flows(accounts, definition.paths))
        reserve, guaranteed, profits = np.concatenate(parts, axis=1)
        means = [sums / definition.paths for sums in shares.values()]
        by_policy = policy_values(portfolio, model.cohorts, means).sum(axis=0) + paid if shares else None
        detail = None
        if depth == "detail":
            certain = present_values(model.project(forward_path(definition)), capital)["value_in_force"]
            detail = Detail(
                added(flows),
                certain - profits,
                True,
                self._surrender_values() if "mass_lapse" in self.traits.risks else None,
                portfolio.policies["count"] * portfolio.policies["sum_insured"],
                self._by_class(scenarios.first()),
            )
        assets = book.own_assets(scenarios.first())
        return Values(reserve + paid.sum(), by_policy, reserve - guaranteed, assets, detail=detail)

    def _by_class(self, paths: Paths) -> dict[str, float]:
        holdings = self.book.holdings
        classes: dict[str, float] = {"cash": holdings.cash, "government": 0.0, "corporate": 0.0}
        for lot in self._bonds(paths):
            classes[lot.holding.issuer or ""] += lot.value
        return classes | {str(asset): position.market_value for asset, position in holdings.positions.items()}


def _flows(accounts: Accounts, paths: int) -> Flows:
    deflator = accounts["deflator"]
    return {kind: np.sum([accounts[kind] * deflator, accounts[kind]], axis=2)[:, 1:] / paths for kind in TYPES}
