"""The Hull-White model, fitted to the curve and stepped exactly (Dahl 2005, chapter 7)."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from esg.components import RATES
from esg.grid import Grid
from esg.models.fitted_gaussian import FittedGaussian
from esg.models.gaussian import PriceOfRisk
from esg.numerics import Array
from storage.settings import Number

_Volatility = Annotated[Number, Field(ge=0, le=0.1)]
# Told apart first, so that a bad value is one fault and not one for each form.
_Volatilities = Annotated[
    Annotated[_Volatility, Tag("one")] | Annotated[tuple[_Volatility, ...], Tag("list")],
    Discriminator(lambda value: "list" if isinstance(value, list | tuple) else "one"),
]

_INSTANTS = 360


@RATES.register
class HullWhite(FittedGaussian):
    """r(t) = x(t) + what fits the curve, where dx = -a x dt + c(t) dW and x(0) = 0."""

    model: Literal["hull-white"] = "hull-white"
    """One Gaussian factor, fitted to today's curve."""
    mean_reversion: Number = Field(ge=0, le=5)
    """The speed at which the short rate returns to its mean, per year."""
    volatility: _Volatilities
    """Of the short rate, in absolute terms: 0.007 is 70 basis points a year. A list has one for each period."""
    volatility_breaks: tuple[Number, ...] = ()
    """The times, in years, at which the next volatility takes over. The last volatility holds for ever."""
    market_price_of_risk: PriceOfRisk = 0.0
    """Of the shock that raises rates, per square root of a year. A positive one gives bonds a premium."""

    @model_validator(mode="after")
    def _one_volatility_a_period(self) -> Self:
        if any(later <= earlier for earlier, later in pairwise((0.0, *self.volatility_breaks))):
            raise ValueError("volatility_breaks must be positive and rising. Sort them, and leave out 0.")
        periods = len(self.volatility_breaks) + 1
        if np.size(self.volatility) != periods:
            raise ValueError(
                f"volatility has {np.size(self.volatility)} values for {periods} periods. "
                "Give one more than there are volatility_breaks."
            )
        return self

    def mean_reversions(self) -> Sequence[float]:
        return (self.mean_reversion,)

    def state_loadings(self) -> Array:
        return np.reshape(np.asarray(self.volatility, np.float64), (-1, 1, 1))

    def breaks(self) -> Sequence[float]:
        return self.volatility_breaks

    def prices_of_risk(self) -> Sequence[float]:
        return (self.market_price_of_risk,)

    def within_steps(self, grid: Grid) -> tuple[Array, Array]:
        """At evenly spread instants of each step: the time left of it, and the volatility by (step, instant)."""
        left = (np.arange(_INSTANTS) + 0.5) / _INSTANTS * grid.step
        times = (
            grid.times[1 : None if self.volatility_breaks else 2, None] - left
        )  # without breaks, all steps are alike
        return left, np.broadcast_to(self.volatilities(times, ())[0], times.shape)
