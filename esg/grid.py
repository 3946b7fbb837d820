"""The dates of a scenario set."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from esg.numerics import Array, Indices


@dataclass(frozen=True, slots=True)
class Grid:
    """Equal steps from time 0. A `date` is an index into `times`, which are in years."""

    steps: int
    steps_per_year: int

    @property
    def step(self) -> float:
        return 1 / self.steps_per_year

    @property
    def years(self) -> float:
        return self.steps / self.steps_per_year

    @property
    def times(self) -> Array:
        return np.arange(self.steps + 1, dtype=np.float64) / self.steps_per_year

    @property
    def year_ends(self) -> Indices:
        """Date 0, each whole year, and the last date."""
        return np.minimum(np.arange(0, self.steps + self.steps_per_year, self.steps_per_year), self.steps)

    def steps_in(self, years: float) -> int | None:
        """How many steps make `years`, or None if that is not a whole number."""
        steps = round(years * self.steps_per_year)
        return steps if abs(years * self.steps_per_year - steps) < 1e-3 else None

    def until(self, date: int) -> Grid:
        return Grid(date, self.steps_per_year)
