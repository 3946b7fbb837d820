"""The policies and assumptions of a product, as plain data. A stress is a copy with some of it replaced."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from esg.numerics import Array, Indices
from valuation.lives import Lives

TINY = 1e-9  # years
CERTAIN_DEATH = 1000.0  # a hazard


@dataclass(frozen=True, slots=True)
class Lookup:
    """A table by whole-number keys. `values` has an axis for each key, from `first` on, and is NaN where unlisted."""

    first: tuple[int, ...]
    values: Array


@dataclass(frozen=True, slots=True)
class Fund:
    name: str
    mix: Mapping[str, float]
    row: int | None = None
    """The first row of the policy file that names it, if it is a single asset rather than one of the book's funds."""


@dataclass(frozen=True, slots=True)
class Portfolio:
    """Arrays are by policy, in the order of the file."""

    file: str
    ids: NDArray[Any]
    periods: Indices
    """How many remain."""
    periods_per_year: int
    columns: Mapping[str, NDArray[Any]]
    """What the product reads as `policy.NAME`."""
    age: Array
    elapsed: Array
    lives: Lives | None
    fund: Indices
    funds: tuple[Fund, ...]
    basis: Mapping[str, Array] = field(default_factory=dict)
    """What the product reads as `basis.NAME`, by policy year. The last value holds for all later years."""
    tables: Mapping[str, Lookup] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def years(self) -> float:
        """The time of the last payment."""
        return int(self.periods.max()) / self.periods_per_year

    def take(self, rows: Any) -> Portfolio:
        """Some of the policies, by numbers, a mask or a slice."""
        return replace(
            self,
            ids=self.ids[rows],
            periods=self.periods[rows],
            columns={name: values[rows] for name, values in self.columns.items()},
            age=self.age[rows],
            elapsed=self.elapsed[rows],
            lives=None if self.lives is None else self.lives.take(rows),
            fund=self.fund[rows],
        )

    def hazards(self, periods: int) -> Array:
        """The life table's hazard by (period, policy), before the mortality factor."""
        if self.lives is None:
            return np.zeros((periods, len(self)))
        times = np.arange(periods + 1) / self.periods_per_year
        hazards = np.diff(self.lives.hazard(times), axis=0)
        if self.lives.end.min() < times[-1]:
            hazards[times[1:, None] > self.lives.end + TINY] = CERTAIN_DEATH
        return hazards

    def assumption(self, name: str, periods: int) -> Array:
        """`basis.NAME` by (period, policy)."""
        years = (self.elapsed + np.arange(periods)[:, None] / self.periods_per_year + TINY).astype(np.int64)
        return self.basis[name][np.minimum(years, len(self.basis[name]) - 1)]

    def share_in(self, asset: str) -> Array:
        """The asset's weight in each policy's fund."""
        return np.array([fund.mix.get(asset, 0.0) for fund in self.funds])[self.fund]
