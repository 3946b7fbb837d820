"""The extrapolation of Solvency II from 30 January 2027: from a first smoothing point to the ultimate forward rate."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from esg.curves import CURVES, Curve
from esg.curves.instruments import zero_rates
from esg.numerics import Array
from esg.numerics.decay import decayed
from storage.faults import refuse
from storage.settings import Number, Settings


@CURVES.register
class Smoothed(Curve):
    """Constant forward rates up to the last maturity. From there the forward rate decays to the ultimate one."""

    form: Literal["smoothed"] = "smoothed"
    maturities: tuple[float, ...]
    prices: tuple[float, ...]
    last_liquid_forward_rate: float
    """Compounded continuously."""
    ultimate_forward_rate: float
    alpha: float

    def log_discount(self, times: Array) -> Array:
        beyond, limit = np.maximum(times - self.maturities[-1], 0.0), math.log1p(self.ultimate_forward_rate)
        liquid = np.interp(times, (0.0, *self.maturities), np.log((1.0, *self.prices)))
        return np.asarray(
            liquid - limit * beyond - (self.last_liquid_forward_rate - limit) * decayed(self.alpha, beyond)
        )


@dataclass(frozen=True, slots=True)
class LiquidRates:
    """Bootstrapped zero rates, compounded yearly, at every whole year and liquid tenor up to the last."""

    tenors: Array
    maturities: Array
    rates: Array

    @classmethod
    def of(cls, bootstrapped: Curve, tenors: Array) -> LiquidRates:
        maturities = np.union1d(tenors, np.arange(1, tenors[-1]))
        return cls(tenors, maturities, zero_rates(bootstrapped, maturities))

    def with_rates(self, rates: Array) -> LiquidRates:
        return replace(self, rates=rates)


class Smoothing(Settings):
    first_smoothing_point: Number = Field(gt=0, le=150)
    """The maturity in years from which the curve is extrapolated."""
    ultimate_forward_rate: Number = Field(gt=-0.02, lt=0.2)
    """Compounded yearly."""
    alpha: Number = Field(default=0.11, ge=0.01, le=2)
    """The speed per year at which forward rates approach the ultimate one."""
    weights: dict[float, Number] | None = None
    """Of the liquid tenors from the first smoothing point on, in the last liquid forward rate. They sum to 1."""

    @model_validator(mode="after")
    def _weights_sum_to_one(self) -> Self:
        if self.weights is not None and (abs(sum(self.weights.values()) - 1) > 1e-6 or min(self.weights.values()) < 0):
            raise ValueError("the weights must be positive and sum to 1. They are decimals.")
        return self

    def extrapolate(self, liquid: LiquidRates, volatility_adjustment: float = 0.0, ufr_shift: float = 0.0) -> Smoothed:
        """For a shock, pass the shocked rates and the shift of the ultimate forward rate."""
        point, tenors = self.first_smoothing_point, liquid.tenors
        weights = self._weights(tenors)
        logs = dict(zip(liquid.maturities, liquid.maturities * np.log1p(liquid.rates), strict=True)) | {0.0: 0.0}
        before = tenors[tenors < point].max(initial=0.0)
        spread = math.log1p(volatility_adjustment)
        forward = weights.get(point, 0.0) * spread
        for tenor, weight in weights.items():
            other = before if tenor == point else tenor
            forward += weight * (logs[other] - logs[point]) / (other - point)
        maturities = liquid.maturities[liquid.maturities <= point]
        return Smoothed(
            maturities=tuple(maturities),
            prices=tuple(math.exp(-logs[maturity] - spread * maturity) for maturity in maturities),
            last_liquid_forward_rate=forward,
            ultimate_forward_rate=self.ultimate_forward_rate + ufr_shift,
            alpha=self.alpha,
        )

    def adjusted(self, liquid: LiquidRates, volatility_adjustment: float) -> Smoothed:
        """The unshocked curve with the adjustment, which EIOPA adds to the liquid rates as it publishes them."""
        exact = self.extrapolate(liquid, volatility_adjustment)
        rounded = self.extrapolate(liquid.with_rates(liquid.rates.round(5)), volatility_adjustment)
        return exact.model_copy(update={"prices": rounded.prices}) if volatility_adjustment else exact

    def _weights(self, tenors: Array) -> dict[float, float]:
        point = self.first_smoothing_point
        later = ", ".join(f"{tenor:g}" for tenor in tenors[tenors >= point])
        if point not in tenors:
            raise refuse(f"there is no quote at {point:g} years", key="smoothing.first_smoothing_point")
        if self.weights is None and tenors[-1] > point:
            raise refuse("this key is missing", f"Give EIOPA's weights for: {later}.", key="smoothing.weights")
        weights = self.weights or {point: 1.0}
        if stray := [tenor for tenor in weights if tenor < point or tenor not in tenors]:
            raise refuse(f"{stray[0]:g} cannot have a weight", f"Choose from: {later}.", key="smoothing.weights")
        return weights
