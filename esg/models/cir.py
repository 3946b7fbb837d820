"""The Cox-Ingersoll-Ross model (Castellani and others 2005), and the same shifted to fit today's curve."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from esg.components import RATES, Factor, RatesModel
from esg.curves import Curve
from esg.curves.affine import SquareRootCurve, log_shift
from esg.grid import Grid
from esg.numerics import Array
from esg.numerics.decay import decayed
from esg.numerics.linear import Term, affine_price, compounded
from esg.numerics.remembered import remembered
from esg.numerics.square_root import square_root_paths
from storage.faults import refuse
from storage.settings import Number

if TYPE_CHECKING:
    from esg.economy import Economy
    from esg.simulation import Simulation

_LARGEST_VARIANCE_ERROR = 0.1


class SquareRootRates(RatesModel):
    """dx = a (g - x) dt + s sqrt(x) dW. The short rate is x plus whatever fits the set's curve."""

    short_rate: Number = Field(ge=0, lt=0.5)
    """Today's x, per year: the short rate, less any shift that fits the curve."""
    mean_reversion: Number = Field(ge=0, le=5)
    """The speed a at which x returns to `long_run_mean`, per year."""
    long_run_mean: Number = Field(ge=0, lt=0.5)
    """The level g at which x settles under the risk-neutral measure, per year."""
    volatility: Number = Field(ge=0, le=1)
    """Times the square root of x, it is the short rate's yearly volatility."""
    real_world_long_run_mean: Number | None = Field(default=None, gt=0, lt=0.5)
    """Where x settles in the real world, per year, by a change of mean reversion that keeps a g. By default g."""

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        moves = self.volatility * self.mean_reversion * self.long_run_mean > 0
        if self.real_world_long_run_mean not in (None, self.long_run_mean) and not moves:
            raise ValueError(
                "no price of risk leads to this real_world_long_run_mean. "
                "Remove it, or make volatility, mean_reversion and long_run_mean positive."
            )
        return self

    @property
    def real_world_mean_reversion(self) -> float:
        target = self.real_world_long_run_mean
        return self.mean_reversion * (1.0 if target is None else self.long_run_mean / target)

    def check(self, name: str, economy: Economy, grid: Grid) -> None:
        # A price of risk moves a step's mean but not its variance, which is then wrong by about this share.
        gap = abs(self.real_world_mean_reversion - self.mean_reversion)
        if gap * grid.step > _LARGEST_VARIANCE_ERROR:
            raise refuse(
                "the steps are too long for a real-world mean so far from long_run_mean",
                f"Set scenarios.steps_per_year to at least {math.ceil(gap / _LARGEST_VARIANCE_ERROR)}.",
                key="real_world_long_run_mean",
            )

    def unshifted_curve(self) -> SquareRootCurve:
        return SquareRootCurve(
            short_rate=self.short_rate,
            mean_reversion=self.mean_reversion,
            long_run_mean=self.long_run_mean,
            volatility=self.volatility,
        )

    @remembered
    def coefficients(self, tenor: Array) -> tuple[Array, Array]:
        """log A and B in the price A exp(-B x), without the shift."""
        return self.unshifted_curve().coefficients(tenor)

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        state, terms, constant = self.state_and_discount(name, simulation)
        fitted = self._fitted_growth(simulation.curve, simulation.grid)[0]
        cash = compounded([(-weight, values) for weight, values in terms], fitted - constant)
        return {"cash": cash, f"{name}_state": state}

    @remembered
    def _fitted_growth(self, curve: Curve, grid: Grid) -> tuple[Array]:
        """What the shift adds to log cash in each step."""
        shift = log_shift(curve, self.unshifted_curve(), np.zeros(1), grid.times)
        return (-np.diff(np.broadcast_to(shift, grid.steps + 1)),)

    def state_and_discount(self, name: str, simulation: Simulation) -> tuple[Array, list[Term], float]:
        """x by (date, path); and the terms and the constant of minus its integral over each step.

        That integral is a multiple of the next x, plus what makes the mean discount the one-step bond's price.
        """
        a, step = self.mean_reversion, simulation.grid.step
        drifting = self.real_world_mean_reversion if simulation.real_world else a
        stepped = square_root_paths(
            simulation.shock(name),
            step,
            start=self.short_rate,
            mean_reversion=a,
            long_run_mean=self.long_run_mean,
            volatility=self.volatility,
            weight=-float(decayed(a, step)) / (1 + math.exp(-a * step)),
            drifting=None if drifting == a else drifting,
        )
        if drifting != a:
            simulation.declare_price_of_risk(name, stepped.shifts / math.sqrt(step))
        intercept, slope = self.coefficients(np.asarray(step))
        return stepped.state, [(-slope, stepped.state[:-1]), (1.0, stepped.surprise)], float(intercept)

    def zero_price(self, curve: Curve, time: Array, tenor: Array, state: Sequence[Array]) -> Array:
        intercept, slope = self._log_price(curve, time, tenor)
        return affine_price(intercept, [slope], state[:1])

    @remembered
    def _log_price(self, curve: Curve, time: Array, tenor: Array) -> tuple[Array, Array]:
        """Where x is 0, and its fall per unit of x."""
        own = self.unshifted_curve()
        intercept, slope = own.coefficients(tenor)
        return intercept + log_shift(curve, own, time, tenor), slope

    def sensitivities(self, time: Array, tenor: Array, state: Sequence[Array]) -> Sequence[Array]:
        return (-self.coefficients(tenor)[1],)

    def volatilities(self, time: Array, state: Sequence[Array]) -> Sequence[Array]:
        return (self.volatility * np.sqrt(state[0]),)


@RATES.register
class Cir(SquareRootRates):
    model: Literal["cir"] = "cir"
    """Cox-Ingersoll-Ross, with its own curve."""

    def own_curve(self) -> Curve:
        return self.unshifted_curve()

    def factors(self, name: str) -> tuple[Factor, ...]:
        return (Factor(f"{name}_state", "per year", "Short rate"),)


@RATES.register
class ShiftedCir(SquareRootRates):
    model: Literal["cir++"] = "cir++"
    """Cox-Ingersoll-Ross, shifted to fit today's curve."""

    def factors(self, name: str) -> tuple[Factor, ...]:
        return (Factor(f"{name}_state", "per year", "Short rate less the shift that fits the curve"),)
