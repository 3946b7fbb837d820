"""Gaussian models that fit today's curve: Hull-White, G2++ and HJM differ only in how shocks load on the states."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from esg.components import Factor
from esg.curves import Curve
from esg.grid import Grid
from esg.models.gaussian import GaussianRates, numbered, quadrature
from esg.numerics import Array
from esg.numerics.decay import decayed, decayed_integral
from esg.numerics.linear import Term, affine_price, autoregression, compounded
from esg.numerics.remembered import remembered

if TYPE_CHECKING:
    from esg.simulation import Simulation

_NEGLIGIBLE = 1e-9  # of a standard deviation, and so below the rounding of the variance
_NODES, _WEIGHTS = (part[0] for part in quadrature([0.0, 1.0], 8))


class FittedGaussian(GaussianRates):
    """r(t) = sum of x_j(t), plus what fits the curve, where dx_j = -a_j x_j dt + sum of L_ji(t) dW_i and x(0) = 0.

    Everything follows from the joint normal law of the states and of I, the integral of their sum.
    """

    @abstractmethod
    def mean_reversions(self) -> Sequence[float]: ...

    @abstractmethod
    def state_loadings(self) -> Array:
        """L by (period between `breaks`, state, shock)."""

    @abstractmethod
    def prices_of_risk(self) -> Sequence[float]: ...

    def shocks(self, name: str) -> tuple[str, ...]:
        return numbered(name, len(self.prices_of_risk()))

    def factors(self, name: str) -> tuple[Factor, ...]:
        names = numbered(f"{name}_state", len(self.mean_reversions()))
        about = "Short rate" if len(names) == 1 else "A part of the short rate"
        return tuple(Factor(state, "per year", f"{about} less its risk-neutral mean") for state in names)

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        grid, reversions = simulation.grid, self.mean_reversions()
        effects, present, drift = self._steps(simulation.curve, grid)
        terms: list[list[Term]] = [[] for _ in range(len(reversions) + 1)]  # of each state, and then of I
        for number, (shock, price) in enumerate(zip(self.shocks(name), self.prices_of_risk(), strict=True)):
            for order in np.flatnonzero(present[number].any(axis=1)).tolist():
                draws = simulation.shock(shock, order) if order else simulation.risk_neutral_shock(shock, price)
                for level in np.flatnonzero(present[number, order]).tolist():
                    terms[level].append((effects[number, order, level], draws))
        states = [autoregression(terms[j], math.exp(-a * grid.step)) for j, a in enumerate(reversions)]
        carried = [(decayed(a, grid.step), state[:-1]) for a, state in zip(reversions, states, strict=True)]
        named = {factor.name: state for factor, state in zip(self.factors(name), states, strict=True)}
        return {"cash": compounded(terms[-1] + carried, drift), **named}

    @remembered
    def _steps(self, curve: Curve, grid: Grid) -> tuple[Array, NDArray[np.bool_], Array]:
        """`_terms`; which of them to add; and the growth of log cash in each step that fits the curve."""
        effects = self._terms(grid)
        present = np.asarray(effects.any(axis=-1))
        present[:, 0, -1] = True  # a shock without volatility still has its price of risk
        present[0, 0] |= ~present.any(axis=(0, 1))  # and a state without any is still stored
        return effects, present, np.diff(self._moments(grid.times)[2] / 2 - curve.log_discount(grid.times))

    def zero_price(self, curve: Curve, time: Array, tenor: Array, state: Sequence[Array]) -> Array:
        known, *durations = self._log_price(curve, time, tenor)
        return affine_price(known, durations, state)

    @remembered
    def _log_price(self, curve: Curve, time: Array, tenor: Array) -> tuple[Array, ...]:
        """Where the state is 0; and then the durations."""
        covariance, with_integral, _ = self._moments(time)
        durations = self.durations(tenor)
        known = curve.log_discount(time + tenor) - curve.log_discount(time)
        for j, b in enumerate(durations):
            spread = sum(covariance[..., j, k] * other for k, other in enumerate(durations))
            known = known - b * (with_integral[..., j] + spread / 2)
        return known, *durations

    def durations(self, tenor: Array) -> Sequence[Array]:
        return [decayed(a, tenor) for a in self.mean_reversions()]

    def covariance(self, time: Array) -> Array:
        return self._moments(time)[0]

    def sensitivities(self, time: Array, tenor: Array, state: Sequence[Array]) -> Sequence[Array]:
        """A unit of a source moves the states by a vector of length 1."""
        loadings = self._loadings_at(time)
        lengths = np.linalg.norm(loadings, axis=-2, keepdims=True)
        # A shock without volatility still has a direction, so that hedges have a limit.
        own = np.broadcast_to(np.eye(*loadings.shape[-2:]), loadings.shape).copy()
        directions = np.divide(loadings, lengths, out=own, where=lengths > 0)
        durations = self.durations(tenor)
        return [
            -np.asarray(sum(directions[..., j, i] * b for j, b in enumerate(durations)))
            for i in range(loadings.shape[-1])
        ]

    def volatilities(self, time: Array, state: Sequence[Array]) -> Sequence[Array]:
        return [np.asarray(each) for each in np.moveaxis(np.linalg.norm(self._loadings_at(time), axis=-2), -1, 0)]

    def _loadings_at(self, time: Array) -> Array:
        period = np.searchsorted(self.breaks(), time + 1e-12, side="right") if self.breaks() else 0
        return np.asarray(self.state_loadings()[period])

    @remembered
    def _moments(self, time: Array) -> tuple[Array, Array, Array]:
        """cov(x_j, x_k), cov(x_j, I) and var(I)."""
        reversions, loadings = self.mean_reversions(), self.state_loadings()
        # Each period's covariance rate is switched on at its start, in place of the one before.
        changes = np.diff(loadings @ loadings.transpose(0, 2, 1), axis=0, prepend=0.0)
        since = np.maximum(np.asarray(time)[..., None] - np.array([0.0, *self.breaks()]), 0.0)
        moments = np.empty((3, *since.shape[:-1], len(reversions), len(reversions)))
        for (j, a), (k, b) in product(enumerate(reversions), repeat=2):
            moments[..., j, k] = (self._overlaps(a, b, since) * changes[:, j, k]).sum(axis=-1)
        return moments[0], moments[1].sum(axis=-1), moments[2].sum(axis=(-2, -1))

    def _overlaps(self, a: float, b: float, span: Array) -> Array:
        """The integrals over `span` of exp(-a u) exp(-b u), of exp(-a u) B_b(u) and of B_a(u) B_b(u)."""
        u, weights = span[..., None] * _NODES, span[..., None] * _WEIGHTS
        weighted = weights * decayed(b, u)
        mixed, both = (np.exp(-a * u) * weighted).sum(axis=-1), (decayed(a, u) * weighted).sum(axis=-1)
        large = (a + b) * span > 2  # below this the closed forms cancel, and the quadrature is exact to rounding
        if large.any():
            first, second = decayed(a, span), decayed(b, span)
            mixed = np.where(large, (first - np.exp(-a * span) * second) / (a + b), mixed)
            integrals = decayed_integral(a, span) + decayed_integral(b, span)
            both = np.where(large, (integrals - first * second) / (a + b), both)
        return np.array([decayed(a + b, span), mixed, both])

    def _terms(self, grid: Grid) -> Array:
        """The effect of each draw by (shock, order, each state and then I, step), which makes a step exact."""
        starts, periods = grid.times[:-1], self.state_loadings()
        plain = np.stack([self._expansion(grid.step, [], periods[[period]]) for period in range(len(periods))], -1)
        breaks = np.array(self.breaks())
        first = np.searchsorted(breaks, starts + 1e-9)
        last = np.searchsorted(breaks, grid.times[1:] - 1e-9)
        terms = plain[..., first]
        for step in np.flatnonzero(last > first):
            inside = (breaks[first[step] : last[step]] - starts[step]).tolist()
            terms[..., step] = self._expansion(grid.step, inside, periods[first[step] : last[step] + 1])
        return terms

    def _expansion(self, step: float, breaks: list[float], loadings: Array) -> Array:
        """Over a step each state and I gain an integral of dW: write the integrands in an orthonormal basis."""
        nodes, weights = quadrature([0.0, *breaks, step], 20)
        left, root = step - nodes, np.sqrt(weights).ravel()
        decays, durations = np.exp(-np.multiply.outer(self.mean_reversions(), left)), np.array(self.durations(left))
        expansions = []
        for by_state in loadings.transpose(2, 1, 0)[..., None]:
            integrands = np.array([*(by_state * decays), (by_state * durations).sum(axis=0)])
            integrands = integrands.reshape(len(integrands), -1) * root
            # Order 0 is the increment and order 1 is nearly linear, as in every model that is correlated with this.
            basis = _orthonormal([root, durations[0].ravel() * root, *integrands])
            terms = (basis[:, None] * integrands).sum(axis=-1)
            negligible = np.abs(terms) <= _NEGLIGIBLE * np.linalg.norm(integrands, axis=1)
            expansions.append(np.where(negligible, 0.0, terms))
        return np.array(expansions)


def _orthonormal(vectors: Sequence[Array]) -> Array:
    """Gram-Schmidt. A vector that those before it span adds no direction, and so costs no draw: zeros come last."""
    basis, count = np.zeros((len(vectors), len(vectors[0]))), 0
    for vector in vectors:
        rest = vector
        for _ in range(2):  # the second round removes the rounding of the first
            rest = rest - ((basis * rest).sum(axis=1, keepdims=True) * basis).sum(axis=0)
        if (length := np.linalg.norm(rest)) > _NEGLIGIBLE * np.linalg.norm(vector):
            basis[count], count = rest / length, count + 1
    return basis
