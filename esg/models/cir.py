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
from esg.numerics.compiled import kernel
from esg.numerics.decay import decayed
from esg.numerics.elementary import log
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

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        state, integral = self.state_and_integral(name, simulation)
        integral -= log_shift(
            simulation.curve, self.unshifted_curve(), np.zeros((1, 1)), simulation.grid.times[:, None]
        )
        return {"cash": np.exp(integral, out=integral), f"{name}_state": state}

    def state_and_integral(self, name: str, simulation: Simulation) -> tuple[Array, Array]:
        """x and its integral by (date, path), without the shift."""
        a, step, own = self.mean_reversion, simulation.grid.step, self.unshifted_curve()
        pull, span = a * self.long_run_mean, float(decayed(a, step))
        drifting = self.real_world_mean_reversion if simulation.real_world else a
        intercept, slope = own.coefficients(np.asarray(step))
        state, integral, shifts = _step(
            simulation.shock(name),
            self.short_rate,
            (pull * span, math.exp(-a * step)),
            (self.volatility**2 * pull * span**2 / 2, self.volatility**2 * math.exp(-a * step) * span),
            (pull * float(decayed(drifting, step)), math.exp(-drifting * step)),
            (-float(intercept), float(slope)),
            span / (1 + math.exp(-a * step)),
        )
        if drifting != a:
            simulation.declare_price_of_risk(name, shifts / math.sqrt(step))
        return state, integral

    def zero_price(self, curve: Curve, time: Array, tenor: Array, state: Sequence[Array]) -> Array:
        own = self.unshifted_curve()
        intercept, slope = own.coefficients(tenor)
        exponent = intercept + log_shift(curve, own, time, tenor) - slope * state[0]
        return np.exp(exponent, out=exponent)

    def sensitivities(self, time: Array, tenor: Array, state: Sequence[Array]) -> Sequence[Array]:
        return (-self.unshifted_curve().coefficients(tenor)[1],)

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


Line = tuple[float, float]


@kernel
def _step(
    shock: Array, start: float, mean: Line, variance: Line, target: Line, bond: Line, weight: float
) -> tuple[Array, Array, Array]:
    """x, its integral, and the shift of each draw that moves the next x's mean from `mean` to `target`.

    The step is Andersen's quadratic-exponential one. A step's integral is weight x' plus whatever makes
    the mean of exp(-integral) the one-step bond price, whose minus log is `bond`. Lines are in x.
    """
    steps, paths = shock.shape
    state, integral, shifts = np.empty((steps + 1, paths)), np.empty((steps + 1, paths)), np.empty((steps, paths))
    state[0], integral[0] = start, 0.0
    for step in range(steps):
        now, after, draws, shift = state[step], state[step + 1], shock[step], shifts[step]
        so_far, total = integral[step], integral[step + 1]
        for path in range(paths):
            x = now[path]
            m = max(mean[0] + mean[1] * x, 1e-150)
            psi = min((variance[0] + variance[1] * x) / (m * m), 1.5)
            w = psi / (2.0 - psi + math.sqrt(4.0 - 2.0 * psi))
            root, scale = math.sqrt(w), m / (1.0 + w)
            gain = (target[0] - mean[0] + (target[1] - mean[1]) * x) / scale
            shift[path] = -max(gain, -1.0) / (1.0 + math.sqrt(max(1.0 + gain, 0.0))) / max(root, 1e-150)
            after[path] = scale * (1.0 + root * (draws[path] - shift[path])) ** 2
        for path in range(paths):
            x = now[path]
            m = max(mean[0] + mean[1] * x, 1e-150)
            psi = min((variance[0] + variance[1] * x) / (m * m), 1.5)
            w = psi / (2.0 - psi + math.sqrt(4.0 - 2.0 * psi))
            scale = weight * m / (1.0 + w)
            spread = 1.0 + 2.0 * scale * w
            correction = -scale / spread - 0.5 * log(spread)
            total[path] = so_far[path] + bond[0] + bond[1] * x + weight * after[path] + correction
        for path in range(paths):
            x = now[path]
            m, v = mean[0] + mean[1] * x, variance[0] + variance[1] * x
            if v > 1.5 * m * m:  # near zero the next x is 0 or exponential; kept apart so that the rest vectorises
                positive = 2.0 * m * m / (v + m * m)
                size = (v + m * m) / (2.0 * max(m, 1e-150))
                shift[path] = (mean[0] - target[0] + (mean[1] - target[1]) * x) / math.sqrt(v)
                tail = max(0.5 * math.erfc((draws[path] - shift[path]) / math.sqrt(2.0)), 1e-300)
                after[path] = size * math.log(positive / tail) if tail < positive else 0.0
                correction = math.log1p(-weight * m / (1.0 + weight * size))
                total[path] = so_far[path] + bond[0] + bond[1] * x + weight * after[path] + correction
    return state, integral, shifts
