"""Thiele's equation for an active and a disabled state, when both die at a multiple of the mortality factor.

The reserves are polynomials in zeta, collocated on Chebyshev points, and each tick is one fourth-order
Magnus step. The same steps carry back each later payment by itself, so that any rates model can price them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from esg.mortality import MortalityFactor
from esg.numerics import Array
from storage.faults import ThieleError

STATES = ("active", "disabled")
_SIZES = (14, 20, 28, 40, 56)
_TOLERANCE = 1e-9


class Amounts(NamedTuple):
    """For one life."""

    premium: float
    """Yearly, while active."""
    disability_annuity: float
    """Yearly, while disabled."""
    disability_benefit: float
    """On each disablement."""
    death_benefit: float
    endowment: float


class Intensities(NamedTuple):
    """Each as in `esg.survival.forces_by_tick`. Those of death are before the mortality factor."""

    disablement: Array
    recovery: Array
    active_death: Array
    disabled_death: Array


@dataclass(frozen=True, slots=True)
class Reserves:
    """One policy's steps. Vectors hold the Chebyshev coefficients of the active state, then of the disabled one."""

    amounts: Amounts
    highest: float
    """The polynomials are for zeta from 0 to this."""
    log_discount: Array
    propagators: Array
    """By tick: from a value at its end to the discounted expectation at its start."""
    accruals: Array
    """By (tick, vector, benefits or a premium of 1): the value at a tick's start of its payments."""

    @classmethod
    def of(
        cls, amounts: Amounts, intensities: Intensities, model: MortalityFactor, log_discount: Array, per_year: int
    ) -> Reserves:
        """`log_discount` is today's curve at each tick until the end of the term."""
        times = np.linspace(0, (len(log_discount) - 1) / per_year, 40)
        highest = 1.1 * max(model.bounds(time)[1] for time in times.tolist()) ** 2
        for size in _SIZES:
            steps = _steps(amounts, intensities, model, log_discount, per_year, highest, size)
            reserves = cls(amounts, highest, log_discount, steps[:, :-2, :-2], steps[:, :-2, -2:])
            coefficients = np.abs(reserves._today())
            if (coefficients[:, -2:].max(axis=(0, 1)) <= _TOLERANCE * coefficients.max(axis=(0, 1))).all():
                return reserves
        raise ThieleError("Mortality is too volatile for the reserve to be expanded in it. Lower its volatility.")

    @property
    def size(self) -> int:
        return int(self.accruals.shape[1]) // 2

    def polynomials(self, factor: Array) -> Array:
        return np.asarray(chebyshev.chebvander(2 * factor / self.highest - 1, self.size - 1).T)

    def slopes(self, polynomials: Array) -> Array:
        return np.asarray(_derivative(self.size, self.highest).T @ polynomials)

    def _today(self) -> Array:
        values = np.zeros(self.accruals.shape[1:])
        values[:: self.size, 0] = self.amounts.endowment
        for propagator, accrual in zip(self.propagators[::-1], self.accruals[::-1], strict=True):
            values = propagator @ values + accrual
        return values.reshape(2, self.size, 2)

    def today(self) -> tuple[Array, Array]:
        """By state: the value of the benefits, and of a premium of 1."""
        benefits, annuity = np.einsum("sjk,j->ks", self._today(), self.polynomials(np.ones(1))[:, 0])
        return benefits, annuity

    def payments_back(self) -> Iterator[tuple[int, Array]]:
        """From the last tick to 0: expected net payments from that tick on, by (state, polynomial, tick of payment)."""
        last = len(self.propagators)
        payments = np.zeros((2 * self.size, last + 1))
        payments[:: self.size, last] = self.amounts.endowment
        yield last, payments.reshape(2, self.size, -1).copy()
        for tick in range(last - 1, -1, -1):
            growth = np.exp(self.log_discount[tick] - self.log_discount[tick + 1])
            payments[:, tick + 1 :] = growth * self.propagators[tick] @ payments[:, tick + 1 :]
            payments[:, tick : tick + 2] += np.outer(
                self.accruals[tick] @ [1.0, -self.amounts.premium], [0.5, growth / 2]
            )
            yield tick, payments.reshape(2, self.size, -1).copy()


def _derivative(size: int, highest: float) -> Array:
    """With respect to zeta, on a polynomial's coefficients."""
    return np.vstack([chebyshev.chebder(np.eye(size), scl=2 / highest), np.zeros(size)])


def _steps(
    amounts: Amounts,
    intensities: Intensities,
    model: MortalityFactor,
    log_discount: Array,
    per_year: int,
    highest: float,
    size: int,
) -> Array:
    """By tick, the step of the vector and two constants: 1 for the benefits and 1 for a premium."""
    nodes = chebyshev.chebpts2(size)
    at_nodes, derivative, one = chebyshev.chebvander(nodes, size - 1), _derivative(size, highest), np.eye(size)
    by_factor = np.linalg.solve(at_nodes, (nodes[:, None] + 1) * highest / 2 * at_nodes)
    ticks = len(log_discount) - 1
    inflow = model.inflow_rate((np.arange(ticks)[:, None] + np.array([0.0, 0.5, 1.0])) / per_year)[..., None, None]
    moves = inflow * derivative + by_factor @ (model.volatility**2 / 2 * derivative - model.delta * one) @ derivative
    moves = moves + np.diff(log_discount)[:, None, None, None] * per_year * one
    disablement, recovery, active_death, disabled_death = (force[..., None, None] for force in intensities)

    rates = np.zeros((ticks, 3, 2 * size + 2, 2 * size + 2))
    active, disabled = slice(size), slice(size, 2 * size)
    rates[..., active, active] = moves - disablement * one - active_death * by_factor
    rates[..., active, disabled] = disablement * one
    rates[..., disabled, disabled] = moves - recovery * one - disabled_death * by_factor
    rates[..., disabled, active] = recovery * one
    # Amounts are scaled to 1, so that they do not decide how finely the exponential is worked out.
    scale = max(amounts.disability_annuity, amounts.disability_benefit, amounts.death_benefit, 1.0)
    on_death = amounts.death_benefit * by_factor[:, 0]
    rates[..., active, -2] = (
        disablement[..., 0] * amounts.disability_benefit * one[0] + active_death[..., 0] * on_death
    ) / scale
    rates[..., disabled, -2] = (amounts.disability_annuity * one[0] + disabled_death[..., 0] * on_death) / scale
    rates[..., 0, -1] = 1.0
    mean, change = rates[:, 1] / per_year, (rates[:, 0] - rates[:, 2]) / per_year
    steps = np.asarray(scipy.linalg.expm(mean + (change @ mean - mean @ change) / 12))
    steps[:, :-2, -2] *= scale
    return steps
