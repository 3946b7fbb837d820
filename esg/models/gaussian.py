"""What the Gaussian rates models share: bonds whose volatility does not depend on the path."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from esg.components import RatesModel
from esg.grid import Grid
from esg.numerics import Array
from storage.settings import Number

if TYPE_CHECKING:
    from esg.economy import Economy

PriceOfRisk = Annotated[Number, Field(ge=-3, le=3)]
"""h in dW(risk-neutral) = dW(real-world) - h dt. It gives bonds a premium if the shock raises rates."""


class GaussianRates(RatesModel):
    """A bond's log price is linear in a normal state. `sensitivities` and `volatilities` ignore the state."""

    @abstractmethod
    def durations(self, tenor: Array) -> Sequence[Array]:
        """The fall in a bond's log price per unit of each state."""

    @abstractmethod
    def covariance(self, time: Array) -> Array:
        """Of the risk-neutral state as seen from today, on two further axes."""

    @abstractmethod
    def prices_of_risk(self) -> Sequence[float] | None:
        """In the order of `shocks`; None if they depend on the state."""

    def breaks(self) -> Sequence[float]:
        """The times at which volatilities jump."""
        return ()

    def moves_per_year(self) -> int | None:
        """How often the state of a discrete model moves."""
        return None

    def bond_volatilities(self, times: Array, maturities: Array | float) -> Array:
        """By shock, on a first axis: the fall in the log price of bonds per unit of the Brownian motion."""
        parts = zip(self.sensitivities(times, maturities - times, ()), self.volatilities(times, ()), strict=True)
        return np.array([-slope * volatility for slope, volatility in parts])

    def nodes(self, grid: Grid) -> tuple[Array, Array]:
        """Times and weights by (interval, node) that integrate bond volatilities; no interval spans a date."""
        edges = np.union1d(grid.times, [time for time in self.breaks() if time < grid.years])
        return quadrature(edges, 8 if grid.steps_per_year < 4 else 4)

    def check(self, name: str, economy: Economy, grid: Grid) -> None:
        require_independent(self.shocks(name), economy)


def numbered(name: str, count: int) -> tuple[str, ...]:
    """`rates`, `rates_2`, ...: the first keeps its name, so correlations carry over from model to model."""
    return (name, *(f"{name}_{number}" for number in range(2, count + 1)))


def require_independent(shocks: Sequence[str], economy: Economy) -> None:
    for shock in shocks:
        others = [other for other in shocks if other != shock]
        economy.require_uncorrelated(shock, others, "this model's prices need its own shocks to be independent")


def after_next_move(time: Array, tenor: Array, steps_per_year: int) -> Array:
    """A bond's term when the state of a discrete model next moves; on one of its dates, the term itself."""
    wait = np.ceil(time * steps_per_year - 1e-6) / steps_per_year - time
    return np.maximum(tenor - np.maximum(wait, 0.0), 0.0)


def quadrature(edges: Sequence[float] | Array, order: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights by (interval, node)."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    start, end = np.array(list(pairwise(edges))).reshape(-1, 2).T[:, :, None]
    return start + (end - start) * (nodes + 1) / 2, (end - start) * weights / 2
