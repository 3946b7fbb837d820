"""Rates that follow today's forward curve."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from esg.components import RATES, Factor
from esg.curves import Curve
from esg.models.gaussian import GaussianRates
from esg.numerics import Array

if TYPE_CHECKING:
    from esg.simulation import Simulation


@RATES.register
class Deterministic(GaussianRates):
    """No rate risk. Hedges are against a parallel shift."""

    model: Literal["deterministic"] = "deterministic"
    """Rates follow today's forward curve."""

    def factors(self, name: str) -> tuple[Factor, ...]:
        return ()

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        return {"cash": 1 / simulation.curve.discount(simulation.grid.times[:, None])}

    def zero_price(self, curve: Curve, time: Array, tenor: Array, state: Sequence[Array]) -> Array:
        return np.exp(curve.log_discount(time + tenor) - curve.log_discount(time))

    def sensitivities(self, time: Array, tenor: Array, state: Sequence[Array]) -> Sequence[Array]:
        return (-tenor,)

    def volatilities(self, time: Array, state: Sequence[Array]) -> Sequence[Array]:
        return (np.zeros(()),)

    def durations(self, tenor: Array) -> Sequence[Array]:
        return (tenor,)

    def covariance(self, time: Array) -> Array:
        return np.zeros((*time.shape, 1, 1))

    def prices_of_risk(self) -> Sequence[float]:
        return (0.0,)
