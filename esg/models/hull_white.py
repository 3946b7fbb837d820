"""The Hull-White model, fitted to the curve and stepped exactly (Dahl 2005, chapter 7)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from esg.components import RATES, Factor, RatesModel
from esg.curves import Curve
from esg.numerics import Array
from esg.numerics.compiled import kernel
from esg.numerics.decay import decayed, decayed_integral, decayed_square_integral
from storage.settings import Number

if TYPE_CHECKING:
    from esg.simulation import Simulation


@RATES.register
class HullWhite(RatesModel):
    """r(t) = x(t) + f(0, t) + c^2 B(t)^2 / 2, where dx = -a x dt + c dW and x(0) = 0."""

    model: Literal["hull-white"] = "hull-white"
    mean_reversion: Number = Field(ge=0, le=5)
    volatility: Number = Field(ge=0, le=0.1)
    """Of the short rate, in absolute terms: 0.007 is 70 basis points a year."""
    market_price_of_risk: Number = Field(default=0.0, ge=-3, le=3)
    """h in dW(risk-neutral) = dW(real-world) - h dt. A positive h gives bonds a premium."""

    def factors(self, name: str) -> tuple[Factor, ...]:
        return (Factor(f"{name}_state", "per year", "Short rate less its risk-neutral mean"),)

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        a, c, grid = self.mean_reversion, self.volatility, simulation.grid
        k1, k2 = float(decayed_integral(a, grid.step)), float(decayed_square_integral(a, grid.step))
        state, integral = _step(
            simulation.risk_neutral_shock(name, self.market_price_of_risk),
            simulation.shock(name, order=1),
            a,
            float(decayed(a, grid.step)),
            c * math.sqrt(grid.step),
            c * k1 / math.sqrt(grid.step),
            c * math.sqrt(max(k2 - k1**2 / grid.step, 0.0)),
        )
        drift = c**2 * decayed_square_integral(a, grid.times) / 2 - simulation.curve.log_discount(grid.times)
        integral += drift[:, None]
        return {"cash": np.exp(integral, out=integral), f"{name}_state": state}

    def zero_price(self, curve: Curve, time: Array, tenor: Array, state: Sequence[Array]) -> Array:
        a, c = self.mean_reversion, self.volatility
        b = decayed(a, tenor)
        convexity = c**2 / 2 * b * (decayed(a, time) ** 2 + b * decayed(2 * a, time))
        exponent = -b * state[0]
        exponent += curve.log_discount(time + tenor) - curve.log_discount(time) - convexity
        return np.exp(exponent, out=exponent)

    def sensitivities(self, time: Array, tenor: Array, state: Sequence[Array]) -> Sequence[Array]:
        return (-decayed(self.mean_reversion, tenor),)

    def volatilities(self, time: Array, state: Sequence[Array]) -> Sequence[Array]:
        return (np.asarray(self.volatility),)


@kernel
def _step(
    shock: Array, bridge: Array, a: float, b: float, on_state: float, on_integral: float, on_bridge: float
) -> tuple[Array, Array]:
    """x and its integral. Two normals a step suffice, because dx + a dI = c dW."""
    steps, paths = shock.shape
    state, integral = np.empty((steps + 1, paths)), np.empty((steps + 1, paths))
    state[0], integral[0] = 0.0, 0.0
    for step in range(steps):
        for path in range(paths):
            change = b * state[step, path] + on_integral * shock[step, path] + on_bridge * bridge[step, path]
            state[step + 1, path] = state[step, path] + on_state * shock[step, path] - a * change
            integral[step + 1, path] = integral[step, path] + change
    return state, integral
