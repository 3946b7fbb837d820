"""Value at risk and tail conditional expectation from exact order statistics. Larger values are worse."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, ndtri

from esg.numerics import Array

_NORMAL = float(ndtri(0.975))
_EXTREMES = 10  # values from which the tail's scale is judged


@dataclass(frozen=True, slots=True)
class TailEstimate:
    """With a 95% interval. A bound is None where the sample is too small to give one."""

    value: float
    standard_error: float
    low: float | None
    high: float | None

    def widened(self, error: float) -> TailEstimate:
        """With a further independent error."""

        def bound(old: float | None, side: int) -> float | None:
            return None if old is None else self.value + side * math.hypot(old - self.value, _NORMAL * error)

        both = math.hypot(self.standard_error, error)
        return TailEstimate(self.value, both, bound(self.low, -1), bound(self.high, 1)) if error else self


def quantile_rank(count: int, level: float) -> int:
    """From 0, among sorted values."""
    return max(math.ceil(count * level - 1e-9), 1) - 1


def value_at_risk(sample: Array, level: float) -> TailEstimate:
    """The `level` quantile of independent values, with a distribution-free interval."""
    ordered, count = np.sort(sample), len(sample)
    value = float(ordered[rank := quantile_rank(count, level)])
    lower, upper = np.searchsorted(bdtr(np.arange(count + 1), count, level), [0.025, 0.975])
    low = float(ordered[lower - 1]) if lower > 0 else None
    high = float(ordered[upper]) if upper < count else None
    halves = [abs(bound - value) for bound in (low, high) if bound is not None] or [float(np.ptp(ordered))]
    error = sum(halves) / len(halves) / _NORMAL
    if rank == count - 1:
        error = max(error, _error_of_extreme(ordered, 1 - level))
    elif rank == 0:
        error = max(error, _error_of_extreme(-ordered[::-1], level))
    return TailEstimate(value, error, low, high)


def _error_of_extreme(ordered: Array, beyond: float) -> float:
    """The root mean square error of the largest value as the quantile that a share `beyond` exceeds.

    The sample says nothing of what lies beyond it, so the tail is taken to go on exponentially.
    """
    largest = ordered[-1 - min(len(ordered) // 2, _EXTREMES) :]
    scale = float((largest - largest[0]).sum()) / max(len(largest) - 1, 1)
    return scale * math.hypot(math.pi / math.sqrt(6), math.log(len(ordered) * beyond) + np.euler_gamma)


def tail_expectation(sample: Array, level: float) -> TailEstimate:
    """The mean of the worst 1 - `level`, in a form that stays right when values are tied."""
    threshold = value_at_risk(sample, level)
    excess = np.maximum(sample - threshold.value, 0.0) / (1 - level)
    value = threshold.value + float(excess.mean())
    error = float(excess.std(ddof=1)) / math.sqrt(len(sample))
    if threshold.high is None:
        return TailEstimate(value, max(error, threshold.standard_error), None, None)
    return TailEstimate(value, error, value - _NORMAL * error, value + _NORMAL * error)
