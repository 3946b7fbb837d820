"""Heston's (1993) stochastic variance with Merton's lognormal jumps (Bates 1996), stepped as in Andersen (2008)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtri, pdtrc

from esg.components import INDICES, Factor, Moves
from esg.models.equity import Equity
from esg.numerics import Array
from esg.numerics.compiled import kernel
from esg.numerics.decay import decayed
from esg.numerics.linear import compounded
from esg.numerics.square_root import square_root_paths
from storage.settings import Number, Settings

if TYPE_CHECKING:
    from esg.paths import Paths
    from esg.simulation import Simulation

_STEPS_PER_YEAR = 12  # longer steps are divided, since the scheme's option prices drift beyond a month
LEAST_VOLATILITY_OF_VARIANCE = 1e-6  # the formulas divide by it


class Jumps(Settings):
    """They are independent of everything else, and the same under both measures."""

    intensity: Number = Field(ge=0, le=10)
    """The expected number a year."""
    mean: Number = Field(ge=-1, le=1)
    """Of the logarithm of the factor by which the index jumps."""
    volatility: Number = Field(ge=0, le=1)
    """The standard deviation of that logarithm."""

    @property
    def drift(self) -> float:
        """The yearly return that the jumps give on average."""
        return self.intensity * math.expm1(self.mean + self.volatility**2 / 2)

    def add_to(self, log_growth: Array, name: str, simulation: Simulation) -> None:
        """Add each step's jumps to an array by (step, path)."""
        # Counts come from normals, so that antithetic pairs and Sobol points reach them too.
        thresholds = -ndtri(pdtrc(np.arange(64), self.intensity * simulation.grid.step))
        draws = simulation.normals(f"{name}:jumps", matched=False)
        jumped = np.divmod(np.flatnonzero(draws > thresholds[0]), simulation.count)
        counts = np.searchsorted(thresholds, draws[jumped])
        sizes = simulation.normals(f"{name}:jump sizes", matched=False)[jumped]
        log_growth[jumped] += counts * self.mean + np.sqrt(counts) * self.volatility * sizes


@INDICES.register
class Heston(Equity):
    """dS / S = r dt + sqrt(v) dW + compensated jumps; dv = kappa (theta - v) dt + xi sqrt(v) dZ."""

    model: Literal["heston"] = "heston"
    """A total-return index with stochastic variance and, if asked for, jumps."""
    volatility: Number = Field(ge=0, le=1.5)
    """Today's volatility sqrt(v), per square root of a year."""
    long_run_volatility: Number = Field(ge=0, le=1.5)
    """The square root of the level theta at which the variance settles."""
    mean_reversion: Number = Field(ge=0, le=20)
    """The speed kappa at which the variance returns to that level, per year."""
    volatility_of_variance: Number = Field(ge=0, le=3)
    """Times the square root of the variance, it is the variance's yearly volatility."""
    correlation: Number = Field(ge=-0.999, le=0.999)
    """Between the index's shock and its variance's."""
    jumps: Jumps | None = None
    """Lognormal jumps in the index. By default there are none."""
    risk_premium: Number = Field(default=0.0, gt=-0.5, lt=0.5)
    """The real-world expected return over cash, per year, when v = theta. It is proportional to v."""

    @model_validator(mode="after")
    def _no_arbitrage(self) -> Self:
        if self.risk_premium and not self.long_run_volatility:
            raise ValueError("a risk premium without volatility is an arbitrage. Set risk_premium to 0.")
        return self

    def shocks(self, name: str) -> tuple[str, ...]:
        return (name, f"{name}_variance")

    def own_correlations(self, name: str) -> Mapping[tuple[str, str], float]:
        return {(name, f"{name}_variance"): self.correlation}

    def factors(self, name: str) -> tuple[Factor, ...]:
        return (*super().factors(name), Factor(f"{name}_variance", "per year", "Instantaneous variance of returns"))

    def mean_variance(self, variance: Array | float, span: float) -> Array:
        """The expected average of v over `span` years from `variance`."""
        theta = self.long_run_volatility**2
        return np.asarray(theta + (variance - theta) * (decayed(self.mean_reversion, span) / span))

    def mean_volatility(self, variance: Array | float, span: Array | float) -> Array:
        """E[sqrt(v)] `span` years after `variance`, roughly: from the gamma law with v's mean and variance."""
        faded, kept = decayed(self.mean_reversion, span), variance * np.exp(-self.mean_reversion * span)
        inflow = self.mean_reversion * self.long_run_volatility**2 * faded
        mean = np.maximum(kept + inflow, 1e-100)
        spread = self.volatility_of_variance**2 * faded * (kept + inflow / 2)
        # Gamma(k + 1/2) / Gamma(k) = k / sqrt(k + c), where c lies between 1/4 and 1/pi.
        return np.asarray(np.sqrt(mean / (1 + 0.28 * spread / mean**2)))

    def total_return(self, name: str, simulation: Simulation) -> dict[str, Array]:
        grid, kappa, theta = simulation.grid, self.mean_reversion, self.long_run_volatility**2
        parts = math.ceil(_STEPS_PER_YEAR / grid.steps_per_year)
        step, xi = grid.step / parts, max(self.volatility_of_variance, LEAST_VOLATILITY_OF_VARIANCE)
        rho, on_variance = self.correlation, simulation.divided_shock(f"{name}_variance", parts)
        stepped = square_root_paths(
            on_variance,
            step,
            start=self.volatility**2,
            mean_reversion=kappa,
            long_run_mean=theta,
            volatility=xi,
            weight=rho / xi * (1 + kappa * step / 2) - rho**2 * step / 4,
        )
        # The surprise is the part of the log return that moves with the variance, with Andersen's correction.
        variance, log_growth = stepped.state, stepped.surprise

        on_index = simulation.divided_shock(name, parts)
        if simulation.real_world and self.risk_premium:
            # The price of risk is fixed at the step's start, and earns its premium on the volatility to come.
            start = variance[:-1:parts]
            price = self.mean_variance(start, grid.step) / self.mean_volatility(start, grid.step / 2)
            price *= -self.risk_premium / theta
            simulation.declare_price_of_risk(name, price)
            on_index = on_index - np.repeat(price * math.sqrt(step), parts, axis=0)
        _add_own_noise(log_growth, variance, on_index, on_variance, rho, step)
        if self.jumps:
            self.jumps.add_to(log_growth[::parts], name, simulation)
        terms = [(1.0, log_growth[part::parts]) for part in range(parts)]
        index = compounded(terms, -self.jumps.drift * grid.step if self.jumps else 0.0, simulation.factors["cash"])
        return {name: index, f"{name}_variance": np.ascontiguousarray(variance[::parts])}

    def loadings(self, name: str, paths: Paths) -> Mapping[str, Array] | None:
        if self.jumps and self.jumps.intensity:
            return None
        return {name: np.sqrt(self.mean_variance(paths[f"{name}_variance"][:-1], paths.grid.step))}

    def moves(self, name: str, paths: Paths) -> Mapping[str, Moves]:
        """Jumps, and the volatility's moves within a step, dilute the index's correlations."""
        start, step, jumps = paths[f"{name}_variance"][:-1], paths.grid.step, self.jumps
        volatility = self.mean_volatility(start, step / 2)
        rest = np.maximum(self.mean_variance(start, step) - volatility**2, 0.0)
        rest += jumps.intensity * (jumps.mean**2 + jumps.volatility**2) if jumps else 0.0
        return {name: Moves(paths.excess_returns(name), {name: volatility, f"{name}:rest": np.sqrt(rest)})}


@kernel
def _add_own_noise(
    log_growth: Array, variance: Array, on_index: Array, on_variance: Array, rho: float, step: float
) -> None:
    """The part of each log return that is independent of the variance. Its exponential has a mean of 1."""
    for row in range(len(log_growth)):
        total, before, after = log_growth[row], variance[row], variance[row + 1]
        whole, shared = on_index[row], on_variance[row]
        for path in range(len(total)):
            integral = (before[path] + after[path]) * (step / 2)
            total[path] += math.sqrt(integral) * (whole[path] - rho * shared[path]) - (1.0 - rho * rho) / 2 * integral
