"""The fund and its policies together, year by year (Castellani, De Felice, Moriconi and Pacati 2005)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from esg.definition import SetDefinition
from esg.grid import Grid
from esg.numerics import Array, Indices
from esg.paths import Paths, forward_path
from valuation.book import Backing, Payments, Projection
from valuation.books.with_profit.cohorts import FULL, NON_PARTICIPATING, Cohorts, Crediting, InForce
from valuation.books.with_profit.fund import BondAccount, Fund, ratio
from valuation.books.with_profit.holdings import BondSchedule, Holdings
from valuation.books.with_profit.market import Market, mean_mortality
from valuation.books.with_profit.new_business import Sales, SalesPlan
from valuation.books.with_profit.policies import RESERVE, TYPES, Behaviour, Portfolio
from valuation.books.with_profit.settings import FundSettings

Business: TypeAlias = Literal["run-off", "ongoing", "new"]
Accounts: TypeAlias = dict[str, Array]
"""By (year, path), in money of each year end. Year 0 has today's balances and no payments."""

_COHORT_PATHS = 6_000_000  # held at once


@dataclass(frozen=True, slots=True)
class Model:
    """What all blocks of paths share."""

    cohorts: Cohorts
    behaviour: Behaviour
    reserve: float
    holdings: Holdings
    schedule: BondSchedule
    rules: FundSettings
    plan: SalesPlan | None

    @classmethod
    def of(
        cls, portfolio: Portfolio, holdings: Holdings, rules: FundSettings, plan: SalesPlan | None, on: SetDefinition
    ) -> Model:
        cohorts = Cohorts.of(portfolio, mean_mortality(on, portfolio.years), on.economy.mortality is not None)
        schedule = BondSchedule.of(holdings.bonds, max(portfolio.years, plan.years if plan else 0))
        return cls(cohorts, portfolio.behaviour, portfolio.reserve, holdings, schedule, rules, plan)

    def last_year(self, business: Business = "run-off") -> int:
        in_force = 0 if business == "new" else len(self.cohorts.years)
        return max(in_force, self.plan.years if self.plan and business != "run-off" else 0)

    def markets(self, paths: Paths, business: Business = "run-off") -> Iterator[Market]:
        """The block in slices that bound the memory, until the policies or the paths end."""
        years = min(self.last_year(business), paths.grid.steps // paths.grid.steps_per_year)
        width = max(_COHORT_PATHS // len(self.cohorts.tariffs), 8)
        return (Market(paths, years, slice(first, first + width)) for first in range(0, paths.count, width))

    def project(
        self,
        paths: Paths,
        crediting: Crediting = FULL,
        business: Business = "run-off",
        *,
        detail: bool = False,
        shares: dict[int, Array] | None = None,
    ) -> Accounts:
        """`shares` gets, by year, the deflated sums over paths by (cohort, share, 1 | G | W) for `policy_values`."""
        parts = [self._project(market, crediting, business, detail, shares) for market in self.markets(paths, business)]
        return {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}

    def _project(
        self, market: Market, crediting: Crediting, business: Business, detail: bool, shares: dict[int, Array] | None
    ) -> Accounts:
        rules, last = self.rules, self.last_year(business)
        policies: list[InForce | Sales] = []
        opening = smoothing = 0.0
        guaranteed = np.zeros((market.years + 1, market.count))
        if business != "new":
            policies.append(in_force := InForce(self.cohorts, market, crediting, shares))
            guaranteed = in_force.guaranteed
            opening, smoothing = self.reserve, rules.smoothing.opening if rules.smoothing else 0.0
        sales = self.plan.terms if self.plan and business != "run-off" else None
        if self.plan and sales:
            policies.append(Sales(self.plan, self.behaviour, market, crediting))
        bonds = BondAccount(self.holdings.bonds, self.schedule, market, last if sales or rules.mix else 0)
        fund = Fund(self.holdings, bonds, rules, market, opening, smoothing)

        names = [*TYPES, "fund_return", "profit", "statutory_reserve", "market_value", "market_value_before"]
        names += ["free_surplus", *(_DETAIL if detail else ())]
        accounts = {name: np.zeros((market.years + 1, market.count)) for name in names}
        reserve = accounts["statutory_reserve"]
        reserve[0], accounts["free_surplus"][0] = opening, fund.free_surplus
        for year in range(market.years + 1):
            if year:
                fund.accrue(year)
                accounts["market_value_before"][year] = fund.market_value()
                accounts["fund_return"][year] = fund_return = fund.declare(reserve[year - 1], year == last)
                amounts = np.sum([block.advance(year, fund_return) for block in policies], axis=0)
                for name, amount in zip((*TYPES, "statutory_reserve"), amounts, strict=True):
                    accounts[name][year] = amount
                fund.cash -= amounts[:RESERVE].sum(axis=0)
                if sales and sales.invested_in == "bonds" and year <= sales.years:
                    fund.buy_bonds(np.full(market.count, sales.premium), year, year + sales.term)
                accounts["profit"][year] = fund.settle(year, last, reserve[year - 1], reserve[year])
            accounts["market_value"][year] = fund.market_value()
            if detail:
                values = (fund.book_value(), fund.book_yield(year), fund.smoothing, fund.index_values.sum(axis=0))
                for name, value in zip(_DETAIL, values, strict=True):
                    accounts[name][year] = value
        return accounts | {"deflator": market.level("deflator"), "guaranteed": guaranteed}


_DETAIL = ("book_value", "book_yield", "smoothing_reserve", "equity_and_property")


def outgo(accounts: Accounts) -> Array:
    return np.asarray(np.sum([accounts[name] for name in TYPES], axis=0))


def guaranteed_benefits(accounts: Accounts) -> Array:
    """By path: the value of today's policies without future bonuses, with the lapses that the bonuses bring."""
    return np.asarray((accounts["deflator"] * accounts["guaranteed"]).sum(axis=0))


class WithProfitProjector:
    """The run-off of today's policies, on a set that may end before they do."""

    def __init__(self, model: Model, definition: SetDefinition, state: bool) -> None:
        self._model, self._guaranteed = model, None
        if state:
            per_year = definition.grid.steps_per_year
            forward = forward_path(definition, Grid(model.last_year() * per_year, per_year))
            self._guaranteed = model.project(forward, NON_PARTICIPATING)

    def __call__(self, paths: Paths) -> Projection:
        accounts = self._model.project(paths, detail=self._guaranteed is not None)
        steps, per_year = paths.grid.steps, paths.grid.steps_per_year
        years = len(accounts["profit"]) - 1

        def payments(by_year: Array) -> Payments:
            amount = np.zeros((steps, paths.count))
            amount[per_year - 1 :: per_year][:years] = by_year[1:]
            return Payments(amount)

        projection = Projection({name: payments(accounts[name]) for name in TYPES})
        if self._guaranteed is None:
            return projection
        # The books move only at year ends, and are empty after the last.
        latest = np.minimum(np.arange(steps + 1) // per_year, years)
        state = {
            "fund_market_value": accounts["market_value"],
            "unrealised_gains": accounts["market_value"] - accounts["book_value"],
            "undeclared_gains": accounts["book_value"] - accounts["statutory_reserve"],
            "statutory_reserve": accounts["statutory_reserve"],
            "book_yield": accounts["book_yield"],
            "guaranteed_value": _guaranteed_value(self._guaranteed, accounts["statutory_reserve"], paths),
        }
        if self._model.holdings.positions:
            state["equity_and_property"] = accounts["equity_and_property"]
        released, surplus = payments(outgo(accounts) + accounts["profit"]), _surplus(accounts, paths, latest)
        backing = Backing(accounts["market_value"][latest], released, surplus)
        return replace(projection, state={name: values[latest] for name, values in state.items()}, backing=backing)


def _surplus(accounts: Accounts, paths: Paths, latest: Indices) -> Array:
    """Free surplus is a share of each holding, and earns the fund's market return. A lack is borrowed cash."""
    cash, per_year = paths["cash"], paths.grid.steps_per_year
    yearly, opening = cash[::per_year][: latest[-1] + 1], accounts["market_value"][:-1]
    invested = (opening > 0) & (accounts["free_surplus"][0] > 0)
    over_cash = np.where(invested, ratio(accounts["market_value_before"][1:], opening) * yearly[:-1] / yearly[1:], 1.0)
    return np.asarray(np.cumprod(np.vstack([accounts["free_surplus"][0], over_cash]), axis=0)[latest] * cash)


def _guaranteed_value(forward: Accounts, reserve: Array, paths: Paths) -> Array:
    """Roughly: the payments without bonuses on the forward path, scaled to the path's reserve, at the path's prices."""
    payments, values = outgo(forward)[:, 0], np.zeros(reserve.shape)
    for year in range(min(len(reserve), len(payments) - 1)):
        prices = paths.zero_price(np.arange(1, len(payments) - year), year * paths.grid.steps_per_year)
        values[year] = payments[year + 1 :] @ prices * ratio(reserve[year], forward["statutory_reserve"][year])
    return values
