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
from esg.numerics.compiled import inlined, kernel
from esg.numerics.decay import decayed
from esg.numerics.loops import across
from esg.numerics.philox import gammas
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

    These hold in the real world. The risk-neutral delta is lower by volatility x `market_price_of_risk`, and every
    method is risk-neutral unless it says otherwise.
    """

    model: Literal["cir"] = "cir"
    """A square-root process that multiplies the force of mortality at every age."""
    trend: Number = Field(ge=-0.1, le=0.1)
    """The yearly rate at which mortality falls."""
    volatility: Number = Field(ge=0, le=0.2)
    """Of the factor when it is 1, per square root of a year."""
    mean_reversion: Number | None = Field(default=None, gt=0, le=5)
    """Per year. With it the factor is pulled back to its trend (Case I); without, shocks last (Case II)."""
    market_price_of_risk: Number = Field(default=0.0, ge=-3, le=3)
    """h in dW(risk-neutral) = dW(real-world) - h sqrt(zeta) dt. Below 0, prices assume that mortality falls faster."""

    @property
    def delta(self) -> float:
        real_world = self.trend if self.mean_reversion is None else self.mean_reversion
        return real_world - self.volatility * self.market_price_of_risk

    def in_real_world(self) -> MortalityFactor:
        """The model whose methods are this one's real-world forecasts."""
        return self.model_copy(update={"market_price_of_risk": 0.0})

    def inflow_rate(self, times: Array) -> Array:
        """gamma(t)."""
        level, decay = self._gamma
        return level * np.exp(-decay * times)

    @property
    def _gamma(self) -> tuple[float, float]:
        """gamma(0), and the rate at which it decays."""
        if self.mean_reversion is None:
            return self.volatility**2 / 2, 0.0
        return self.mean_reversion, self.trend

    def _inflow(self, start: Array | float, span: Array | float) -> Array:
        """What gamma adds to the mean over `span` years from `start`."""
        level, decay = self._gamma
        return np.asarray(level * np.exp(-decay * (start + span)) * decayed(self.delta - decay, span))

    def mean(self, times: Array) -> Array:
        return np.exp(-self.delta * times) + self._inflow(0.0, times)

    def bounds(self, time: float) -> tuple[float, float]:
        """An interval that holds sqrt(zeta) on every path of either measure, whatever their number."""
        lows, highs = zip(self._bounds(time), self.in_real_world()._bounds(time), strict=True)
        return min(lows), max(highs)

    def _bounds(self, time: float) -> tuple[float, float]:
        centre = math.sqrt(self.mean(np.asarray(time)))
        spread = _DEVIATIONS * self.volatility / 2 * math.sqrt(decayed(self.delta, time))
        return max(centre - spread, 0.0), centre + spread

    def shocks(self, name: str) -> tuple[str, ...]:
        return ()

    def factors(self, name: str) -> tuple[Factor, ...]:
        return (Factor(name, "multiple", "Multiple of the life tables' force of mortality"),)

    def check(self, name: str, economy: Economy, grid: Grid) -> None:
        if self.market_price_of_risk and self.volatility < 1e-3:
            raise refuse("a price of risk needs a volatility of 0.001 or more", "Remove market_price_of_risk.")
        if self.delta < -0.1:
            raise refuse("prices would assume that mortality rises by over 10% a year", "Lower market_price_of_risk.")
        level, decay = self._gamma
        if 2 * level * min(1.0, math.exp(-decay * grid.years)) < self.volatility**2 * (1 - 1e-9):
            raise refuse(
                "mortality could reach zero: 2 x mean_reversion x exp(-trend x years) is below volatility^2",
                "Raise mean_reversion or lower volatility.",
            )

    def _transition(self, grid: Grid) -> tuple[Array, float, float]:
        """Of the noncentral chi-square steps: half the degrees of freedom of each, the scale and the persistence."""
        scale = self.volatility**2 * float(decayed(self.delta, grid.step)) / 4
        return self._inflow(grid.times[:-1], grid.step) / scale / 2, scale, math.exp(-self.delta * grid.step)

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        grid, model = simulation.grid, self.in_real_world() if simulation.real_world else self
        if self.volatility < 1e-100:
            return {name: np.repeat(self.mean(grid.times)[:, None], simulation.count, axis=1)}
        factor = model._from_date(name, simulation, 0, 1.0)
        if model.delta != self.delta:
            simulation.declare_log_density(self._log_density(factor, grid) - model._log_density(factor, grid))
        return {name: factor}

    def continued(self, name: str, simulation: Simulation, past: Array) -> Array:
        """By (date, path): risk-neutral paths that all begin with `past`."""
        date, factor = len(past) - 1, simulation.factors[name].copy()
        if self.volatility >= 1e-100:
            factor[:date], factor[date:] = past[:-1, None], self._from_date(name, simulation, date, past[-1])
        return factor

    def _from_date(self, name: str, simulation: Simulation, date: int, start: float) -> Array:
        halves, scale, persistence = self._transition(simulation.grid)
        key = simulation.key(f"{name}:chi-square")
        central = gammas(key, simulation.first_path, simulation.count, halves[date:] - 0.5)
        return _step(simulation.normals(name)[date:], central, start, scale, persistence)

    def _log_density(self, factor: Array, grid: Grid) -> Array:
        """Of each step, up to a constant.

        The Bessel function is the first term of Debye's expansion, which cannot overflow. Its argument is all but
        the same under both measures, so what is left out cancels in their ratio.
        """
        halves, scale, persistence = self._transition(grid)
        order, before, after = halves[:, None] - 1, persistence * factor[:-1], factor[1:]
        radius = np.sqrt(order**2 + before * after / scale**2)
        bessel = radius + order * np.log(after / scale / (order + radius)) - np.log(radius) / 2
        return np.asarray(bessel - (before + after) / (2 * scale) - math.log(scale))

    def step_back(self, intercept: Array, slope: Array, first: int, hazard: Array, end: float, step: float) -> None:
        """Move survival probabilities exp(intercept - slope x zeta) from time `end` back one step, in place.

        The arrays are by (cohort, later time), and move from column `first` on. `hazard`
        is each cohort's table hazard over the step.
        """
        inflow = self.inflow_rate(end - step * np.array([0.0, 0.5, 1.0]))
        _riccati_step(intercept, slope, first, hazard / step, inflow, self.delta, self.volatility**2 / 2, step)


CERTAIN = MortalityFactor(trend=0.0, volatility=0.0)
"""Mortality as in the life tables."""


@inlined
def _chi_square(path: int, after: Array, now: Array, normal: Array, gamma: Array, scale: float, kept: float) -> None:
    root = math.sqrt(kept * now[path]) + math.sqrt(scale) * normal[path]
    after[path] = root * root + 2.0 * scale * gamma[path]


@kernel
def _step(normals: Array, central: Array, start: float, scale: float, persistence: float) -> Array:
    """Noncentral chi-square steps: a shifted normal squared, plus a central chi-square, which is twice a gamma."""
    steps, paths = normals.shape
    factor = np.empty((steps + 1, paths))
    factor[0] = start
    for step in range(steps):
        across(paths, _chi_square, (factor[step + 1], factor[step], normals[step], central[step], scale, persistence))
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
