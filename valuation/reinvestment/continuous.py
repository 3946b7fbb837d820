"""Reinvestment risk in continuous time (Dahl 2005, chapter 6), for any number of issues and payments.

Forward rates have volatility c exp(-a x) at tenor x. Each issue continues the forward curve in a straight line
with a random slope.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from esg.models.gaussian import quadrature
from esg.numerics import Array
from esg.numerics.decay import decayed
from storage.faults import refuse
from storage.settings import Number, Settings


class ContinuousModel(Settings):
    """Each issue continues the forward curve in a straight line, with a random slope."""

    longest: Number = Field(gt=0, le=150)
    """The term of the longest bond in years, today and at each issue."""
    issues: tuple[Annotated[Number, Field(gt=0, le=150)], ...] = Field(min_length=1, max_length=150)
    """The times of the issues, in years."""
    slopes: tuple[Annotated[Number, Field(ge=-0.01, le=0.01)], ...] = Field(min_length=1)
    """What a new stretch of forward rates may rise by for each year of maturity."""
    probabilities: tuple[Annotated[Number, Field(gt=0, le=1)], ...]
    """The risk-neutral probability of each slope."""
    mean_reversion: Number = Field(ge=0, le=5)
    """Per year: how fast the volatility of forward rates falls with their tenor."""
    volatility: Number = Field(ge=0, le=0.1)
    """Of the short rate, per year."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.probabilities) != len(self.slopes) or abs(sum(self.probabilities) - 1) > 1e-9:
            raise ValueError("each slope needs one probability, and these must add up to 1. Check both lists.")
        gaps = np.diff((0.0, *self.issues))
        if (gaps <= 0).any() or (gaps > self.longest).any():
            raise ValueError("issues must rise, by at most longest each. Sort them, or add some.")
        return self

    def end(self, time: float) -> float:
        """The longest maturity at this time."""
        return self.longest + max((issue for issue in self.issues if issue <= time + 1e-9), default=0.0)

    def require(self, maturity: float) -> None:
        if maturity > self.end(math.inf) + 1e-9:
            problem = f"the last bond matures after {self.end(math.inf):g} years, and a payment is due at {maturity:g}"
            raise refuse(problem, "Add issues.", key="issues")

    def _mean(self, weights: Array) -> Array:
        """E[exp(-weight x slope)]."""
        terms = (p * np.exp(-weights * slope) for slope, p in zip(self.slopes, self.probabilities, strict=True))
        return np.asarray(sum(terms))

    def _beyond(self, maturities: Array, since: float) -> Array:
        return np.maximum(maturities - self.longest - since, 0.0)

    def _weights(self, maturities: Array, since: float, issue: float) -> Array:
        """The fall in the log prices per unit of this issue's slope."""
        return (self._beyond(maturities, since) ** 2 - self._beyond(maturities, issue) ** 2) / 2

    def over_level_forward(self, time: float, maturities: Array) -> Array:
        """The value of 1 due at each maturity, over its price with the last forward rate held level."""
        a, factor = self.mean_reversion, np.ones(len(maturities))
        for since, issue in pairwise((0.0, *self.issues)):
            if issue > time + 1e-9:
                exposed = math.exp(-2 * a * (self.longest + since - issue)) * decayed(2 * a, issue - max(time, since))
                variance = (self.volatility * self._beyond(maturities, since)) ** 2 * exposed
                factor *= np.exp(variance / 2) * self._mean(self._weights(maturities, since, issue))
        return factor

    def in_long_bond(self, time: float, maturities: Array) -> Array:
        """The share of each payment's value that the risk-minimizing strategy holds in the longest bond."""
        a, end = self.mean_reversion, self.end(time)
        beyond = np.maximum(maturities - end, 0.0) * math.exp(-a * (end - time))
        return np.asarray((decayed(a, np.minimum(maturities, end) - time) + beyond) / decayed(a, end - time))

    def risk(self, maturities: Array, values: Array) -> float:
        """The variance of that strategy's discounted costs, for payments with these values today."""
        a, total = self.mean_reversion, 0.0
        late = maturities > self.longest
        maturities, moments = maturities[late], np.outer(values[late], values[late])
        for since, issue in pairwise((0.0, *self.issues)):
            # Payments that have come within the traded bonds have no weight here or later.
            times, lengths = (part[0] for part in quadrature([since, issue], 24))
            tenors = self.longest + since - times
            durations = decayed(a, tenors) + np.outer(self._beyond(maturities, since), np.exp(-a * tenors))
            moments = moments * np.exp(self.volatility**2 * (durations * lengths) @ durations.T)
            weights = self._weights(maturities, since, issue)
            together = self._mean(np.add.outer(weights, weights)) / np.outer(self._mean(weights), self._mean(weights))
            total += float((moments * (together - 1)).sum())
            moments = moments * together
        return max(total, 0.0)
