"""The two-factor Gaussian model G2++, fitted to the curve and stepped exactly."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from esg.components import RATES
from esg.models.fitted_gaussian import FittedGaussian
from esg.models.gaussian import PriceOfRisk
from esg.numerics import Array
from storage.settings import Number

_MeanReversion = Annotated[Number, Field(ge=0, le=5)]
_Volatility = Annotated[Number, Field(ge=0, le=0.2)]


@RATES.register
class G2(FittedGaussian):
    """r = x + y + what fits the curve; dx = -a x dt + s dW1 and dy = -b y dt + e (rho dW1 + sqrt(1 - rho^2) dW2).

    The shocks W1 and W2 are independent, so no fitted rho can make the economy's correlations impossible.
    """

    model: Literal["g2++"] = "g2++"
    """Two Gaussian factors, fitted to today's curve."""
    mean_reversion: tuple[_MeanReversion, _MeanReversion]
    """The speed at which each of the two factors returns to 0, per year."""
    volatility: tuple[_Volatility, _Volatility]
    """Of each factor, in absolute terms: 0.007 is 70 basis points a year."""
    correlation: Number = Field(ge=-1, le=1)
    """Between the moves of the two factors."""
    market_price_of_risk: tuple[PriceOfRisk, PriceOfRisk] = (0.0, 0.0)
    """Of the shocks `rates` and `rates_2`, per square root of a year. Positive ones give bonds a premium."""

    def mean_reversions(self) -> Sequence[float]:
        return self.mean_reversion

    def state_loadings(self) -> Array:
        (first, second), rho = self.volatility, self.correlation
        return np.array([[[first, 0.0], [second * rho, second * math.sqrt(1 - rho**2)]]])

    def prices_of_risk(self) -> Sequence[float]:
        return self.market_price_of_risk
