"""Flat, Nelson-Siegel and tabulated curves."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np
from pydantic import Field

from esg.curves import CURVES, Curve
from esg.numerics import Array
from esg.numerics.decay import decayed
from storage.settings import Number


@CURVES.register
class Flat(Curve):
    form: Literal["flat"] = "flat"
    rate: Number = Field(gt=-1)
    """Compounded yearly."""

    def log_discount(self, times: Array) -> Array:
        return -math.log1p(self.rate) * times


@CURVES.register
class NelsonSiegel(Curve):
    """The continuous forward rate is level + (slope + curvature x) exp(-x), with x = t / time_scale."""

    form: Literal["nelson-siegel"] = "nelson-siegel"
    level: Number = Field(gt=-0.5, lt=0.5)
    """The forward rate in the long run, continuous."""
    slope: Number = Field(gt=-1, lt=1)
    """Today's short rate less `level`."""
    curvature: Number = Field(gt=-1, lt=1)
    """The size of the hump."""
    time_scale: Number = Field(gt=0)
    """The years over which slope and hump fade."""

    def log_discount(self, times: Array) -> Array:
        faded = decayed(1 / self.time_scale, times)
        hump = faded - times * np.exp(-times / self.time_scale)
        return -(self.level * times + self.slope * faded + self.curvature * hump)


@CURVES.register
class Tabulated(Curve):
    """Zero-coupon prices at rising maturities, with a constant forward rate between neighbours."""

    form: Literal["tabulated"] = "tabulated"
    maturities: tuple[float, ...]
    prices: tuple[float, ...]
    extrapolate: bool = False
    """Whether the last forward rate goes on for ever."""

    @property
    def reach(self) -> float:
        return math.inf if self.extrapolate else self.maturities[-1]

    def log_discount(self, times: Array) -> Array:
        knots, logs = np.array((0.0, *self.maturities)), np.log((1.0, *self.prices))
        last_slope = (logs[-1] - logs[-2]) / (knots[-1] - knots[-2])
        return np.asarray(np.interp(times, knots, logs) + last_slope * np.maximum(times - knots[-1], 0.0))
