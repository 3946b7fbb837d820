"""A discrete multi-factor Heath-Jarrow-Morton model (Alm and Lindskog 2015)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from esg.components import RATES
from esg.grid import Grid
from esg.models.fitted_gaussian import FittedGaussian
from esg.models.gaussian import PriceOfRisk, after_next_move
from esg.numerics import Array
from esg.numerics.decay import decayed
from storage.faults import refuse
from storage.settings import Number, Settings, Whole

if TYPE_CHECKING:
    from esg.economy import Economy


class HjmFactor(Settings):
    """A shock that moves the forward rate for the step ending `tenor` ahead by level + slope exp(-decay tenor)."""

    level: Number = Field(default=0.0, ge=-0.2, le=0.2)
    """The yearly volatility that the shock gives to all forward rates alike, in absolute terms."""
    slope: Number = Field(default=0.0, ge=-0.2, le=0.2)
    """The further yearly volatility of the nearest forward rates."""
    decay: Number = Field(default=0.0, ge=0, le=5)
    """The rate at which `slope` fades with the tenor, per year."""
    market_price_of_risk: PriceOfRisk = 0.0
    """Of this shock, per square root of a year. If the shock raises rates, a positive one gives bonds a premium."""


@RATES.register
class Hjm(FittedGaussian):
    """Forward rates move at the end of each step. One state holds all the levels, and one more each rate of decay."""

    model_config = ConfigDict(serialize_by_alias=True)

    model: Literal["hjm"] = "hjm"
    """Gaussian forward rates that move once a step, from today's curve."""
    drivers: tuple[HjmFactor, ...] = Field(alias="factors", max_length=10)  # `factors` is a method
    """The independent shocks that move the forward rates: one to ten."""
    steps_per_year: Whole | None = Field(default=None, ge=1)
    """Leave it out: it is the set's own, which is filled in because prices depend on it."""

    @model_validator(mode="after")
    def _has_a_factor(self) -> Self:
        if not self.drivers:
            raise ValueError("the list of factors is empty. Add one, such as { level = 0.007 }.")
        return self

    def on_grid(self, grid: Grid) -> Self:
        return self if self.steps_per_year else self.model_copy(update={"steps_per_year": grid.steps_per_year})

    def check(self, name: str, economy: Economy, grid: Grid) -> None:
        if self.steps_per_year not in (None, grid.steps_per_year):
            raise refuse("the model moves once in each step of the set", "Remove this key.", key="steps_per_year")
        super().check(name, economy, grid)

    def moves_per_year(self) -> int:
        if self.steps_per_year is None:
            raise refuse("this model has no prices until its step is known", "Add it.", key="steps_per_year")
        return self.steps_per_year

    def mean_reversions(self) -> Sequence[float]:
        return list(dict.fromkeys([0.0, *(driver.decay for driver in self.drivers if driver.slope)]))

    def state_loadings(self) -> Array:
        decays, step = self.mean_reversions(), 1 / self.moves_per_year()
        loadings = np.zeros((1, len(decays), len(self.drivers)))
        for shock, driver in enumerate(self.drivers):
            loadings[0, 0, shock] = driver.level
            if driver.slope:
                # Scaled so that B(tenor) times it is the sum of the steps' forward rates.
                scale = step * math.exp(-driver.decay * step) / float(decayed(driver.decay, step))
                loadings[0, decays.index(driver.decay), shock] += driver.slope * scale
        return loadings

    def prices_of_risk(self) -> Sequence[float]:
        return [driver.market_price_of_risk for driver in self.drivers]

    def sensitivities(self, time: Array, tenor: Array, state: Sequence[Array]) -> Sequence[Array]:
        return super().sensitivities(time, after_next_move(time, tenor, self.moves_per_year()), state)

    def _overlaps(self, a: float, b: float, span: Array) -> Array:
        """Sums over the steps in place of integrals."""
        steps = np.floor(span * self.moves_per_year() + 1e-6).astype(np.int64)
        u = np.arange(steps.max(initial=0) + 1) / self.moves_per_year()
        terms = np.array([np.exp(-(a + b) * u), np.exp(-a * u) * decayed(b, u), decayed(a, u) * decayed(b, u)])
        return np.asarray((np.cumsum(terms, axis=1) - terms)[:, steps] / self.moves_per_year())

    def _terms(self, grid: Grid) -> Array:
        terms = np.zeros((len(self.drivers), 1, len(self.mean_reversions()) + 1, grid.steps))
        terms[:, 0, :-1] = math.sqrt(grid.step) * self.state_loadings()[0].T[:, :, None]
        return terms
