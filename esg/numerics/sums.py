"""Running sums and products over time, and sums over paths."""

from __future__ import annotations

import numpy as np

from esg.numerics import Array, read_only
from esg.numerics.compiled import inlined, kernel
from esg.numerics.elementary import to_bits
from esg.numerics.loops import STRIDE, across

_INFINITY = np.uint64(0x7FF << 53)


@inlined
def _add(path: int, after: Array, before: Array, change: Array) -> None:
    after[path] = before[path] + change[path]


@inlined
def _roll(path: int, after: Array, before: Array, cost: Array, proceeds: Array) -> None:
    after[path] = before[path] * (proceeds[path] / cost[path])


@kernel
def running_sum(increments: Array) -> Array:
    """From increments by (step, path) to levels by (date, path) that start at 0."""
    steps, paths = increments.shape
    levels = np.empty((steps + 1, paths))
    levels[0] = 0.0
    for step in range(steps):
        across(paths, _add, (levels[step + 1], levels[step], increments[step]))
    return levels


@kernel
def rolled_over(bought: Array, sold: Array) -> Array:
    """What 1 grows to in an asset that is bought at each date and sold at the next. All are by (date, path)."""
    levels = np.empty(bought.shape)
    levels[0] = 1.0
    for step in range(len(levels) - 1):
        across(bought.shape[1], _roll, (levels[step + 1], levels[step], bought[step], sold[step + 1]))
    return levels


@inlined
def _add_deviation(lane: int, sums: Array, squares: Array, values: Array, first: int, centre: float) -> None:
    deviation = values[np.uint64(first + lane)] - centre
    sums[lane] += deviation
    squares[lane] += deviation * deviation


@inlined
def _deviations(values: Array, centre: float, sums: Array, squares: Array) -> tuple[float, float]:
    """Their sum and the sum of their squares. Lanes of a fixed number keep the order of adding the same everywhere."""
    for lane in range(STRIDE):
        sums[lane] = squares[lane] = 0.0
    for first in range(0, len(values), STRIDE):
        across(min(STRIDE, len(values) - first), _add_deviation, (sums, squares, values, first, centre))
    total = square = 0.0
    for lane in range(STRIDE):
        total, square = total + sums[lane], square + squares[lane]
    return total, square


@kernel
def means_and_squares(values: Array) -> tuple[Array, Array]:
    """Of each row: the mean, and the sum of squared deviations from it."""
    means, spreads, sums, squares = np.empty(len(values)), np.empty(len(values)), np.empty(STRIDE), np.empty(STRIDE)
    for number in range(len(values)):
        row = values[number]
        # Measured from the first value, so that a constant has exactly its value and no error.
        means[number] = row[0] + _deviations(row, row[0], sums, squares)[0] / len(row)
        spreads[number] = _deviations(row, means[number], sums, squares)[1]
    return means, spreads


def all_finite(values: Array) -> bool:
    return _all_finite(read_only(values).ravel())


@kernel
def _all_finite(values: Array) -> bool:
    largest = np.uint64(0)
    for place in range(len(values)):
        largest = max(largest, to_bits(values[place]) << np.uint64(1))  # without its sign
    return bool(largest < _INFINITY)
