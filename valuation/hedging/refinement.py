"""A basis that is fine enough for positions, which bend far more sharply than the reserve does."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from esg.numerics import Array, Indices
from valuation.regression.basis import Basis, Terms

_ALONG_RESERVE = (0.003, 0.02, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.93, 0.995)  # quantiles; the outer give widths
_ALONG_INDEX = (0.003, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 0.997)
_WIDE = 0.1  # the standard deviation, over the mean, from which a positive variable gets a bounded twin
_RIDGE = 1e-3


@dataclass(frozen=True, slots=True)
class _Bends:
    """Smooth kinks along one combination of some variables."""

    weights: Array
    places: Array
    widths: Array

    @classmethod
    def of(cls, weights: Array, variables: Array, quantiles: tuple[float, ...]) -> _Bends:
        along = weights @ variables
        edges = np.quantile(along, quantiles)[:, None]
        return cls(weights, edges[1:-1], np.maximum((edges[2:] - edges[:-2]) / 4, 0.01 * along.std()))

    def __call__(self, variables: Array) -> Array:
        return np.asarray(np.sqrt((self.weights @ variables - self.places) ** 2 + self.widths**2))


@dataclass(frozen=True, slots=True)
class Refined(Basis):
    """Adds x / (x + mean) for each wide positive variable x, which is like its log but bounded.

    Its bends lie along a first fit of the reserve, and along the best linear index of that in the bounded variables.
    """

    wide: Indices
    along_reserve: _Bends
    along_index: _Bends

    def terms(self, variables: Array) -> Terms:
        rough, twins = Basis.terms(self, variables), _twins(self, self.wide, variables)
        linear = 1 + int((self.scale > 0).sum())
        squares, cubes = linear + self.knots.shape[1], len(rough.positions)
        bends = self.along_reserve(rough.value), self.along_index(_bounded(self, self.wide, rough, twins))
        positions = np.vstack([rough.value[:linear], twins, *bends, rough.value[squares:cubes]])
        value = np.vstack([positions, rough.value[linear:squares], rough.value[cubes:]])
        return Terms(value, value[: len(positions)], rough.size)


def refined(basis: Basis, coefficients: Array, variables: Array) -> Basis:
    """From the reserve's `coefficients` in `basis`, and a pilot sample by (variable, path)."""
    rough = basis.terms(variables)
    reserve = coefficients @ rough.value
    if reserve.std() <= 1e-9 * np.abs(reserve).mean():
        return basis
    wide = np.flatnonzero((variables >= 0).all(axis=1) & (basis.scale > _WIDE * basis.centre))
    bounded = _bounded(basis, wide, rough, _twins(basis, wide, variables))
    centred = bounded - bounded.mean(axis=1, keepdims=True)
    products = centred @ centred.T
    index = np.linalg.solve(products * (1 + _RIDGE * np.eye(len(products))), centred @ reserve)
    weights = np.append(0.0, coefficients[1:])
    bends = (
        _Bends.of(weights / reserve.std(), rough.value, _ALONG_RESERVE),
        _Bends.of(index / reserve.std(), bounded, _ALONG_INDEX),
    )
    parts = {part.name: getattr(basis, part.name) for part in fields(Basis)}
    return Refined(**parts, wide=wide, along_reserve=bends[0], along_index=bends[1])


def _twins(basis: Basis, wide: Indices, variables: Array) -> Array:
    return np.asarray(variables[wide] / (np.abs(variables[wide]) + basis.centre[wide, None]) - 0.5)


def _bounded(basis: Basis, wide: Indices, rough: Terms, twins: Array) -> Array:
    """The variables that are kept, each wide one replaced by its twin."""
    kept = np.flatnonzero(basis.scale > 0)
    return np.vstack([rough.value[1 : 1 + len(kept)][~np.isin(kept, wide)], twins])
