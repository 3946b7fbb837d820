"""Value at risk and tail conditional expectation from exact order statistics. Larger values are worse."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, ndtri

from esg.numerics import Array

_NORMAL = float(ndtri(0.975))


@dataclass(frozen=True, slots=True)
class TailEstimate:
    """With a 95% interval. A bound is None where the sample is too small to give one."""

    value: float
    standard_error: float
    low: float | None
    high: float | None


def value_at_risk(sample: Array, level: float) -> TailEstimate:
    """The `level` quantile of independent values, with a distribution-free interval."""
    ordered, count = np.sort(sample), len(sample)
    value = float(ordered[max(math.ceil(count * level - 1e-9), 1) - 1])
    lower, upper = np.searchsorted(bdtr(np.arange(count + 1), count, level), [0.025, 0.975])
    low = float(ordered[lower - 1]) if lower > 0 else None
    high = float(ordered[upper]) if upper < count else None
    halves = [abs(bound - value) for bound in (low, high) if bound is not None] or [float(np.ptp(ordered))]
    return TailEstimate(value, sum(halves) / len(halves) / _NORMAL, low, high)


def tail_expectation(sample: Array, level: float) -> TailEstimate:
    """The mean of the worst 1 - `level`, in a form that stays right when values are tied."""
    threshold = value_at_risk(sample, level)
    excess = np.maximum(sample - threshold.value, 0.0) / (1 - level)
    value = threshold.value + float(excess.mean())
    error = float(excess.std(ddof=1)) / math.sqrt(len(sample))
    if threshold.high is None:
        return TailEstimate(value, max(error, threshold.standard_error), None, None)
    return TailEstimate(value, error, value - _NORMAL * error, value + _NORMAL * error)
