"""What a hedge can hold. An amount is money in a bond or an index, and notional in a swap."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from esg.grid import Grid
from esg.numerics import Array, Indices
from esg.numerics.sums import running_sum
from esg.paths import Paths
from valuation.assets import Market
from valuation.books.longevity.survivor import survivor_swap
from valuation.holdings.along_paths import Portfolio
from valuation.holdings.holding import Holding
from valuation.holdings.pricing import Priced
from valuation.lives import Lives
from valuation.regression.markets import MortalitySurprise

_TINY = 1e-9  # years


@dataclass(frozen=True, slots=True)
class Course:
    """One share of an instrument, bought today and left alone, by (date, path). A rolled bond goes on rolling."""

    size: Array
    """The amount that the share stands for from each date on; 0 once the instrument has ended."""
    gains: Array
    """Over cash so far, discounted to today."""
    unit: Array | float = 1.0
    """The amount in one unit: its price, or 1 of notional."""
    worth: Array | float = 1.0
    """The money that an amount of 1 is worth."""
    rolls: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    """The dates on which all of it is sold and its successor is bought."""
    from_mortality: Array | None = None
    """By (step, path): the part of the gains that comes from the mortality factor."""

    def shares(self, amounts: Array | float) -> Array:
        return np.asarray(np.divide(amounts, self.size, out=np.zeros(self.size.shape), where=self.size > 0))


@dataclass(frozen=True, kw_only=True)
class Asset(ABC):
    """It serves a regression as an `Instrument`, on paths of either measure."""

    name: str
    transaction_cost: float = 0.0
    """A share of the amount traded."""
    held: float = 0.0
    """Units that the company has today."""
    traded: ClassVar[bool] = True

    @abstractmethod
    def course(self, paths: Paths) -> Course: ...

    def gains(self, paths: Paths, bought: Indices) -> Array:
        course = self.course(paths)
        return np.asarray((course.gains - course.gains[bought]) * course.shares(paths["cash"])[bought])


@dataclass(frozen=True, kw_only=True)
class IndexUnit(Asset):
    index: str

    def course(self, paths: Paths) -> Course:
        level = paths[self.index]
        return Course(level, level / paths["cash"] - level[0], unit=level)


@dataclass(frozen=True, kw_only=True)
class Bond(Asset):
    """A zero that pays 1, or an index's level. Without a maturity or a term it is the market's long bond."""

    market: Market
    maturity: float | None = None
    term: float | None = None
    """Bought with this term at each issue."""
    index: str | None = None

    def tenors(self, grid: Grid) -> Array:
        """Of the bond that is held from each date on."""
        if self.maturity is not None:
            return np.maximum(self.maturity - grid.times, 0.0)
        if self.term is None:
            return self.market.long_bond_tenors(grid)
        spacing = round(self.market.bonds.issue_every * grid.steps_per_year)
        return self.term - np.arange(grid.steps + 1) % spacing * grid.step

    def _price(self, paths: Paths, tenors: Array, date: int | None = None) -> Array:
        return paths.linked_price(self.index, tenors, date) if self.index else paths.zero_price(tenors, date)

    def course(self, paths: Paths) -> Course:
        cash, tenors = paths["cash"], self.tenors(paths.grid)
        alive, aged = tenors[:, None] > _TINY, np.maximum(tenors[:-1] - paths.grid.step, 0.0)
        price, rolls = self._price(paths, tenors), np.flatnonzero(tenors[1:] > aged + _TINY) + 1
        sold = price[1:].copy()
        for date in rolls.tolist():
            sold[date - 1] = self._price(paths, aged[date - 1 : date], date)[0]
        discounted = np.ones(cash.shape)
        np.cumprod(np.where(alive[:-1], sold / price[:-1] * cash[:-1] / cash[1:], 1.0), axis=0, out=discounted[1:])
        return Course(discounted * cash * alive, discounted - 1, unit=price, rolls=rolls)


@dataclass(frozen=True, kw_only=True)
class Swap(Asset):
    """Receives a fixed rate yearly and pays the bank account's interest. It is fair today unless the rate is given."""

    maturity: float
    fixed_rate: float | None = None

    def course(self, paths: Paths) -> Course:
        rate = self.fixed_rate
        if rate is None:
            times, _ = Holding(self.name, "swap", maturity=self.maturity).payments()
            prices = paths.economy.curve.discount(times)
            rate = float((1 - prices[-1]) / prices.sum())
        holding = Holding(self.name, "swap", face=1.0, coupon=rate, maturity=self.maturity)
        held = Portfolio([Priced(holding, 0.0)]).along(paths)
        return _swap_course(paths, self.maturity, held.value, held.income)


@dataclass(frozen=True, kw_only=True)
class SurvivorSwap(Asset):
    """Receives a cohort's survival index yearly and pays a multiple of its forecast. It is fair today."""

    cohort: Lives
    maturity: float

    def course(self, paths: Paths) -> Course:
        swap = survivor_swap(self.cohort, self.maturity, paths.definition)(paths, exposures=True)
        return _swap_course(paths, self.maturity, swap.value, swap.paid[1:], mortality_gains(swap.mortality, paths))


def _swap_course(
    paths: Paths, maturity: float, value: Array, income: Array, from_mortality: Array | None = None
) -> Course:
    cash = paths["cash"]
    alive = np.broadcast_to(1.0 * (paths.grid.times[:, None] < maturity - _TINY), cash.shape)
    gains = value / cash - value[0] + running_sum(income / cash[1:])
    return Course(alive, gains, worth=value, from_mortality=from_mortality)


def mortality_gains(exposure: Array, paths: Paths) -> Array:
    """By (step, path): the discounted change in a value that the mortality factor's surprises cause."""
    surprises = MortalitySurprise().gains(paths, np.maximum(np.arange(paths.grid.steps + 1) - 1, 0))
    discounted = exposure / paths["cash"]
    return np.asarray((discounted[:-1] + discounted[1:]) / 2 * surprises[1:])
