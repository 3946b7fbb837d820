"""A fitted reserve, and its values on any paths."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from esg.numerics import Array, Indices
from esg.numerics.sums import running_sum
from esg.paths import Paths
from esg.sampling import Estimate
from valuation.book import Projection
from valuation.regression.basis import Basis, Terms
from valuation.regression.markets import Instrument, Markets

_SLACK = 0.01  # standard deviations; a bound that many paths share must survive rounding


@dataclass(frozen=True, slots=True)
class Design:
    """What is regressed on what. Interval k runs from `dates[k]` to `dates[k + 1]`."""

    dates: Indices
    """From 0 to the end of the book or of the set."""
    markets: Markets
    instruments: tuple[Instrument, ...]
    bases: tuple[Basis, ...] = ()
    """By interval, for its start."""
    moving: Array = field(default_factory=lambda: np.ones((1, 1)))
    """By (interval, instrument): 0 where an instrument has no risk, else 1."""


class NetFlows:
    """A book's payments so far and its own assets, by (date, path). Payments are discounted by the bank account.

    The net reserve is the reserve less the book's own assets, and the net outgo is what those do not pay.
    """

    def __init__(self, paths: Paths, projection: Projection) -> None:
        self.cash = paths["cash"]
        shape, discount, backing = self.cash.shape, 1 / self.cash, projection.backing
        self.backing = np.broadcast_to(backing.value if backing else 0.0, shape)
        self.released = running_sum(backing.released.deflated(discount)) if backing else np.zeros(shape)
        self.paid = running_sum(projection.deflated(discount)) - self.released
        self.final = (0.0 if projection.reserve is None else projection.reserve) - self.backing
        """The net reserve from the last date on, when only a closed form can value what is left."""


class Block(NetFlows):
    """A book on some paths, as a regression sees it."""

    def __init__(self, design: Design, paths: Paths, projection: Projection) -> None:
        super().__init__(paths, projection)
        self.design = design
        self.variables = variables_of(design.markets, paths, projection)
        self.gains = gains_of(design, paths)
        self.intervals = int(np.searchsorted(design.dates[:-1], paths.grid.steps, side="right"))

    def terms(self, interval: int) -> Terms:
        return self.design.bases[interval].terms(self.variables[self.design.dates[interval]])


def variables_of(markets: Markets, paths: Paths, projection: Projection) -> Array:
    """By (date, variable, path)."""
    variables = [*projection.state.values(), *markets.variables(paths, levels=not projection.state)]
    shape = (paths.grid.steps + 1, paths.count)
    return np.stack([np.broadcast_to(values, shape) for values in variables or [np.ones(1)]], axis=1)


def gains_of(design: Design, paths: Paths) -> Array:
    """By (date, instrument, path): since the start of the interval that ends with or after that date."""
    dates = np.arange(paths.grid.steps + 1)
    interval = np.clip(np.searchsorted(design.dates, dates) - 1, 0, len(design.dates) - 2)
    gains = np.zeros((len(dates), len(design.instruments), paths.count))
    for row, instrument in enumerate(design.instruments):
        gains[:, row] = instrument.gains(paths, design.dates[interval])
    return gains


@dataclass(frozen=True, slots=True)
class Hedge:
    """Coefficients by interval, each by (instrument, term), of the units that hedge."""

    net: tuple[Array, ...]
    backing: tuple[Array, ...]
    """Of the book's own assets. Added to `net`, they hedge the whole reserve."""
    values: tuple[Array, ...]
    """By term: the net reserve that the recursion found, which is rougher than a `Surface`."""

    def cost_ahead(self, block: Block, terms: list[Terms]) -> Array:
        """By (interval, path): later net outgo less the hedge's gains, in money of the interval's start.

        On risk-neutral paths its mean is the net reserve however poor the hedge is. The paths must reach the last date.
        """
        dates, cash = block.design.dates, block.cash
        gains = [
            np.einsum("jp,jp->p", self.net[k] @ terms[k].positions, block.gains[dates[k + 1]]) / cash[dates[k]]
            for k in range(len(terms))
        ]
        whole = block.paid[dates[-1]] + block.final[dates[-1]] / cash[dates[-1]]
        ahead = whole - block.paid[dates[:-1]] - np.cumsum(gains[::-1], axis=0)[::-1]
        return np.asarray(ahead * cash[dates[:-1]])


@dataclass(frozen=True, slots=True)
class FittedValues:
    """A fitted book on some paths, in money of each date."""

    reserve: Array
    """By (date, path)."""
    net_reserve: Array
    """By (date, path): less the book's own assets."""
    positions: Array
    """By (interval, instrument, path): the units that hedge the net reserve."""
    backing_positions: Array
    """Likewise for the book's own assets."""
    gains: Array
    """By (date, path): what the traded `positions` have earned over cash so far, discounted to today."""
    outside: Array
    """By (date, path): 1 where the state is beyond the range that was fitted."""


@dataclass(frozen=True, slots=True)
class Surface:
    design: Design
    hedge: Hedge
    coefficients: tuple[Array, ...]
    """By interval: of the net reserve at its start."""
    ranges: Array
    """By (interval, variable, lowest and highest)."""
    today: Estimate
    """The net reserve."""

    def along(self, paths: Paths, projection: Projection) -> FittedValues:
        """For a projection with `state`, on paths of either measure and any length."""
        block, dates = Block(self.design, paths, projection), self.design.dates
        cash, traded = block.cash, np.array([instrument.traded for instrument in self.design.instruments], bool)
        net, backing = block.final.copy(), block.backing.copy()
        gains, outside = np.zeros((2, *cash.shape))
        held, own = np.zeros((2, block.intervals, len(traded), paths.count))
        for k in range(block.intervals):
            start, terms, kept = dates[k], block.terms(k), self.design.bases[k].scale > 0
            net[start] = self.coefficients[k] @ terms.value
            held[k], own[k] = self.hedge.net[k] @ terms.positions, self.hedge.backing[k] @ terms.positions
            slack = _SLACK * self.design.bases[k].scale[:, None] * np.array([-1, 1])
            state, bounds = block.variables[start][kept], (self.ranges[k] + slack)[kept]
            outside[start : dates[k + 1]] = ((state < bounds[:, :1]) | (state > bounds[:, 1:])).any(axis=0)

            ahead, between = slice(start + 1, dates[k + 1] + 1), slice(start + 1, dates[k + 1])
            earned = np.einsum("djp,jp->dp", block.gains[ahead], held[k] * traded[:, None])
            gains[ahead] = gains[start] + earned / cash[start]
            for value, units, paid in ((net, held[k], block.paid), (backing, own[k], block.released)):
                grown = (value[start] + np.einsum("djp,jp->dp", block.gains[between], units)) / cash[start]
                value[between] = (grown - paid[between] + paid[start]) * cash[between]
        gains[dates[-1] :] = gains[min(dates[-1], paths.grid.steps)]
        return FittedValues(net + backing, net, held, own, gains, outside)
