"""The curves that affine short-rate models imply. A price is exp(A - B . state)."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from esg.curves import CURVES, Curve
from esg.numerics import Array
from esg.numerics.decay import decayed


@CURVES.register
class SquareRootCurve(Curve):
    """Of the short rate dr = a (g - r) dt + s sqrt(r) dW."""

    form: Literal["cir"] = "cir"
    short_rate: float
    mean_reversion: float
    long_run_mean: float
    volatility: float

    def coefficients(self, tenor: Array) -> tuple[Array, Array]:
        """A and B, in a form that holds as a or s goes to 0."""
        a, s = self.mean_reversion, self.volatility
        h = math.sqrt(a**2 + 2 * s**2)
        span = decayed(h, tenor)
        if h < 1e-100:
            return np.zeros_like(span), span
        x = s**2 * span / (h + a)
        ratio = np.divide(-np.log1p(-x), x, out=np.ones_like(x), where=x > 0)
        return -2 * a * self.long_run_mean / (h + a) * (tenor - ratio * span), span / (1 - x)

    def log_discount(self, times: Array) -> Array:
        intercept, slope = self.coefficients(times)
        return intercept - slope * self.short_rate


@CURVES.register
class YearlyAffineCurve(Curve):
    """Of the one-year log rate constant + weights . Y, where Y' = drift + persistence Y + volatility e.

    Within a year money grows at the rate fixed at its start, which prices fractional maturities.
    """

    form: Literal["yearly-affine"] = "yearly-affine"
    start: tuple[float, ...]
    drift: tuple[float, ...]
    persistence: tuple[float, ...]
    volatility: tuple[float, ...]
    weights: tuple[float, ...]
    constant: float = 0.0

    def coefficients(self, tenor: Array) -> tuple[Array, list[Array]]:
        """A, and B for each factor."""
        tenor = np.maximum(tenor, 0.0)
        years = np.floor(tenor).astype(np.int64)
        part = tenor - years
        intercept, slopes = -self.constant * tenor, []
        for b, phi, g, w in zip(self.drift, self.persistence, self.volatility, self.weights, strict=True):
            last = w * phi ** np.arange(years.max(initial=0) + 1)
            whole = np.cumsum(last) - last
            # B(n + part) = whole[n] + part last[n], so each year adds to A a quadratic in `part`.
            terms = np.array([(g**2 * whole / 2 - b) * whole, (g**2 * whole - b) * last, (g * last) ** 2 / 2])
            sums = (np.cumsum(terms, axis=1) - terms)[:, years]
            intercept = intercept + sums[0] + part * (sums[1] + part * sums[2])
            slopes.append(whole[years] + part * last[years])
        return intercept, slopes

    def log_price(self, tenor: Array, state: list[Array]) -> Array:
        intercept, slopes = self.coefficients(tenor)
        return intercept - sum(slope * level for slope, level in zip(slopes, state, strict=True))

    def log_discount(self, times: Array) -> Array:
        return self.log_price(times, [np.asarray(level) for level in self.start])


def log_shift(curve: Curve, own: Curve, time: Array, tenor: Array | float) -> Array | float:
    """What to add to a model's log price so that it fits `curve` in place of its `own`."""
    if curve == own:
        return 0.0
    end = time + tenor
    return curve.log_discount(end) - own.log_discount(end) - (curve.log_discount(time) - own.log_discount(time))
