"""Best-estimate prices and hedges beyond the longest traded bond (MacKay and Wuethrich 2015).

Next year's value is regressed on the traded bonds under the real-world measure; the portfolio's cost is this
year's value. A value is a sum of terms w exp(-u . y) in the state y, and each year splits a term into one for each
bond. In place of the terms, whose number explodes, the recursion keeps the moments M[a] = sum of w (u - c)^a.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy
from scipy.special import comb, factorial

from esg.models.discrete_vasicek import DiscreteVasicek
from esg.numerics import Array, Indices
from storage.faults import refuse

_WANTED = 1e-10  # the change in yield from one degree to the next
_ACCEPTED = 1e-8  # where no degree does better
_ROUNDING = 1e-5  # changes below this that grow again are rounding errors
_MOST_MOMENTS = 1900
_HIGHEST_DEGREE = 30


class Recursion:
    """Moments up to a degree, for every term up to `horizon` years. They depend on neither the date nor the state."""

    def __init__(self, model: DiscreteVasicek, traded: Sequence[int], horizon: int, degree: int) -> None:
        self.traded, self.longest, self.horizon = tuple(traded), traded[-1], horizon
        self._drift, self._volatility = np.array(model.drift), np.array(model.volatility)
        self._persistence = np.array(model.real_world_persistence)
        self._intercepts, slopes = model.own_curve().coefficients(np.arange(max(horizon, self.longest) + 1.0))
        self._slopes = np.transpose(slopes)
        self._centre = (self._slopes[self.longest] + self._slopes[-1]) / 2
        self._powers = powers = _multi_indices(len(model.start), degree)
        self._factorials = factorial(powers).prod(axis=1)
        self._next_year = self._slopes[np.array(traded) - 1]
        self._offsets = 1 + np.array(model.risk_slopes) * self._volatility * self._next_year

        # The bonds' covariance matrix is design' design. Forming it would square a condition number that is huge.
        self._norms = ((self._volatility**powers).prod(axis=1) / np.sqrt(self._factorials))[1:, None]
        self._design = np.linalg.qr(self._norms * self._monomials(self._next_year[1:].T)[1:])
        shares = self._regress(self._shift(self._centre, np.ones_like(self._centre))[1:], np.eye(len(powers))[0])
        growth = self._product(self._growth_series(degree))
        moments = np.exp(self._intercepts[self.longest]) * self._monomials(self._slopes[self.longest] - self._centre)
        steps = [
            self._shift(offset + (self._persistence - 1) * self._centre, self._persistence)
            @ self._product(growth.T @ share)
            for offset, share in zip(self._offsets, shares, strict=True)
        ]
        self.moments = np.zeros((horizon + 1, len(traded), len(powers)))
        """By (term, bond, multi-index), for terms beyond the longest bond; 0 for the others."""
        for term in range(self.longest + 1, horizon + 1):
            self.moments[term] = [step @ moments for step in steps]
            moments = self.moments[term].sum(axis=0)

    def basis(self, state: Array) -> Array:
        """By (multi-index, path) for a state by (factor, path): moments times this are money."""
        return np.asarray(self._monomials(-state) / self._factorials[:, None] * np.exp(-self._centre @ state))

    def gradient(self, moments: Array) -> Array:
        """The moments of a value's derivative with respect to each factor, by (factor, multi-index)."""
        return np.asarray(-self._centre[:, None] * moments - np.append(moments, 0.0)[self._raised])

    def hedge_within(self, terms: Indices, amounts: Array, state: Array) -> Array:
        """Money by (bond, path) for payments up to the longest bond, from one regression of their model prices."""
        slopes, intercepts = self._slopes[terms - 1], self._intercepts[terms - 1]
        shares = self._regress(self._monomials(slopes.T)[1:], np.ones(len(terms)))
        own = np.equal.outer(self.traded, terms)
        shares = np.where(own.any(axis=0), own, shares)
        weights = amounts * np.exp(intercepts - slopes @ self._drift + (slopes**2 @ self._volatility**2) / 2)
        return np.asarray(
            (shares * weights) @ np.exp(-(self._persistence * slopes) @ state) * np.exp(-self._offsets @ state)
        )

    @functools.cached_property
    def _raised(self) -> Indices:
        """For each factor, the position of each multi-index with that power raised; -1 beyond the degree."""
        rows = {tuple(powers): row for row, powers in enumerate(self._powers.tolist())}
        units = np.eye(self._powers.shape[1], dtype=np.int64)
        return np.array([[rows.get(tuple(powers), -1) for powers in (self._powers + unit).tolist()] for unit in units])

    def _monomials(self, values: Array) -> Array:
        """values^a for each multi-index a, with the factors on the first axis of `values`."""
        tables = np.ones((self._powers.max() + 1, *values.shape))
        for power in range(1, len(tables)):
            tables[power] = tables[power - 1] * values
        return np.asarray(math.prod(tables[powers, factor] for factor, powers in enumerate(self._powers.T)))

    def _regress(self, monomials: Array, total: Array) -> Array:
        """Each bond's share in the regression of exp(-u . Y'), given u^a. The one-year bond takes the rest."""
        orthogonal, triangle = self._design
        shares = np.zeros((len(self.traded) - 1, len(total)))
        if len(shares) and self._volatility.any():  # without volatility, the one-year bond is as good as any
            shares = scipy.linalg.solve_triangular(triangle, orthogonal.T @ (self._norms * monomials))
        return np.vstack([total - shares.sum(axis=0), shares])

    def _shift(self, origin: Array, scale: Array) -> Array:
        """The coefficient of x^m in (origin + scale x)^a, by (a, m)."""
        a, m = np.ogrid[: self._powers.max() + 1, : self._powers.max() + 1]
        tables = (comb(a, m) * o ** np.maximum(a - m, 0) * z**m for o, z in zip(origin, scale, strict=True))
        return np.asarray(math.prod(table[np.ix_(p, p)] for table, p in zip(tables, self._powers.T, strict=True)))

    def _growth_series(self, degree: int) -> Array:
        """The Taylor coefficients of exp(-b . u + |g u|^2 / 2) about the centre."""
        b, variance, c = self._drift, self._volatility**2, self._centre
        series = [np.zeros_like(c), np.exp(-b * c + variance * c**2 / 2)]
        for power in range(1, degree + 1):
            series.append(((variance * c - b) * series[-1] + variance * series[-2]) / power)
        return np.asarray(np.array(series[1:])[self._powers, np.arange(len(c))].prod(axis=1))

    def _product(self, series: Array) -> Array:
        """Multiplication by a series, cut at the degree: its coefficient of m - a, by (a, m)."""
        return np.asarray(np.append(series, 0.0)[self._differences])

    @functools.cached_property
    def _differences(self) -> Indices:
        """The position of m - a by (a, m), or -1 where it has a negative power."""
        codes = self._powers @ (self._powers.max() + 1) ** np.arange(self._powers.shape[1])
        order = np.argsort(codes)
        found = order[np.searchsorted(codes[order], codes - codes[:, None])]
        valid = np.logical_and.reduce([powers >= powers[:, None] for powers in self._powers.T])
        return np.where(valid, found, -1)


def _multi_indices(factors: int, degree: int) -> Indices:
    """By rising degree, which keeps the least-squares problem stable."""
    chosen = (itertools.combinations_with_replacement(range(factors), size) for size in range(degree + 1))
    return np.array([[choice.count(factor) for factor in range(factors)] for choice in itertools.chain(*chosen)])


_recursion = functools.lru_cache(maxsize=16)(Recursion)


def converged(model: DiscreteVasicek, traded: tuple[int, ...], horizon: int, states: Array) -> Recursion:
    """Raise the degree by 2 until yields agree at `states`, which are by (factor, state)."""
    terms = np.arange(traded[-1] + 1, horizon + 1)
    best, smallest, before = None, math.inf, np.full(1, np.nan)
    for recursion in _rising_degrees(model, traded, horizon):
        with np.errstate(all="ignore"):
            prices = recursion.moments[terms].sum(axis=1) @ recursion.basis(states)
            change = float((np.abs(before / prices - 1) / terms[:, None]).max(initial=0.0))
        if change < smallest:
            best, smallest, negative = recursion, change, terms[(prices <= 0).any(axis=1)]
        if smallest <= _WANTED or smallest < change < _ROUNDING:
            break
        before = prices
    if best is None or smallest > _ACCEPTED:
        raise refuse(
            f"best-estimate yields do not settle to {_ACCEPTED:g}",
            "Thin out bond_market.maturities, or use fewer factors or ones that revert faster.",
        )
    if len(negative):
        cure = "Trade a longer bond, or lower risk_slope."
        raise refuse(f"the best-estimate price at {negative[0]} years is not positive", cure)
    return best


def _rising_degrees(model: DiscreteVasicek, traded: tuple[int, ...], horizon: int) -> Iterator[Recursion]:
    factors, moving = len(model.start), int(np.count_nonzero(model.volatility))
    for degree in range(4, _HIGHEST_DEGREE + 1, 2):
        enough = not moving or math.comb(degree + moving, moving) >= len(traded)
        if enough and math.comb(degree + factors, factors) <= _MOST_MOMENTS:
            try:
                with np.errstate(all="ignore"):
                    recursion = _recursion(model, traded, horizon, degree)
            except np.linalg.LinAlgError:  # too low a degree to tell the bonds apart
                continue
            yield recursion
