"""Credit spreads by rating. A bond stands for a diversified pool, which loses face value at the rate of its spread."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from esg.components import Component, Factor
from esg.grid import Grid
from esg.models.cir import Cir
from esg.numerics import Array, read_only
from esg.numerics.linear import affine_price, compounded
from esg.numerics.sums import rolled_over
from storage.faults import Faults, refuse
from storage.settings import Number

if TYPE_CHECKING:
    from esg.economy import Economy
    from esg.paths import Paths
    from esg.simulation import Simulation


def survival_name(rating: str) -> str:
    return f"{rating}_survival"


class Credit(Component):
    """ds = mean_reversion (long_run_mean - s) dt + volatility sqrt(s) dW, independent of rates.

    A risky zero is worth the riskless one times E[exp(-integral of s)].
    """

    model: Literal["cir"] = "cir"
    """The spread is a square-root process."""
    spread: Number = Field(ge=0, lt=0.5)
    """Today's instantaneous spread per year, compounded continuously: the rate of loss net of recoveries."""
    mean_reversion: Number = Field(ge=0, le=5)
    """The speed at which the spread returns to `long_run_mean`, per year."""
    long_run_mean: Number = Field(ge=0, lt=0.5)
    """Where the spread settles under the risk-neutral measure, per year."""
    volatility: Number = Field(ge=0, le=1)
    """Times the square root of the spread, it is the spread's yearly volatility."""
    real_world_long_run_mean: Number | None = Field(default=None, gt=0, lt=0.5)
    """Where the spread settles in the real world, per year. Below `long_run_mean`, risky bonds earn a premium."""
    maturity: Number = Field(default=5.0, gt=0, le=50)
    """The term in years of the zero, rolled each step, that the rating's total-return index holds."""

    @model_validator(mode="after")
    def _no_arbitrage(self) -> Self:
        if self.real_world_long_run_mean is not None and not self.volatility * self.mean_reversion * self.long_run_mean:
            raise ValueError(
                "real_world_long_run_mean needs a positive volatility, mean_reversion and long_run_mean. Remove it."
            )
        return self

    @property
    def _process(self) -> Cir:
        return Cir(
            short_rate=self.spread,
            mean_reversion=self.mean_reversion,
            long_run_mean=self.long_run_mean,
            volatility=self.volatility,
            real_world_long_run_mean=self.real_world_long_run_mean,
        )

    def algorithms(self) -> object:
        return [self.algorithm, Cir.algorithm]

    def factors(self, name: str) -> tuple[Factor, ...]:
        return (
            Factor(name, "level", f"Total return of risky {self.maturity:g}-year zeros, after losses", traded=True),
            Factor(f"{name}_spread", "per year", "Instantaneous credit spread"),
            Factor(survival_name(name), "share", "Face value left after credit losses", linked=True, issuer=name),
        )

    def check(self, name: str, economy: Economy, grid: Grid) -> None:
        faults = Faults()
        with faults.collecting():
            reason = "risky bonds are priced as if spreads were independent of rates"
            economy.require_uncorrelated(name, economy.rates.shocks("rates"), reason)
        with faults.collecting():
            self._process.check(name, economy, grid)
        with faults.collecting("maturity"):
            if not grid.steps_in(self.maturity):
                raise refuse(f"{self.maturity:g} years is not a whole number of steps", "Change it.")
            economy.curve.require(grid.years + self.maturity, "the last bond of this rating's index matures")
        faults.raise_any()

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        spread, losses, constant = self._process.state_and_discount(name, simulation)
        tenors = np.array([self.maturity, max(self.maturity - simulation.grid.step, 0.0)])
        (bought, sold), (on_bought, on_sold) = self._process.coefficients(tenors)
        riskless = rolled_over(*(read_only(simulation.paths.zero_price(tenor)) for tenor in tenors))
        repriced = [(on_bought, spread[:-1]), (-on_sold, spread[1:])]
        return {
            name: compounded(losses + repriced, constant + sold - bought, riskless),
            f"{name}_spread": spread,
            survival_name(name): compounded(losses, constant),
        }

    def expected_survival(self, tenor: Array, spread: Array) -> Array:
        """The share of face value expected to be left `tenor` years after the spread was `spread`."""
        intercept, slope = self._process.coefficients(tenor)
        return affine_price(intercept, [slope], [spread])

    def linked_zero_price(self, name: str, index: str, paths: Paths, time: Array, tenor: Array, dates: slice) -> Array:
        price = self.expected_survival(tenor, paths[f"{name}_spread"][dates])
        price *= paths.zero_price(tenor, dates.start)
        return price

    def linked_sensitivities(
        self, name: str, index: str, paths: Paths, time: Array, tenor: Array, dates: slice
    ) -> Mapping[str, Array]:
        rates = zip(paths.economy.rates.shocks("rates"), paths.sensitivities(tenor, dates.start), strict=True)
        return {**dict(rates), name: -self._process.coefficients(tenor)[1]}

    def loadings(self, name: str, paths: Paths) -> Mapping[str, Array]:
        slope = self._process.coefficients(np.asarray(self.maturity - paths.grid.step / 2))[1]
        own = -slope * self.volatility * np.sqrt(paths[f"{name}_spread"][:-1])
        return {**paths.bond_loadings(self.maturity), name: own}
