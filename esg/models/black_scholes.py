"""A lognormal total-return index that earns the short rate."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from esg.components import INDICES, Factor, IndexModel
from esg.numerics import Array
from esg.numerics.sums import running_sum
from storage.settings import Number

if TYPE_CHECKING:
    from esg.paths import Paths
    from esg.simulation import Simulation


@INDICES.register
class BlackScholes(IndexModel):
    """dS / S = (r + premium) dt + volatility dW, with no premium under the risk-neutral measure."""

    model: Literal["black-scholes"] = "black-scholes"
    volatility: Number = Field(ge=0, le=1.5)
    risk_premium: Number = Field(default=0.0, gt=-0.5, lt=0.5)
    """The real-world expected return over cash, continuously compounded."""

    @model_validator(mode="after")
    def _no_arbitrage(self) -> Self:
        if self.risk_premium and not self.volatility:
            raise ValueError("a risk premium without volatility is an arbitrage. Set risk_premium to 0.")
        return self

    def factors(self, name: str) -> tuple[Factor, ...]:
        return (Factor(name, "level", "Total-return index", traded=True),)

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        grid = simulation.grid
        price_of_risk = -self.risk_premium / self.volatility if self.volatility else 0.0
        level = running_sum(simulation.risk_neutral_shock(name, price_of_risk))
        level *= self.volatility * math.sqrt(grid.step)
        level -= self.volatility**2 / 2 * grid.times[:, None]
        np.exp(level, out=level)
        level *= simulation.factors["cash"]
        return {name: level}

    def loadings(self, name: str, paths: Paths) -> Mapping[str, Array]:
        return {name: np.asarray(self.volatility)}
