"""Gaussian models in yearly steps whose one-year rate is linear in independent autoregressions."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from esg.curves import Curve
from esg.curves.affine import YearlyAffineCurve, log_shift
from esg.grid import Grid
from esg.models.gaussian import GaussianRates, after_next_move
from esg.numerics import Array
from esg.numerics.linear import autoregression, compounded
from storage.faults import refuse

if TYPE_CHECKING:
    from esg.economy import Economy
    from esg.simulation import Simulation


class YearlyAffine(GaussianRates):
    @abstractmethod
    def own_curve(self) -> YearlyAffineCurve:
        """Today's curve, which also holds the risk-neutral dynamics."""

    def check(self, name: str, economy: Economy, grid: Grid) -> None:
        if grid.steps_per_year != 1:
            raise refuse(
                "this model moves once a year",
                "Set scenarios.steps_per_year = 1; payments within a year are still priced.",
            )
        super().check(name, economy, grid)

    def moves_per_year(self) -> int:
        return 1

    def zero_price(self, curve: Curve, time: Array, tenor: Array, state: Sequence[Array]) -> Array:
        own = self.own_curve()
        return np.exp(own.log_price(tenor, list(state[: len(own.start)])) + log_shift(curve, own, time, tenor))

    def durations(self, tenor: Array) -> Sequence[Array]:
        return self.own_curve().coefficients(tenor)[1]

    def covariance(self, time: Array) -> Array:
        own, years = self.own_curve(), np.floor(time + 1e-6).astype(np.int64)
        terms = np.square(own.volatility) * np.square(own.persistence) ** np.arange(years.max(initial=0) + 1)[:, None]
        return np.asarray((np.cumsum(terms, axis=0) - terms)[years][..., None] * np.eye(len(own.start)))

    def sensitivities(self, time: Array, tenor: Array, state: Sequence[Array]) -> Sequence[Array]:
        return [-duration for duration in self.durations(after_next_move(time, tenor, 1))]

    def volatilities(self, time: Array, state: Sequence[Array]) -> Sequence[Array]:
        return [np.asarray(volatility) for volatility in self.own_curve().volatility]

    def _autoregression(self, number: int, shock: Array, persistence: float) -> Array:
        own = self.own_curve()
        return autoregression([(own.volatility[number], shock)], persistence, own.drift[number], own.start[number])

    def _cash(self, state: Sequence[Array], simulation: Simulation) -> Array:
        one_year = self.zero_price(simulation.curve, simulation.grid.times[:, None], np.ones((1, 1)), state)
        return compounded([(-1.0, np.log(one_year[:-1]))])
