"""Andersen's (2008) quadratic-exponential steps of a square-root process, each from one normal."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from esg.numerics import Array
from esg.numerics.compiled import inlined, kernel
from esg.numerics.decay import decayed
from esg.numerics.elementary import log, normal_probability
from esg.numerics.loops import STRIDE, across
from esg.numerics.memory import aligned_array

Line: TypeAlias = tuple[float, float]
"""The intercept and the slope of a function of x."""

_SWITCH = 1.5  # of the next x's variance over its squared mean; beyond it, the next x is 0 or exponential
_TINY = 1e-300


@dataclass(frozen=True, slots=True)
class SquareRootPaths:
    state: Array
    """x by (date, path)."""
    surprise: Array
    """By (step, path): weight x' - log E[exp(weight x')], whose exponential has a mean of exactly 1."""
    shifts: Array
    """By (step, path), what was taken from each draw to reach another mean reversion. Empty without one."""


def square_root_paths(
    shock: Array,
    step: float,
    *,
    start: float,
    mean_reversion: float,
    long_run_mean: float,
    volatility: float,
    weight: float,
    drifting: float | None = None,
) -> SquareRootPaths:
    """dx = a (g - x) dt + volatility sqrt(x) dW, with each step's mean and variance exact and x never negative.

    With `drifting`, draws are shifted so that a step's mean is that of this mean reversion, with the same a g.
    """
    pull = mean_reversion * long_run_mean

    def mean_with(reversion: float) -> Line:
        return pull * float(decayed(reversion, step)), math.exp(-reversion * step)

    mean, spread = mean_with(mean_reversion), volatility**2 * float(decayed(mean_reversion, step))
    target = mean if drifting is None else mean_with(drifting)
    steps, paths = shock.shape
    state, surprise = aligned_array(steps + 1, paths), aligned_array(steps, paths)
    shifts = np.empty((0 if drifting is None else steps, paths))
    state[0] = start
    variance, gap = (spread * mean[0] / 2, spread * mean[1]), (target[0] - mean[0], target[1] - mean[1])
    _step(state, surprise, shifts, shock, mean, variance, gap, float(weight))
    return SquareRootPaths(state, surprise, shifts)


@inlined
def _at(line: Line, x: float) -> float:
    return line[0] + line[1] * x


@inlined
def _near_zero(mean: float, variance: float) -> bool:
    return variance > _SWITCH * mean * mean


@inlined
def _squares(mean: float, variance: float) -> tuple[float, float]:
    """The c and s for which (sqrt(c) + sqrt(s) normal)^2 has this mean and variance."""
    centre = math.sqrt(max(mean * mean - 0.5 * variance, 0.0))
    return centre, 0.5 * variance / max(mean + centre, _TINY)


@inlined
def _shift(path: int, shift: Array, now: Array, mean: Line, variance: Line, gap: Line) -> None:
    m, v, wanted = _at(mean, now[path]), _at(variance, now[path]), _at(gap, now[path])
    centre, spread = _squares(m, v)
    roots = (math.sqrt(centre) + math.sqrt(max(centre + wanted, 0.0))) * math.sqrt(spread)
    near = _near_zero(m, v)
    shift[path] = -(wanted if near else max(wanted, -centre)) / max(math.sqrt(v) if near else roots, _TINY)


@inlined
def _quadratic(
    path: int, after: Array, surprise: Array, now: Array, draws: Array, mean: Line, variance: Line, weight: float
) -> None:
    centre, spread = _squares(_at(mean, now[path]), _at(variance, now[path]))
    value = max(centre + draws[path] * (2.0 * math.sqrt(centre * spread) + spread * draws[path]), 0.0)
    damping = 1.0 - 2.0 * weight * spread
    after[path], surprise[path] = value, weight * (value - centre / damping) + 0.5 * log(damping)


@inlined
def _exponential(
    path: int, after: Array, surprise: Array, now: Array, draws: Array, mean: Line, variance: Line, weight: float
) -> None:
    m = _at(mean, now[path])
    size = (_at(variance, now[path]) + m * m) / max(2.0 * m, _TINY)
    odds = m / (size * max(normal_probability(-draws[path]), _TINY))
    value = size * log(odds) if odds > 1.0 else 0.0
    after[path], surprise[path] = value, weight * value - log(1.0 + weight * m / (1.0 - weight * size))


@kernel
def _step(
    state: Array, surprises: Array, shifts: Array, shock: Array, mean: Line, variance: Line, gap: Line, weight: float
) -> None:
    """All paths take the quadratic step. The few near zero are then packed together, and take the other."""
    steps, paths = shock.shape
    draws, places, packed = np.empty(paths), np.empty(paths, np.uint64), np.zeros((4, paths + STRIDE))
    packed_after, packed_surprise, packed_now, packed_draws = packed[0], packed[1], packed[2], packed[3]
    reaches_zero = _near_zero(mean[0], variance[0]) or not mean[0]  # the ratio falls as x rises
    for step in range(steps):
        now, after, surprise, normal = state[step], state[step + 1], surprises[step], shock[step]
        if len(shifts):
            shift = shifts[step]
            across(paths, _shift, (shift, now, mean, variance, gap))
            for path in range(paths):
                draws[path] = normal[path] - shift[path]
            normal = draws
        across(paths, _quadratic, (after, surprise, now, normal, mean, variance, weight))
        count = 0
        for path in range(paths if reaches_zero else 0):
            places[np.uint64(count)] = path
            count += _near_zero(_at(mean, now[path]), _at(variance, now[path]))
        for number in range(count):
            packed_now[number], packed_draws[number] = now[places[number]], normal[places[number]]
        padded = -(-count // STRIDE) * STRIDE
        across(padded, _exponential, (packed_after, packed_surprise, packed_now, packed_draws, mean, variance, weight))
        for number in range(count):
            after[places[number]], surprise[places[number]] = packed_after[number], packed_surprise[number]
