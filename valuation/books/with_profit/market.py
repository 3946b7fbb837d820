"""A block of paths as a yearly fund sees it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from esg.definition import SetDefinition
from esg.numerics import Array
from esg.paths import Paths


@dataclass(frozen=True, slots=True)
class Market:
    """Some `columns` of a block, at the year ends from 0 to `years`."""

    paths: Paths
    years: int
    columns: slice

    @property
    def count(self) -> int:
        return len(self.paths.paths[self.columns])

    def level(self, factor: str) -> Array:
        """By (year, path)."""
        return self._year_ends(self.paths[factor])

    def credit_survival(self, rating: str) -> Array:
        return self._year_ends(self.paths.credit_survival(rating))

    def prices(self, tenors: ArrayLike, year: int, rating: str = "") -> Array:
        """Of zero-coupon bonds, by (tenor, path). No rating means no risk."""
        date = year * self.paths.grid.steps_per_year
        prices = self.paths.risky_price(rating, tenors, date) if rating else self.paths.zero_price(tenors, date)
        return prices[:, self.columns]

    def zero_rate(self, tenor: int, year: int) -> Array:
        return np.asarray(self.prices(tenor, year)[0] ** (-1 / tenor) - 1)

    def par_rate(self, tenor: int, year: int) -> Array:
        prices = self.prices(np.arange(1, tenor + 1), year)
        return np.asarray((1 - prices[-1]) / prices.sum(axis=0))

    def mortality(self) -> Array:
        """The factor's mean over each year, by (year - 1, path)."""
        if self.paths.economy.mortality is None:
            return np.ones((self.years, self.count))
        return _yearly_means(self.paths["mortality"][:, self.columns], self.years, self.paths.grid.steps_per_year)

    def _year_ends(self, values: Array) -> Array:
        return values[:: self.paths.grid.steps_per_year][: self.years + 1, self.columns]


def mean_mortality(definition: SetDefinition, years: int) -> Array:
    """What `Market.mortality` is on average."""
    if definition.economy.mortality is None:
        return np.ones(years)
    per_year = definition.grid.steps_per_year
    means = definition.economy.mortality.mean(np.arange(years * per_year + 1) / per_year)
    return _yearly_means(means[:, None], years, per_year)[:, 0]


def _yearly_means(values: Array, years: int, per_year: int) -> Array:
    midpoints = (values[: years * per_year] + values[1 : years * per_year + 1]) / 2
    return np.asarray(midpoints.reshape(years, per_year, values.shape[1]).mean(axis=1))
