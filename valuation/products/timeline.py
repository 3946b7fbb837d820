"""A block of paths, period by period, and the way back to the set's dates.

If a step of the set holds several periods, every asset earns the path's own interest during the
step, and the rest of its return in the last period. So no period sees the future, and deflated
prices stay martingales; but an option that expires within a step misses that step's volatility.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from esg.numerics import Array
from esg.paths import Paths
from valuation.assets import Market
from valuation.book import Payments
from valuation.products.portfolio import Portfolio


class Timeline:
    """Arrays are by (period, path), or by (boundary, path) where boundary k is the start of period k."""

    def __init__(self, paths: Paths, portfolio: Portfolio, market: Market) -> None:
        grid, per_year = paths.grid, portfolio.periods_per_year
        self.paths, self._market = paths, market
        self.periods = min(int(portfolio.periods.max()), grid.steps * per_year // grid.steps_per_year)
        self.periods_per_step = max(per_year // grid.steps_per_year, 1)
        self._steps_per_period = max(grid.steps_per_year // per_year, 1)
        boundaries = np.arange(self.periods + 1)
        self._date, self._within = np.divmod(boundaries * self._steps_per_period, self.periods_per_step)
        self._boundary = np.arange(grid.steps + 1) * self.periods_per_step // self._steps_per_period
        self._bond = np.ones((self.periods + 1, paths.count))
        for within in range(1, min(self.periods_per_step, self.periods + 1)):
            rows = self._within == within
            self._bond[rows] = paths.until(grid.steps - 1).zero_price(within / per_year)[self._date[rows]]
        self.deflator = paths["deflator"][self._date] * self._bond
        self.mortality = self._mortality()
        growths = [self._growth(fund.mix) for fund in portfolio.funds]
        self.funds = [(growth, growth.cumprod(axis=0)) for growth in growths]
        """Of each: its growth, and its price at the period's end."""

    def signal(self, kind: str, argument: Any) -> Array:
        """By (boundary, path). Nothing grows after the last."""
        if kind == "growth":
            return np.pad(self._growth({argument: 1.0}), ((0, 1), (0, 0)), constant_values=1.0)
        return (self.paths[argument] if kind == "level" else self.paths.zero_price(argument))[self._date]

    def payments(self, amounts: Array, *, at_start: bool) -> Payments:
        """The payments of each period, on the set's steps."""
        steps, count = self.paths.grid.steps, self.paths.count
        due = np.arange(self.periods) + (not at_start)
        closes = (self._within[due] == 0) & (not at_start)
        step, total = self._date[due] - closes, np.zeros((steps, count))
        if self.periods_per_step == 1:
            total[step] = amounts
            return Payments(total, (total, np.zeros((steps, 1))) if at_start else None)
        start, end = np.zeros((2, steps, count))
        for period, amount in enumerate(amounts):
            total[step[period]] += amount
            (end if closes[period] else start)[step[period]] += amount * self._bond[due[period]]
        return Payments(total, (start, end))

    def by_date(self, totals: Array) -> Array:
        """From sums at each boundary to the last known at each date; 0 once all policies have ended."""
        return totals[np.minimum(self._boundary, self.periods)] * (self._boundary <= self.periods)[:, None]

    def boundaries_of(self, dates: Sequence[int] | None) -> NDArray[np.bool_]:
        """By boundary: whether `by_date` reads it for one of these dates, or for any."""
        read = self._boundary if dates is None else self._boundary[np.isin(np.arange(len(self._boundary)), dates)]
        return np.isin(np.arange(self.periods + 1), read)

    def _growth(self, mix: Mapping[str, float]) -> Array:
        level = self._market.mix_growth(mix, self.paths, "each-step")[self._date] / self._bond
        return np.asarray(level[1:] / level[:-1])

    def _mortality(self) -> Array:
        """The mortality factor's mean over each period, taking it to be linear between dates."""
        if self.paths.economy.mortality is None:
            return np.ones((self.periods, self.paths.count))
        means = step_means(self.paths["mortality"], self.periods_per_step)[: self.periods * self._steps_per_period]
        return np.asarray(means.reshape(self.periods, self._steps_per_period, self.paths.count).mean(axis=1))


def step_means(factor: Array, parts: int) -> Array:
    """A factor by (date, path), at the middle of each equal part of each step."""
    weights = ((np.arange(parts) + 0.5) / parts)[:, None]
    return np.asarray(factor[:-1, None] * (1 - weights) + factor[1:, None] * weights).reshape(-1, factor.shape[1])
