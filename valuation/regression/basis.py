"""The functions of the state on which a reserve is regressed at one date."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from esg.numerics import Array

_CONSTANT = 1e-6  # of its size: a variable that moves less is rounding
_RARE = 0.02  # a variable that moves on a smaller share of the paths has too few to be fitted on
_LEAST_VARIANCE = 0.02  # of a principal direction that gets curvature
_QUADRATIC, _CUBIC = 4, 3  # directions
_KNOTS = (0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99)  # quantiles; the outer two only give widths
_RADIUS = 4.0  # standard deviations, beyond which curvature fades
_TREND_RIDGE = 0.05
_RIDGE = 1e-8


@dataclass(frozen=True, slots=True)
class Terms:
    """By (term, path)."""

    value: Array
    positions: Array
    """The first rows of `value`."""
    size: Array
    """By path: 1 at the centre, and proportional to the distance far from it. Residuals are divided by it."""


@dataclass(frozen=True, slots=True)
class Basis:
    """Linear in every variable, with smooth bends along the trend, and squares and cubes in the principal directions.

    The last are divided by powers of the size, so that far from the centre every term grows linearly.
    """

    centre: Array
    scale: Array
    """By variable; 0 for one that is left out."""
    directions: Array
    """By (direction, variable that is kept)."""
    trend: Array
    """The combination of the variables that best explains the reserve."""
    knots: Array
    """By (place along the trend and width, knot)."""

    @classmethod
    def of(cls, variables: Array, outgo: Array) -> Basis:
        """From a pilot sample by (variable, path), and each path's later outgo."""
        centre, scale = variables.mean(axis=1), variables.std(axis=1)
        low, high = np.quantile(variables, (_RARE, 1 - _RARE), axis=1)
        scale[np.minimum(scale, high - low) <= _CONSTANT * np.abs(centre) + 1e-12] = 0.0
        standard = _standardised(variables, centre, scale)
        size = _size(standard)
        covariance = (standard / size) @ (standard / size).T / len(size)
        variances, vectors = np.linalg.eigh(covariance)
        kept = np.flatnonzero(variances > _LEAST_VARIANCE)[::-1][:_QUADRATIC]
        slopes = standard / size**2 @ (outgo - np.average(outgo, weights=size**-2)) / len(size)
        trend = np.asarray(np.linalg.solve(covariance + _TREND_RIDGE * np.eye(len(standard)), slopes), np.float64)
        spread = float((trend @ standard).std())
        trend = trend / spread if spread else trend
        edges = np.quantile(trend @ standard, _KNOTS)
        knots = np.array([edges[1:-1], np.maximum((edges[2:] - edges[:-2]) / 4, 0.01)])
        directions = (vectors[:, kept] / np.sqrt(variances[kept])).T
        return cls(centre, scale, directions, trend, knots if spread else knots[:, :0])

    def terms(self, variables: Array) -> Terms:
        standard = _standardised(variables, self.centre, self.scale)
        size = _size(standard)
        bounded = self.directions @ standard / size
        squares = [a * b * size for a, b in combinations_with_replacement(bounded, 2)]
        cubes = [a * b * c * size for a, b, c in combinations_with_replacement(bounded[:_CUBIC], 3)]
        bends = np.sqrt((self.trend @ standard - self.knots[0, :, None]) ** 2 + self.knots[1, :, None] ** 2)
        value = np.array([np.ones(len(size)), *standard, *bends, *squares, *cubes])
        return Terms(value, value[: len(value) - len(cubes)], size)


def _standardised(variables: Array, centre: Array, scale: Array) -> Array:
    kept = scale > 0
    return np.asarray((variables[kept] - centre[kept, None]) / scale[kept, None])


def _size(standard: Array) -> Array:
    return np.asarray(np.sqrt(1 + np.square(standard).sum(axis=0) / (_RADIUS**2 * max(len(standard), 1))))


def solve(products: Array, moments: Array) -> Array:
    """Normal equations X X' b = X Y', by (term, target). A slight ridge settles terms that repeat each other."""
    norms = np.sqrt(np.diag(products))
    norms = np.where(norms > 0, norms, 1.0)[:, None]
    ridge = _RIDGE * np.diag(np.arange(len(products)) > 0)
    return np.asarray(np.linalg.solve(products / (norms * norms.T) + ridge, moments / norms) / norms)
