"""Credit spreads by rating. A bond stands for a diversified pool, which loses face value at the rate of its spread."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from esg.components import Component, Factor
from esg.grid import Grid
from esg.numerics import Array
from esg.numerics.compiled import kernel
from esg.numerics.decay import decayed, decayed_integral
from esg.numerics.square_root import quadratic_exponential
from esg.numerics.sums import running_sum
from storage.faults import Faults, refuse
from storage.settings import Number

if TYPE_CHECKING:
    from esg.economy import Economy
    from esg.paths import Paths
    from esg.simulation import Simulation


def survival_name(rating: str) -> str:
    return f"{rating}_survival"


class Credit(Component):
    """ds = mean_reversion (long_run_mean - s) dt + volatility sqrt(s) dW, independent of rates.

    A risky zero is worth the riskless one times E[exp(-integral of s)].
    """

    model: Literal["cir"] = "cir"
    spread: Number = Field(ge=0, le=0.5)
    """Today's instantaneous spread, continuously compounded: the rate of loss net of recoveries."""
    mean_reversion: Number = Field(ge=0, le=5)
    long_run_mean: Number = Field(ge=0, le=0.5)
    volatility: Number = Field(ge=0, le=0.5)
    real_world_long_run_mean: Number | None = Field(default=None, gt=0, le=0.5)
    """Below `long_run_mean`, it gives risky bonds a premium."""
    maturity: Number = Field(default=5.0, gt=0, le=50)
    """The term of the zero, rolled each step, that the rating's total-return index holds."""

    @model_validator(mode="after")
    def _no_arbitrage(self) -> Self:
        if self.real_world_long_run_mean is not None and not self.volatility * self.mean_reversion * self.long_run_mean:
            raise ValueError(
                "real_world_long_run_mean needs a positive volatility, mean_reversion and long_run_mean. Remove it."
            )
        return self

    def factors(self, name: str) -> tuple[Factor, ...]:
        return (
            Factor(name, "level", f"Total return of risky {self.maturity:g}-year zeros, after losses", traded=True),
            Factor(f"{name}_spread", "per year", "Instantaneous credit spread"),
            Factor(survival_name(name), "share", "Face value left after credit losses", linked=True, issuer=name),
        )

    def check(self, name: str, economy: Economy, grid: Grid) -> None:
        faults = Faults()
        with faults.collecting():
            reason = "risky bonds are priced as if spreads were independent of rates"
            economy.require_uncorrelated(name, economy.rates.shocks("rates"), reason)
        with faults.collecting("maturity"):
            if not grid.steps_in(self.maturity):
                raise refuse(f"{self.maturity:g} years is not a whole number of steps", "Change it.")
            economy.curve.require(grid.years + self.maturity, "the last bond of this rating's index matures")
        faults.raise_any()

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        grid, a, sigma = simulation.grid, self.mean_reversion, self.volatility
        price = 0.0
        if simulation.real_world and self.real_world_long_run_mean:
            price = a * (self.long_run_mean / self.real_world_long_run_mean - 1) / sigma
        faded = float(decayed(a, grid.step))
        inflow = a * self.long_run_mean * faded
        persistence = math.exp(-a * grid.step)
        spread = _step(
            simulation.shock(name), self.spread, persistence, inflow, sigma**2 * faded, price * math.sqrt(grid.step)
        )
        if price:
            simulation.declare_price_of_risk(name, price * np.sqrt(spread[:-1]))

        # The integral's exact conditional mean, less half of the variance that is left given both ends.
        weight = faded / (1 + persistence)
        losses = spread[:-1] + spread[1:]
        losses *= sigma**2 * grid.step**3 / 48 - weight
        losses -= self.long_run_mean * (grid.step - 2 * weight)
        survival = running_sum(losses)
        np.exp(survival, out=survival)

        bought = self._rolled(simulation.paths, spread, self.maturity)
        growth = self._rolled(simulation.paths, spread, max(self.maturity - grid.step, 0.0))
        growth[1:] /= bought[:-1]
        growth[0] = 1.0
        np.cumprod(growth, axis=0, out=growth)
        growth *= survival
        return {name: growth, f"{name}_spread": spread, survival_name(name): survival}

    def _rolled(self, paths: Paths, spread: Array, tenor: float) -> Array:
        price = self.expected_survival(np.asarray(tenor), spread)
        price *= paths.zero_price(tenor)
        return price

    def _affine(self, tenor: Array) -> tuple[Array, Array]:
        """log A and B in A exp(-B s), in a form that holds as the volatility or mean reversion vanishes."""
        a, variance = self.mean_reversion, self.volatility**2
        if variance < 1e-12:
            return -a * self.long_run_mean * decayed_integral(a, tenor), decayed(a, tenor)
        h = math.sqrt(a**2 + 2 * variance)
        faded = decayed(h, tenor)
        bend = variance * faded / (h + a)
        return -2 * a * self.long_run_mean * (tenor / (h + a) + np.log1p(-bend) / variance), faded / (1 - bend)

    def expected_survival(self, tenor: Array, spread: Array) -> Array:
        """The share of face value expected to be left `tenor` years after the spread was `spread`."""
        intercept, slope = self._affine(tenor)
        exponent = -slope * spread
        exponent += intercept
        return np.exp(exponent, out=exponent)

    def linked_price(self, name: str, index: str, paths: Paths, time: Array, tenor: Array, dates: slice) -> Array:
        price = self.expected_survival(tenor, paths[f"{name}_spread"][dates])
        price *= paths.zero_price(tenor, dates.start)
        price *= paths[index][dates]
        return price

    def linked_sensitivities(
        self, name: str, index: str, paths: Paths, time: Array, tenor: Array, dates: slice
    ) -> Mapping[str, Array]:
        rates = zip(paths.economy.rates.shocks("rates"), paths.sensitivities(tenor, dates.start), strict=True)
        return {**dict(rates), name: -self._affine(tenor)[1]}

    def loadings(self, name: str, paths: Paths) -> Mapping[str, Array]:
        grid, rates = paths.grid, paths.economy.rates
        middle, tenor = grid.times[:-1, None] + grid.step / 2, np.array([[self.maturity - grid.step / 2]])
        state = [factor[:-1] for factor in paths.rates_state()]
        slopes, volatilities = rates.sensitivities(middle, tenor, state), rates.volatilities(middle, state)
        parts = zip(rates.shocks("rates"), slopes, volatilities, strict=True)
        own = -self._affine(tenor)[1] * self.volatility * np.sqrt(paths[f"{name}_spread"][:-1])
        return {**{shock: slope * volatility for shock, slope, volatility in parts}, name: own}


@kernel
def _step(shock: Array, start: float, persistence: float, inflow: float, scale: float, shift: float) -> Array:
    """The spread. Each shock is lowered by `shift` x sqrt(spread), for its price of risk."""
    steps, paths = shock.shape
    spread = np.empty((steps + 1, paths))
    spread[0] = start
    for step in range(steps):
        for path in range(paths):
            kept = persistence * spread[step, path]
            normal = shock[step, path] - shift * math.sqrt(spread[step, path])
            spread[step + 1, path] = quadratic_exponential(kept + inflow, scale * (kept + inflow / 2), normal)
    return spread
