"""Ways to invest the assets outside the books."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from esg.numerics import Array
from esg.numerics.sums import running_sum
from esg.paths import Paths
from storage.faults import ThieleError
from valuation.assets import Market, Rebalancing, Returns
from valuation.holdings.along_paths import Portfolio
from valuation.risk.company import Liability


@dataclass(frozen=True, slots=True)
class Investment:
    """By (date, path)."""

    growth: Array
    """Of 1 of capital. Payments are taken from it."""
    gains: Array | float = 0.0
    """Over cash and discounted to today, of positions whose size does not depend on the capital."""


class Investor:
    """The assets of one block, each priced once."""

    def __init__(self, market: Market, paths: Paths) -> None:
        self.market, self.paths = market, paths
        self.known: dict[str, Returns] = {}

    def scaled(self, growth: Array) -> Investment:
        if not (growth > 0).all():
            raise ThieleError("An asset mix loses more than all its value on some paths. Borrow less in it.")
        return Investment(growth)


@dataclass(frozen=True, slots=True)
class ConstantMix:
    mix: Mapping[str, float]
    rebalancing: Rebalancing

    def invest(self, investor: Investor, liability: Liability) -> Investment:
        return investor.scaled(investor.market.mix_growth(self.mix, investor.paths, self.rebalancing, investor.known))


@dataclass(frozen=True, slots=True)
class BuyAndHold:
    """Payments are met by selling the same share of every asset."""

    mix: Mapping[str, float]

    def invest(self, investor: Investor, liability: Liability) -> Investment:
        market, paths = investor.market, investor.paths
        levels = [w * np.exp(running_sum(market.returns(asset, paths).log_growth)) for asset, w in self.mix.items()]
        return investor.scaled(np.sum(levels, axis=0))


@dataclass(frozen=True, slots=True)
class KeptHoldings:
    """Income, payments and any further capital go through the bank account."""

    portfolio: Portfolio

    def invest(self, investor: Investor, liability: Liability) -> Investment:
        cash = investor.paths["cash"]
        value = self.portfolio.along(investor.paths).with_income(cash) / cash
        return Investment(cash, value - value[0])


@dataclass(frozen=True, slots=True)
class Hedge:
    """Whatever the hedge does not need is cash."""

    def invest(self, investor: Investor, liability: Liability) -> Investment:
        return Investment(investor.paths["cash"], liability.hedge_gains)


Strategy: TypeAlias = ConstantMix | BuyAndHold | KeptHoldings | Hedge
