"""A pricing kernel for the real rate and inflation, in yearly steps (Nijman and Koijen 2005)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from esg.components import RATES, Factor
from esg.curves.affine import YearlyAffineCurve, log_shift
from esg.models.gaussian import after_next_move
from esg.models.yearly_affine import YearlyAffine
from esg.numerics import Array
from esg.numerics.linear import compounded
from storage.settings import Number, Settings, Whole

if TYPE_CHECKING:
    from esg.paths import Paths
    from esg.simulation import Simulation


class Autoregression(Settings):
    """x' = mean + persistence (x - mean) + volatility e in the real world, for a log rate x."""

    mean: Number = Field(gt=-0.5, lt=0.5)
    """Where the log rate settles in the real world, per year."""
    persistence: Number = Field(ge=0, le=1)
    """The share of the gap to `mean` that is left a year later."""
    volatility: Number = Field(ge=0, le=0.1)
    """The standard deviation of a year's innovation to the log rate."""

    def risk_neutral_drift(self, kernel_loading: float) -> float:
        return (1 - self.persistence) * self.mean - kernel_loading * self.volatility**2

    def total_effect(self, years: int) -> float:
        """On the sum of `years` values, of a unit added to the first."""
        return sum(self.persistence**year for year in range(years))


class RealRate(Autoregression):
    kernel_loading: Number | None = None
    """The fall in the log deflator per unit of the real rate's innovation. A negative one gives bonds a premium."""
    term_premium: Number | None = Field(default=None, gt=-0.2, lt=0.2)
    """In place of that: a nominal bond's expected one-year log return over the one-year rate."""
    term_premium_maturity: Whole | None = Field(default=None, ge=2, le=200)
    """That bond's term in years."""

    @model_validator(mode="after")
    def _one_price_of_risk(self) -> Self:
        if (self.kernel_loading is None) == (self.term_premium is None):
            raise ValueError("the price of real-rate risk must be given once. Give kernel_loading or term_premium.")
        if (self.term_premium is None) != (self.term_premium_maturity is None):
            raise ValueError("term_premium and term_premium_maturity go together. Give both or neither.")
        if self.term_premium is not None and not self.volatility:
            raise ValueError("a term premium needs a real rate that moves. Give kernel_loading = 0 in its place.")
        return self


class Inflation(Autoregression):
    last_year: Number = Field(gt=-0.5, lt=0.5)
    """The log inflation of the year just ended."""
    kernel_loading: Number = 1.0
    """The fall in the log nominal deflator per unit of inflation's innovation. At 1 it has no price in real terms."""


@RATES.register
class AffineInflation(YearlyAffine):
    """The one-year nominal rate is the real rate plus next year's inflation as the market prices it."""

    model: Literal["affine-inflation"] = "affine-inflation"
    """A real rate and inflation in yearly steps. It has its own curve, and gives the index `prices`."""
    one_year_rate: Number = Field(gt=-0.5, lt=0.5)
    """Today's nominal one-year log rate."""
    real_rate: RealRate
    """The one-year real log rate and its price of risk."""
    inflation: Inflation
    """Yearly log inflation and its price of risk."""

    @model_validator(mode="after")
    def _plausible_prices_of_risk(self) -> Self:
        if any(abs(price) > 3 for price in self.prices_of_risk()):
            raise ValueError("a price of risk, kernel_loading x volatility, is beyond 3. Lower the loading or premium.")
        return self

    @property
    def real_kernel_loading(self) -> float:
        real, inflation = self.real_rate, self.inflation
        if real.kernel_loading is not None:
            return real.kernel_loading
        assert real.term_premium is not None and real.term_premium_maturity is not None
        on_real = real.total_effect(real.term_premium_maturity - 1)
        on_inflation = inflation.persistence * inflation.total_effect(real.term_premium_maturity - 1)
        from_inflation = -(inflation.volatility**2) * on_inflation * (inflation.kernel_loading + on_inflation / 2)
        return (from_inflation - real.term_premium) / (real.volatility**2 * on_real) - on_real / 2

    def own_curve(self) -> YearlyAffineCurve:
        real, inflation = self.real_rate, self.inflation
        drift = inflation.risk_neutral_drift(inflation.kernel_loading)
        constant = drift + inflation.volatility**2 / 2
        return YearlyAffineCurve(
            start=(self.one_year_rate - constant - inflation.persistence * inflation.last_year, inflation.last_year),
            drift=(real.risk_neutral_drift(self.real_kernel_loading), drift),
            persistence=(real.persistence, inflation.persistence),
            volatility=(real.volatility, inflation.volatility),
            weights=(1.0, inflation.persistence),
            constant=constant,
        )

    def real_curve(self) -> YearlyAffineCurve:
        return self.own_curve().model_copy(update={"weights": (1.0, 0.0), "constant": 0.0})

    def prices_of_risk(self) -> Sequence[float]:
        real, inflation = self.real_rate, self.inflation
        return -self.real_kernel_loading * real.volatility, -inflation.kernel_loading * inflation.volatility

    def shocks(self, name: str) -> tuple[str, ...]:
        return name, f"{name}_inflation"

    def factors(self, name: str) -> tuple[Factor, ...]:
        return (
            Factor(f"{name}_real", "per year", "One-year real log rate"),
            Factor(f"{name}_inflation", "per year", "Log inflation of the year just ended"),
            Factor("prices" if name == "rates" else f"{name}_prices", "level", "Price index", linked=True),
        )

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        parts = zip(self.shocks(name), self.prices_of_risk(), self.own_curve().persistence, strict=True)
        state = [
            self._autoregression(number, simulation.risk_neutral_shock(shock, price), persistence)
            for number, (shock, price, persistence) in enumerate(parts)
        ]
        levels = zip(self.factors(name), (*state, compounded([(1.0, state[1][1:])])), strict=True)
        return {"cash": self._cash(state, simulation), **{factor.name: level for factor, level in levels}}

    def linked_zero_price(self, name: str, index: str, paths: Paths, time: Array, tenor: Array, dates: slice) -> Array:
        """Within a year, the real price is discounted at that year's real rate."""
        state = [paths[factor.name][dates] for factor in self.factors(name)[:2]]
        shift = log_shift(paths.economy.curve, self.own_curve(), time, tenor)
        return np.exp(self.real_curve().log_price(tenor, state) + shift)

    def linked_sensitivities(
        self, name: str, index: str, paths: Paths, time: Array, tenor: Array, dates: slice
    ) -> Mapping[str, Array]:
        slopes = self.real_curve().coefficients(after_next_move(time, tenor, 1))[1]
        return {shock: -slope for shock, slope in zip(self.shocks(name), slopes, strict=True)}
