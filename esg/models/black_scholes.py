"""A lognormal total-return index that earns the short rate."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

from esg.components import INDICES
from esg.lognormal import Lognormal
from esg.models.equity import Equity
from esg.numerics import Array

if TYPE_CHECKING:
    from esg.paths import Paths
    from esg.simulation import Simulation


@INDICES.register
class BlackScholes(Equity, Lognormal):
    """dS / S = (r + premium) dt + volatility(t) dW, with no premium under the risk-neutral measure."""

    model: Literal["black-scholes"] = "black-scholes"
    """A lognormal total-return index that earns the short rate."""

    def total_return(self, name: str, simulation: Simulation) -> dict[str, Array]:
        return {name: self.growth(name, simulation, simulation.factors["cash"])}

    def loadings(self, name: str, paths: Paths) -> Mapping[str, Array]:
        return {name: self.step_volatility(paths.grid)}
