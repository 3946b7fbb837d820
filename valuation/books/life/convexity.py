"""By how much a random mortality factor raises a life's expected survival above that at mean mortality. Compiled.

Survival to T is exp(-b - integral of gamma(s) b(s) ds), where b solves a Riccati equation backwards from T. With
b = p / u that equation is linear, so each tick is a 2 x 2 matrix, and one product forwards gives b and its integral
for every T. That is cheap enough for each life of a large book.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from esg.mortality import MortalityFactor
from esg.numerics import Array
from esg.numerics.compiled import kernel
from esg.numerics.elementary import exp, log


class Convexity(NamedTuple):
    """The mortality factor's model, for ticks of one length."""

    step: float
    half_variance: float
    decay: float
    """delta times the step."""
    series: Array
    """A tick's matrix is exp(X) = 1 + q g + f X, with q = -det X. Here are f and g, by power of q."""

    @classmethod
    def of(cls, mortality: MortalityFactor, step: float) -> Convexity:
        decay = mortality.delta * step

        def coefficient(power: int, shift: int) -> float:
            terms = (math.comb(n + power, n) * (-decay) ** n / math.factorial(n + 2 * power + shift) for n in range(16))
            return sum(terms)

        series = np.array([[coefficient(power, shift) for power in range(3)] for shift in (1, 2)])
        return cls(step, mortality.volatility**2 / 2, decay, series)

    def inflows(self, hazard: Array, expected_ratio: Array, rates: Array) -> Array:
        """By (cohort, tick): the constant gamma that gives cohorts their `expected_ratio`.

        It is an average of gamma's `rates` up to the tick, and hardly depends on age. `hazard` is by (tick, cohort).
        """
        slope, area = np.zeros((2, *expected_ratio.shape))
        for cohort, by_tick in enumerate(np.ascontiguousarray(hazard.T)):
            _shortfalls(self, by_tick, slope[cohort], area[cohort])
        inflows = np.divide(np.log(expected_ratio) - slope, area, out=np.zeros_like(area), where=area > 1e-100)
        return np.asarray(np.clip(inflows, np.minimum(rates, rates[0]), np.maximum(rates, rates[0])))


@kernel
def _shortfalls(model: Convexity, hazard: Array, slope: Array, area: Array) -> None:
    """Fill in, for survival to each tick, how far b and its integral fall short of those without volatility."""
    step, k = model.step, model.half_variance
    f0, f1, f2 = model.series[0, 0], model.series[0, 1], model.series[0, 2]
    g0, g1, g2 = model.series[1, 0], model.series[1, 1], model.series[1, 2]
    # The product so far is [[a, p], [k c, u]] with u = 1 + k v, which keeps its digits at any volatility.
    a, p, c, v, u = 1.0, 0.0, 0.0, 0.0, 1.0
    a0, p0, c0, v0, kept0 = 1.0, 0.0, 0.0, 0.0, 1.0 - model.decay * f0
    integral = np.zeros(len(hazard) + 1)
    slope[0] = area[0] = 0.0
    for tick in range(len(hazard)):
        mass = hazard[tick]
        q = k * step * mass
        f, g = f0 + q * (f1 + q * f2), g0 + q * (g1 + q * g2)
        kept = 1.0 + q * g - model.decay * f
        a, p = a * kept + p * (k * step * f), a * (f * mass) + p * (1.0 + q * g)
        c, v = c * kept + u * (step * f), v + c * (f * mass) + u * (step * g * mass)
        u = 1.0 + k * v
        a0, p0, c0, v0 = a0 * kept0, p0 + a0 * f0 * mass, c0 * kept0 + step * f0, v0 + (c0 * f0 + step * g0) * mass
        slope[tick + 1], area[tick + 1], integral[tick + 1] = p0 - p / u, v0, v
    for tick in range(len(integral)):
        u = max(1.0 + k * integral[tick], 1.0 + 1e-15)
        area[tick] -= integral[tick] * log(u) / (u - 1.0)


@kernel
def own_ratio(model: Convexity, hazard: Array, ratio: Array) -> None:
    """Replace `ratio`, which holds the life's `inflows`, by its expected survival over that at mean mortality."""
    slope, area = np.empty(len(ratio)), np.empty(len(ratio))
    _shortfalls(model, hazard, slope, area)
    for tick in range(len(ratio)):
        ratio[tick] = exp(min(slope[tick] + ratio[tick] * area[tick], 700.0))
