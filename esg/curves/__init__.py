"""Today's discount curves. A new form is one module here with one registered class."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from esg.numerics import Array
from esg.registry import Registry
from storage.faults import refuse
from storage.settings import Settings


class Curve(Settings):
    """Prices today of 1 paid at later times, in years."""

    @abstractmethod
    def log_discount(self, times: Array) -> Array: ...

    @property
    def reach(self) -> float:
        """The longest maturity that has a price."""
        return math.inf

    def discount(self, times: ArrayLike) -> Array:
        maturities = np.asarray(times, np.float64)
        self.require(float(maturities.max(initial=0.0)), "a price is needed")
        return np.exp(self.log_discount(maturities))

    def require(self, years: float, reason: str) -> None:
        if years > self.reach + 1e-9:
            raise refuse(
                f"the curve ends at {self.reach:g} years, and {reason} at {years:g} years",
                'Give a longer curve, or set curve.extrapolate = "flat-forward".',
            )


CURVES: Registry[Curve] = Registry("form", "esg.curves")
