"""Maps fixed payments to a few key maturities, so that any rates model prices them from a few bonds.

On a path, a bond's price over its forward price is a smooth function of maturity. It is
interpolated by a polynomial on each of a few panels, so the mapping is exact today. Where new
issues break that smoothness (`Economy.price_breaks`), the panels end at the breaks.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from esg.numerics import Array, Indices

_PANEL_ENDS = (3, 10, 25, 45, 70, 100, 130)  # years; prices bend most at the short end
_DEGREE = 7
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_FROM_NODES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))


@dataclass(frozen=True, slots=True)
class KeyMaturities:
    tenors: Array
    """In years."""
    weights: Array
    """Face amounts at the key maturities that are worth the same as 1 due after each tick, by (tick, key)."""

    @classmethod
    def of(cls, log_discount: Array, ticks_per_year: int, breaks: ArrayLike = ()) -> KeyMaturities:
        """`log_discount` is today's curve at each tick from the date of pricing to the last payment."""
        last = len(log_discount) - 1
        ends = np.union1d(_PANEL_ENDS, breaks) * ticks_per_year
        inner = np.union1d(np.floor(ends + 1e-6), np.ceil(ends - 1e-6)).astype(np.int64)
        edges = [0, *inner[(inner > 0) & (inner < last)].tolist(), last]

        def degree(start: int, end: int) -> int:
            """Breaks make many short panels, which need fewer keys."""
            short = np.size(breaks) and start >= _PANEL_ENDS[0] * ticks_per_year
            return min(2 + math.ceil((end - start) / ticks_per_year), _DEGREE) if short else _DEGREE

        panels = [(start, end, *_panel(end - start, degree(start, end))) for start, end in pairwise(edges)]
        keys = np.unique(np.concatenate([start + nodes for start, _, nodes, _ in panels]))
        weights = np.zeros((last + 1, len(keys)))
        for start, end, nodes, basis in panels:
            first = int(np.searchsorted(keys, start))
            forward = np.exp(log_discount[start : end + 1, None] - log_discount[start + nodes])
            weights[start : end + 1, first : first + len(nodes)] = basis * forward
        return cls(keys / ticks_per_year, weights)


def condensed(tenors: Array, values: Array, breaks: ArrayLike = ()) -> tuple[Array, Array]:
    """The same mapping for payments at any rising tenors: key tenors, and today's value of the payments at each."""
    keys, worth = [], []
    cuts = np.searchsorted(tenors, np.union1d(_PANEL_ENDS, breaks), side="right")
    for panel, amounts in zip(np.split(tenors, cuts), np.split(values, cuts), strict=True):
        if len(panel) <= _DEGREE + 1:
            keys.append(panel)
            worth.append(amounts)
            continue
        middle, half = (panel[-1] + panel[0]) / 2, (panel[-1] - panel[0]) / 2
        keys.append(middle + half * _NODES)
        worth.append(amounts @ chebyshev.chebvander((panel - middle) / half, _DEGREE) @ _FROM_NODES)
    return np.concatenate(keys), np.concatenate(worth)


@functools.lru_cache(maxsize=512)
def _panel(length: int, degree: int) -> tuple[Indices, Array]:
    """Chebyshev points rounded to ticks, and their Lagrange polynomials at every tick."""
    ticks = np.arange(length + 1)
    points = np.round(length * (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2).astype(np.int64)
    nodes = ticks if length <= 2 * degree else points
    basis = np.ones((length + 1, len(nodes)))
    for column, node in enumerate(nodes):
        others = np.delete(nodes, column)
        basis[:, column] = np.prod((ticks[:, None] - others) / (node - others), axis=1)
    return nodes, basis
