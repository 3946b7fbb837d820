"""The models of a set that another generator made: they cannot simulate, and price from the stored tenors."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from esg.components import INDICES, RATES, Factor, IndexModel, RatesModel
from esg.curves import Curve
from esg.grid import Grid
from esg.numerics import Array
from storage.faults import InputError, refuse

if TYPE_CHECKING:
    from esg.economy import Economy
    from esg.simulation import Simulation


def _cannot_simulate() -> InputError:
    return refuse("an imported model cannot be simulated", "Use `thiele scenarios import`, and give the set's id.")


def shift_name(tenor: float) -> str:
    return f"rates_shift_{tenor:g}y"


@RATES.register
class ImportedRates(RatesModel):
    """P(t, t + m) = P(0, t + m) / P(0, t) exp(s(t, m)), with the shift s stored at `tenors`.

    Between them s is a natural cubic spline in m through s(t, 0) = 0, and beyond them a straight line.
    Today's curve is thus met exactly. Hedges are against a parallel shift.
    """

    model: Literal["imported"] = "imported"
    """The rates of an imported set. A run file cannot ask for it."""
    tenors: tuple[float, ...] = ()
    """The terms in years of the zeros that the set came with."""

    def factors(self, name: str) -> tuple[Factor, ...]:
        return tuple(
            Factor(shift_name(tenor), "log ratio", f"Log of the {tenor:g}-year zero's price over its forward price")
            for tenor in self.tenors
        )

    def check(self, name: str, economy: Economy, grid: Grid) -> None:
        raise _cannot_simulate()

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        raise _cannot_simulate()

    def zero_price(self, curve: Curve, time: Array, tenor: Array, state: Sequence[Array]) -> Array:
        if not self.tenors:
            raise refuse("a bond's price is needed, and this imported set has none", "Import it with its bonds.")
        weights = interpolation_weights(self.tenors, tenor)
        exponent = curve.log_discount(time + tenor) - curve.log_discount(time)
        for number, shift in enumerate(state):
            exponent = exponent + weights[..., number] * shift
        return np.exp(exponent)

    def sensitivities(self, time: Array, tenor: Array, state: Sequence[Array]) -> Sequence[Array]:
        return (-tenor,)

    def volatilities(self, time: Array, state: Sequence[Array]) -> Sequence[Array]:
        """Unknown. With one source of risk a hedge does not depend on it, and `check` refuses what would."""
        return (np.zeros(()),)


@INDICES.register
class ImportedIndex(IndexModel):
    model: Literal["imported"] = "imported"
    """An index of an imported set. A run file cannot ask for it."""
    traded: bool = True
    """Whether it is a total-return level in money."""

    def factors(self, name: str) -> tuple[Factor, ...]:
        return (Factor(name, "level", "Total-return index" if self.traded else "Index, not traded", self.traded),)

    def check(self, name: str, economy: Economy, grid: Grid) -> None:
        raise _cannot_simulate()

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        raise _cannot_simulate()


def interpolation_weights(tenors: tuple[float, ...], wanted: Array) -> Array:
    """What each of `tenors`, on the last axis, contributes at `wanted` to a function that is 0 at 0."""
    spline, inside = _spline(tenors), np.minimum(wanted, tenors[-1])
    return spline(inside, 0) + (wanted - inside)[..., None] * spline(inside, 1)


@functools.lru_cache(maxsize=128)
def _spline(tenors: tuple[float, ...]) -> Callable[[Array, int], Array]:
    from scipy.interpolate import CubicSpline

    return CubicSpline((0.0, *tenors), np.eye(len(tenors) + 1)[:, 1:], bc_type="natural")
