"""The Smith-Wilson curve, as EIOPA runs it."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np
from pydantic import Field

from esg.curves import CURVES, Curve
from esg.curves.instruments import Instruments, zero_rates
from esg.numerics import Array
from storage.faults import refuse
from storage.settings import Number, Settings

# Alpha is searched in millionths.
_GRID, _LOWEST, _STEP, _HIGHEST = 1_000_000, 50_000, 10_000, 2_000_000
_TOLERANCE = 1e-4


def _wilson(times: Array, dates: Array, alpha: float) -> Array:
    t = times[..., None]
    return np.asarray(
        alpha * np.minimum(t, dates) - (np.exp(-alpha * abs(t - dates)) - np.exp(-alpha * (t + dates))) / 2
    )


@CURVES.register
class SmithWilson(Curve):
    """P(t) = (1 + UFR)^-t (1 + sum of H(t, date) Qb), with Wilson's function H."""

    form: Literal["smith-wilson"] = "smith-wilson"
    ultimate_forward_rate: float
    alpha: float
    dates: tuple[float, ...]
    qb: tuple[float, ...]

    def _correction(self, times: Array) -> Array:
        # Summed without BLAS, so that a price does not depend on which others are asked for with it.
        return np.asarray((_wilson(np.asarray(times), np.array(self.dates), self.alpha) * self.qb).sum(axis=-1))

    def log_discount(self, times: Array) -> Array:
        return np.asarray(np.log1p(self._correction(times)) - math.log1p(self.ultimate_forward_rate) * times)

    def gap(self, time: float) -> float:
        """How far the instantaneous forward rate lies from its limit, at a time after the last date."""
        dates, alpha = np.array(self.dates), self.alpha
        slope = alpha * (np.exp(alpha * (dates - time)) - np.exp(-alpha * (dates + time))) / 2 @ np.array(self.qb)
        level = 1 + float(self._correction(np.array(time)))
        return float(abs(slope / level)) if level > 0 else math.inf

    def checked(self) -> SmithWilson:
        """The method does not keep prices positive by itself. Beyond the last date they move one way."""
        times = np.append(np.linspace(0, self.dates[-1], 1000), 1e4)
        if not (self._correction(times) > -1).all():
            raise refuse("the Smith-Wilson curve has prices below zero", "Check the quotes, or give a higher alpha.")
        return self


class SmithWilsonMethod(Settings):
    ultimate_forward_rate: Number = Field(gt=-0.02, lt=0.2)
    """Compounded yearly."""
    last_liquid_point: Number | None = Field(default=None, gt=0, le=150)
    """Longer quotes are left out. By default the longest quote."""
    convergence_point: Number | None = Field(default=None, gt=0, le=250)
    """Years from today. By default 40 after the last liquid point, and at least 60."""
    alpha: Number | None = Field(default=None, ge=0.01, le=2)
    """By default the lowest, from 0.05, that brings the forward rate within 1 bp of its limit at that point."""

    def converges_by(self, last_liquid_point: float) -> float:
        return self.convergence_point or max(last_liquid_point + 40, 60)

    def fit(self, instruments: Instruments) -> SmithWilson:
        if self.alpha is not None:
            return self._solve(instruments, self.alpha).checked()
        last = self.last_liquid_point or float(instruments.maturities[-1])
        point = self.converges_by(last)
        if point <= last:
            raise refuse(f"this must lie after the last liquid point, {last:g}", key="smith_wilson.convergence_point")

        def converges(millionths: int) -> bool:
            return self._solve(instruments, millionths / _GRID).gap(point) <= _TOLERANCE

        passing = next(filter(converges, range(_LOWEST, _HIGHEST, _STEP)), None)
        if passing is None:
            raise refuse(f"no alpha makes the curve converge by {point:g} years", "Set a later convergence_point.")
        failing = max(passing - _STEP, _LOWEST - 1)
        while passing - failing > 1:
            middle = (passing + failing) // 2
            passing, failing = (middle, failing) if converges(middle) else (passing, middle)
        return self._solve(instruments, passing / _GRID).checked()

    def adjusted(self, basic: SmithWilson, volatility_adjustment: float) -> SmithWilson:
        """The adjustment is added to the zero rates of the liquid years, which are then extrapolated anew."""
        if volatility_adjustment == 0:
            return basic
        last = self.last_liquid_point or basic.dates[-1]
        years = np.append(np.arange(1, last - 1e-9), last)
        return self.fit(Instruments.zero_bonds(years, zero_rates(basic, years) + volatility_adjustment))

    def _solve(self, instruments: Instruments, alpha: float) -> SmithWilson:
        dates, rate = instruments.dates, self.ultimate_forward_rate
        flows = (1 + rate) ** -dates[:, None] * instruments.payments
        system = flows.T @ _wilson(dates, dates, alpha) @ flows
        try:
            qb = flows @ np.linalg.solve(system, instruments.prices - flows.sum(axis=0))
        except np.linalg.LinAlgError:
            raise refuse("the maturities lie too close together for Smith-Wilson", "Set liquid_tenors.") from None
        return SmithWilson(ultimate_forward_rate=rate, alpha=alpha, dates=tuple(dates), qb=tuple(qb))
