"""Values expressed as margins on the rate at which best-estimate profits are discounted."""

from __future__ import annotations

import numpy as np
import scipy

from esg.numerics import Array

_RATES = np.linspace(-0.2, 1.0, 481)


def implied_rate(profits: Array, values: Array) -> Array | None:
    """The continuous rate that discounts the `profits` of years 0, 1, ... to the mean of `values`.

    It is given by path, to first order, so that its mean is the rate and a standard error follows. None unless there
    is exactly one rate at which more discounting lowers the value.
    """
    years, level = np.arange(len(profits)), float(values.mean())

    def excess(rate: float) -> float:
        return float(np.exp(-rate * years) @ profits - level)

    above = np.array([excess(rate) > 0 for rate in _RATES])
    crossings = np.flatnonzero(above[:-1] & ~above[1:])
    if len(crossings) != 1:
        return None
    rate = scipy.optimize.brentq(excess, _RATES[crossings[0]], _RATES[crossings[0] + 1], xtol=1e-14)
    return np.asarray(rate - (values - level) / (years * np.exp(-rate * years) @ profits))


def discount_margins(
    profits: Array, short_rate: float, base: Array, intrinsic: float, time_value: Array, cost_of_capital: Array
) -> dict[str, Array] | None:
    """What each deduction adds to the rate, from the one-year rate on, by path. None if a level has no rate."""
    deductions: dict[str, Array | float] = {
        "term": 0.0,
        "intrinsic": intrinsic,
        "time_value": time_value,
        "cost_of_capital": cost_of_capital,
    }
    margins, level, before = {}, base, np.full(len(base), short_rate)
    for name, deduction in deductions.items():
        level = level - deduction
        rate = implied_rate(profits, level)
        if rate is None:
            return None
        margins[name], before = rate - before, rate
    return margins
