"""The instruments that a curve is built from, and the bootstrap."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from esg.curves import Curve
from esg.curves.basic import Tabulated
from esg.numerics import Array
from storage.faults import refuse

_DECIMALS = 9
"""Payment dates that agree to so many decimals are the same date."""


@dataclass(frozen=True, slots=True)
class Instruments:
    """Fixed payments with their prices today, in rising order of maturity."""

    dates: Array
    payments: Array
    """By (date, instrument)."""
    prices: Array
    maturities: Array

    @classmethod
    def zero_bonds(cls, maturities: ArrayLike, rates: ArrayLike) -> Instruments:
        """From zero rates, compounded yearly."""
        dates = np.asarray(maturities, np.float64)
        return cls(dates, np.eye(len(dates)), (1 + np.asarray(rates, np.float64)) ** -dates, dates)

    @classmethod
    def par_swaps(cls, maturities: ArrayLike, rates: ArrayLike, coupons_per_year: int = 1) -> Instruments:
        """Each fixed leg with its principal is worth 1. Coupons count back from the end, so the first may be short."""
        ends, period = np.asarray(maturities, np.float64), 1 / coupons_per_year
        schedules = [(end - period * np.arange(math.ceil(end / period - 1e-9)))[::-1] for end in ends]
        every = np.concatenate(schedules)
        rounded, first = np.unique(every.round(_DECIMALS), return_index=True)
        payments = np.zeros((len(rounded), len(ends)))
        for number, (schedule, rate) in enumerate(zip(schedules, np.asarray(rates, np.float64), strict=True)):
            rows = np.searchsorted(rounded, schedule.round(_DECIMALS))
            payments[rows, number] = rate * np.diff(schedule, prepend=0.0)
            payments[rows[-1], number] += 1
        return cls(every[first], payments, np.ones(len(ends)), ends)


def bootstrap(instruments: Instruments) -> Tabulated:
    """The curve that reprices every instrument, with a constant forward rate between their maturities."""
    knots, logs = [0.0], [0.0]
    for payments, price, end in zip(instruments.payments.T, instruments.prices, instruments.maturities, strict=True):
        dates, amounts = instruments.dates[payments != 0], payments[payments != 0]
        values = amounts * np.exp(np.interp(dates, knots, logs))
        forward = _forward(values, np.maximum(dates - knots[-1], 0.0), price, end)
        logs.append(logs[-1] - forward * (end - knots[-1]))
        knots.append(float(end))
    return Tabulated(maturities=tuple(knots[1:]), prices=tuple(np.exp(logs[1:])))


def _forward(values: Array, spans: Array, price: float, maturity: float) -> float:
    from scipy.optimize import brentq

    def excess(forward: float) -> float:
        return float(values @ np.exp(-forward * spans) - price)

    if not excess(-0.5) > 0 > excess(1.0):
        problem = f"no forward rate from -50% to 100% fits the quote at {maturity:g} years"
        raise refuse(problem, "Check it and the quote before it.")
    return float(brentq(excess, -0.5, 1.0, xtol=1e-16, rtol=1e-15))


def zero_rates(curve: Curve, maturities: ArrayLike) -> Array:
    """Compounded yearly."""
    times = np.asarray(maturities, np.float64)
    return np.asarray(np.expm1(-np.log(curve.discount(times)) / times))
