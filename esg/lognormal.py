"""The lognormal noise that equities, price indices and exchange rates share."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Discriminator, Field, Tag, model_validator

from esg.grid import Grid
from esg.numerics import Array
from esg.numerics.linear import compounded
from storage.settings import Number, Settings

if TYPE_CHECKING:
    from esg.simulation import Simulation

_Volatility = Annotated[Number, Field(ge=0, le=1.5)]
_Volatilities = Annotated[
    Annotated[_Volatility, Tag("one")] | Annotated[tuple[_Volatility, ...], Tag("list")],
    Discriminator(lambda value: "list" if isinstance(value, list | tuple) else "one"),
]


class Lognormal(Settings):
    """dM / M = premium dt + volatility(t) dW, with no premium under the risk-neutral measure."""

    volatility: _Volatilities
    """Of the log level, per square root of a year. One number, or one for each period and one for ever after."""
    volatility_breaks: tuple[Number, ...] = ()
    """The times, in years, at which the volatility changes."""
    risk_premium: Number = Field(default=0.0, gt=-0.5, lt=0.5)
    """The real-world expected return over cash, per year, compounded continuously."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if np.size(self.volatility) != len(self.volatility_breaks) + 1:
            raise ValueError("volatility must have one entry more than volatility_breaks. The last holds for ever.")
        if (np.diff((0.0, *self.volatility_breaks)) <= 0).any():
            raise ValueError("volatility_breaks must be positive and rise. Sort it.")
        if self.risk_premium and not np.all(self.volatility):
            raise ValueError("a risk premium without volatility is an arbitrage. Set risk_premium to 0.")
        return self

    def volatility_at(self, times: Array) -> Array:
        return np.atleast_1d(np.asarray(self.volatility, np.float64))[np.searchsorted(self.volatility_breaks, times)]

    def variance(self, times: ArrayLike) -> Array:
        """The squared volatility, integrated from 0."""
        starts = np.array((0.0, *self.volatility_breaks))
        spans = np.clip(np.asarray(times, np.float64)[..., None] - starts, 0.0, np.diff(starts, append=np.inf))
        return np.asarray((spans * np.square(self.volatility)).sum(axis=-1))

    def step_volatility(self, grid: Grid) -> Array:
        """The root mean square over each step, as a column."""
        if not self.volatility_breaks:
            return np.full((grid.steps, 1), self.volatility)
        return np.sqrt(np.diff(self.variance(grid.times)) / grid.step)[:, None]

    def growth(self, shock: str, simulation: Simulation, base: Array) -> Array:
        """`base` times M, by (date, path), in an array that the caller may change."""
        grid = simulation.grid
        volatility = self.step_volatility(grid)
        drift = -(volatility**2) / 2
        if simulation.real_world and self.risk_premium:
            price = -self.risk_premium / volatility
            simulation.declare_price_of_risk(shock, price if self.volatility_breaks else price[0, 0])
            drift += self.risk_premium
        return compounded([(volatility * math.sqrt(grid.step), simulation.shock(shock))], drift * grid.step, base)
