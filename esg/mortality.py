"""The stochastic mortality factor zeta, which multiplies the force of mortality at every age (Dahl 2005, chapter 4)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from esg.components import Component, Factor
from esg.grid import Grid
from esg.numerics import Array
from esg.numerics.compiled import kernel
from esg.numerics.decay import decayed
from esg.numerics.philox import gamma
from storage.faults import refuse
from storage.settings import Number

if TYPE_CHECKING:
    from esg.economy import Economy
    from esg.simulation import Simulation

_DEVIATIONS = 7.5  # a path leaves `bounds` with a probability below 1e-12


class MortalityFactor(Component):
    """d zeta = (gamma(t) - delta zeta) dt + volatility sqrt(zeta) dW, zeta(0) = 1, independent of markets.

    Case II, with `trend` alone: delta = trend and gamma = volatility^2 / 2.
    Case I, with `mean_reversion`: delta is that, and gamma(t) = delta exp(-trend t).
    """

    model: Literal["cir"] = "cir"
    trend: Number = Field(ge=-0.1, le=0.1)
    """The yearly rate at which mortality falls."""
    volatility: Number = Field(ge=0, le=0.2)
    mean_reversion: Number | None = Field(default=None, gt=0, le=5)

    @property
    def _delta(self) -> float:
        return self.trend if self.mean_reversion is None else self.mean_reversion

    @property
    def _gamma(self) -> tuple[float, float]:
        """gamma(0), and the rate at which it decays."""
        if self.mean_reversion is None:
            return self.volatility**2 / 2, 0.0
        return self.mean_reversion, self.trend

    def _inflow(self, start: Array | float, span: Array | float) -> Array:
        """What gamma adds to the mean over `span` years from `start`."""
        level, decay = self._gamma
        return np.asarray(level * np.exp(-decay * (start + span)) * decayed(self._delta - decay, span))

    def mean(self, times: Array) -> Array:
        return np.exp(-self._delta * times) + self._inflow(0.0, times)

    def bounds(self, time: float) -> tuple[float, float]:
        """An interval that holds sqrt(zeta) on every path, whatever their number."""
        centre = math.sqrt(self.mean(np.asarray(time)))
        spread = _DEVIATIONS * self.volatility / 2 * math.sqrt(decayed(self._delta, time))
        return max(centre - spread, 0.0), centre + spread

    def shocks(self, name: str) -> tuple[str, ...]:
        return ()

    def factors(self, name: str) -> tuple[Factor, ...]:
        return (Factor(name, "multiple", "Multiple of the life tables' force of mortality"),)

    def check(self, name: str, economy: Economy, grid: Grid) -> None:
        level, decay = self._gamma
        if 2 * level * min(1.0, math.exp(-decay * grid.years)) < self.volatility**2 * (1 - 1e-9):
            raise refuse(
                "mortality could reach zero: 2 x mean_reversion x exp(-trend x years) is below volatility^2",
                "Raise mean_reversion or lower volatility.",
            )

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        grid = simulation.grid
        scale = self.volatility**2 * float(decayed(self._delta, grid.step)) / 4
        if scale < 1e-200:
            return {name: np.repeat(self.mean(grid.times)[:, None], simulation.count, axis=1)}
        shapes = (self._inflow(grid.times[:-1], grid.step) / scale - 1) / 2
        persistence = math.exp(-self._delta * grid.step)
        key = simulation.key(f"{name}:chi-square")
        return {name: _step(simulation.normals(name), key, simulation.first_path, shapes, scale, persistence)}

    def step_back(self, intercept: Array, slope: Array, first: int, hazard: Array, end: float, step: float) -> None:
        """Move survival probabilities exp(intercept - slope x zeta) from time `end` back one step, in place.

        The arrays are by (cohort, later time), and move from column `first` on. `hazard`
        is each cohort's table hazard over the step.
        """
        level, decay = self._gamma
        inflow = level * np.exp(-decay * (end - step * np.array([0.0, 0.5, 1.0])))
        _riccati_step(intercept, slope, first, hazard / step, inflow, self._delta, self.volatility**2 / 2, step)


@kernel
def _step(normal: Array, key: np.uint64, first_path: int, shapes: Array, scale: float, persistence: float) -> Array:
    """Noncentral chi-square steps: a shifted normal squared, plus a central chi-square."""
    steps, paths = normal.shape
    factor = np.ones((steps + 1, paths))
    for step in range(steps):
        for path in range(paths):
            root = math.sqrt(persistence * factor[step, path]) + math.sqrt(scale) * normal[step, path]
            factor[step + 1, path] = root * root + 2.0 * scale * gamma(key, first_path + path, step, shapes[step])
    return factor


@kernel
def _riccati_step(
    intercepts: Array,
    slopes: Array,
    first: int,
    force: Array,
    inflow: Array,
    delta: float,
    half_variance: float,
    step: float,
) -> None:
    """One Runge-Kutta step of db/dt = delta b + sigma^2 b^2 / 2 - mu and dA/dt = gamma b, backwards."""
    for cohort in range(len(force)):
        mu, intercept, slope = force[cohort], intercepts[cohort, first:], slopes[cohort, first:]
        for later in range(len(slope)):
            b1 = slope[later]
            k1 = mu - (delta + half_variance * b1) * b1
            b2 = b1 + step / 2 * k1
            k2 = mu - (delta + half_variance * b2) * b2
            b3 = b1 + step / 2 * k2
            k3 = mu - (delta + half_variance * b3) * b3
            b4 = b1 + step * k3
            k4 = mu - (delta + half_variance * b4) * b4
            slope[later] = b1 + step / 6 * (k1 + 2 * (k2 + k3) + k4)
            intercept[later] -= step / 6 * (inflow[0] * b1 + 2 * inflow[1] * (b2 + b3) + inflow[2] * b4)
