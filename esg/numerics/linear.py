"""Weighted sums of arrays by (row, path), their running totals and their exponentials, each in one pass.

A path's result is rounded alike in a block of any size, which a matrix product would not promise.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from esg.numerics import Array, read_only
from esg.numerics.compiled import inlined, kernel
from esg.numerics.elementary import exp, multiply_add
from esg.numerics.loops import across
from esg.numerics.memory import aligned_array

ByRow: TypeAlias = Array | float
"""One number, or one for each row."""
Term: TypeAlias = tuple[ByRow, Array]
"""A weight, and values by (row, path). A single row of values stands for all."""

_AT_ONCE = 4  # terms that are read side by side, which memory serves faster than one after another
_SLOTS = 2 * _AT_ONCE  # terms are padded to a multiple of this, since each length of a tuple is compiled anew
_ONE = read_only(np.ones((1, 1)))


def combination(terms: Sequence[Term], constant: ByRow = 0.0) -> Array:
    """constant + sum of weight x values."""
    return _evaluate(terms, constant)


def exponential(terms: Sequence[Term], constant: ByRow = 0.0) -> Array:
    """exp(constant + sum of weight x values)."""
    return _evaluate(terms, constant, exponentiate=True)


def autoregression(terms: Sequence[Term], persistence: float, constant: ByRow = 0.0, start: float = 0.0) -> Array:
    """By (date, path): x' = persistence x + constant + sum of weight x values, where the rows are steps."""
    return _evaluate(terms, constant, persistence, start)


def compounded(terms: Sequence[Term], constant: ByRow = 0.0, multiplier: Array = _ONE) -> Array:
    """By (date, path): a level from 1 with the log growth constant + sum of weight x values, times `multiplier`."""
    return _evaluate(terms, constant, 1.0, 0.0, exponentiate=True, multiplier=multiplier)


def affine_price(intercept: Array, slopes: Sequence[Array], states: Sequence[Array]) -> Array:
    """exp(intercept - sum of slope x state), for any shapes that broadcast."""
    by_row = all(np.shape(part)[1:] == (1,) or not np.ndim(part) for part in (intercept, *slopes))
    if by_row and all(np.ndim(state) == 2 and state.shape[1] == states[0].shape[1] for state in states):
        return exponential([(-slope, state) for slope, state in zip(slopes, states, strict=True)], intercept)
    return np.exp(intercept - sum(slope * state for slope, state in zip(slopes, states, strict=True)))


def _evaluate(
    terms: Sequence[Term],
    constant: ByRow,
    persistence: float | None = None,
    start: float = 0.0,
    *,
    exponentiate: bool = False,
    multiplier: Array = _ONE,
) -> Array:
    """With a `persistence`, the result has a row for the start before those of the steps."""
    by_row = [np.asarray(weight).ravel() for weight in (constant, *(weight for weight, _ in terms))]
    values = [read_only(values) for _, values in terms]
    (rows,) = {len(part) for part in (*by_row, *values)} - {1} or {1}
    (paths,) = {part.shape[1] for part in values}
    weights = np.zeros((1 + len(terms) + -len(terms) % _AT_ONCE, rows))
    for number, weight in enumerate(by_row):
        weights[number] = weight
    result = aligned_array(rows + (persistence is not None), paths)
    assert multiplier is _ONE or multiplier.shape in (result.shape, (len(result), 1))
    padded = (*values, *values[-1:] * (-len(values) % _SLOTS))
    recursion = float(persistence or 0.0), float(start)
    _fill(result, weights, padded, recursion, exponentiate, read_only(multiplier))
    return result


_Part: TypeAlias = tuple[float, Array]
_Group: TypeAlias = tuple[float, float, _Part, _Part, _Part, _Part]
"""For one row: what multiplies the total so far, a constant, and four terms."""


@inlined
def _add(path: int, total: Array, group: _Group) -> None:
    kept, constant, (a, first), (b, second), (c, third), (d, fourth) = group
    added = multiply_add(b, second[path], multiply_add(a, first[path], constant))
    added = multiply_add(d, fourth[path], multiply_add(c, third[path], added))
    total[path] = multiply_add(kept, total[path], added) if kept else added


@inlined
def _add_and_copy(path: int, total: Array, group: _Group, result: Array) -> None:
    _add(path, total, group)
    result[path] = total[path]


@inlined
def _add_and_grow(path: int, total: Array, group: _Group, result: Array, multiplier: Array) -> None:
    _add(path, total, group)
    result[path] = exp(total[path]) * multiplier[path]


@kernel
def _fill(
    result: Array,
    weights: Array,
    values: tuple[Array, ...],
    recursion: tuple[float, float],
    exponentiate: bool,
    multiplier: Array,
) -> None:
    """The work is `inlined`, where taking a row of an array costs no reference count."""
    _fill_rows(result, weights, values, recursion, exponentiate, multiplier, np.empty((2, result.shape[1])))


@inlined
def _fill_rows(
    result: Array,
    weights: Array,
    values: tuple[Array, ...],
    recursion: tuple[float, float],
    exponentiate: bool,
    multiplier: Array,
    scratch: Array,
) -> None:
    """`weights` is by (term, row), after the constant. Each row is summed in `total`, which stays in the cache."""
    (persistence, start), paths, rows = recursion, result.shape[1], weights.shape[1]
    total, spread, first = scratch[0], scratch[1], len(result) - rows
    for path in range(paths):
        total[path], spread[path] = start, multiplier[0, min(path, multiplier.shape[1] - 1)]
        if first:
            result[0, path] = exp(start) * spread[path] if exponentiate else start
    for row in range(rows):
        if multiplier.shape[1] < paths and len(multiplier) > 1:
            scale = multiplier[first + row, 0]
            for path in range(paths):
                spread[path] = scale
        by_path = multiplier[first + row] if multiplier.shape == result.shape else spread
        for term in range(0, len(weights) - 1, _AT_ONCE):
            kept, constant = (1.0, 0.0) if term else (persistence, weights[0, row])
            a = weights[term + 1, row], values[term][row % len(values[term])]
            b = weights[term + 2, row], values[term + 1][row % len(values[term + 1])]
            c = weights[term + 3, row], values[term + 2][row % len(values[term + 2])]
            d = weights[term + 4, row], values[term + 3][row % len(values[term + 3])]
            group = (kept, constant, a, b, c, d)
            if term + _AT_ONCE < len(weights) - 1:
                across(paths, _add, (total, group))
            elif exponentiate:
                across(paths, _add_and_grow, (total, group, result[first + row], by_path))
            else:
                across(paths, _add_and_copy, (total, group, result[first + row]))
