"""Life tables: mortality by age and, for some, by year of birth and years since selection."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pydantic import Field

from esg.numerics import Array, Indices
from storage.faults import refuse
from storage.settings import Number, Settings

POINTS_PER_YEAR = 96
OLDEST_AGE = 150
ULTIMATE = -1
"""In place of an age at selection: the select period is over."""

_HIGHEST_PROBABILITY = 1 - 1e-9  # a multiplier never moves the age at which a table closes


class Makeham(Settings):
    """The force of mortality a + b c^age."""

    a: Number = Field(ge=0, le=1)
    """The part of the force of mortality that is the same at every age, per year."""
    b: Number = Field(ge=0, le=1)
    """The part that grows with age, at age 0, per year."""
    c: Number = Field(ge=1, le=1.25)
    """The factor by which that part grows with each year of age."""


@dataclass(frozen=True, slots=True, eq=False)
class Improvement:
    """Each year q falls by a share that depends on age, and perhaps on the calendar year."""

    base_year: int
    """The year for which the table's own rates hold."""
    rates: Array
    """By (year after the base year, age). The last row holds for all later years."""

    def factors(self, birth_years: Indices) -> Array:
        """By (life, age): what multiplies q in the calendar year of that birthday."""
        ages, logs = np.arange(OLDEST_AGE), np.log1p(-self.rates)
        years = birth_years[:, None] + ages - self.base_year
        listed = np.clip(years, 0, len(logs))
        total = np.pad(np.cumsum(logs, axis=0), ((1, 0), (0, 0)))[listed, ages]
        return np.asarray(np.exp(total + (years - listed) * np.where(years < 0, logs[0], logs[-1])))


@dataclass(frozen=True, slots=True, eq=False)
class HazardCurves:
    """A table's cumulative hazard from age 0, for some kinds of life."""

    cumulative: Array
    """By (kind, point of age). It goes on at the end rates outside the kind's ages, for interpolation only."""
    first_age: Array
    last_age: Array


@dataclass(frozen=True, eq=False)
class LifeTable:
    """Mortality from `first_age` to `last_age`.

    If the table is `closed`, nobody lives beyond `last_age`; otherwise it says nothing of later ages.
    Books use it through `valuation.lives`, which serves every form of table.
    """

    force: Array
    """The hazard over each year of age, by (generation, age): NaN where there is none, infinite where all die."""
    first_generation: int | None = None
    """The year of birth of the first row, or None if one row serves all."""
    select: Array | None = None
    """Like `force`, by (whole years since selection, attained age)."""
    improvement: Improvement | None = None
    multiplier: float = 1.0
    """On every q below 1."""
    spread: Array | None = None
    """For a law: each point's share of the hazard of its year of age. Otherwise the force is constant in the year."""

    @classmethod
    def from_death_probabilities(cls, first_age: int, probabilities: Array) -> LifeTable:
        """From q by whole age, with a constant force within each year. The first q of 1 closes the table."""
        by_age = np.full((1, OLDEST_AGE), np.nan)
        by_age[0, first_age : first_age + len(probabilities)] = probabilities
        return cls(force_of(by_age))

    @classmethod
    def from_makeham(cls, law: Makeham, last_age: int = 130) -> LifeTable:
        ages = _ages()
        growth = np.expm1(ages * math.log(law.c)) / math.log(law.c) if law.c > 1 else ages
        by_point = np.diff(law.a * ages + law.b * growth).reshape(OLDEST_AGE, POINTS_PER_YEAR)
        force = by_point.sum(axis=1, keepdims=True)
        spread = np.divide(by_point, force, out=np.zeros_like(by_point), where=force > 0)
        return cls(np.where(np.arange(OLDEST_AGE) < last_age, force.T, np.inf), spread=spread.ravel())

    @property
    def first_age(self) -> int:
        return int(np.isfinite(self.force).any(axis=0).argmax())

    @property
    def last_age(self) -> int:
        return int(_limits(self.force)[1].max())

    @property
    def closed(self) -> bool:
        return bool(np.isinf(self.force).any(axis=1).all())

    @property
    def by_generation(self) -> bool:
        return self.first_generation is not None or self.improvement is not None

    @property
    def select_years(self) -> int:
        return 0 if self.select is None else len(self.select)

    @property
    def points_per_year(self) -> int:
        """Between two points of `curves`, the force is constant."""
        return POINTS_PER_YEAR if self.spread is not None else 12 if self.select_years else 1

    def scaled(self, multiplier: float) -> LifeTable:
        return replace(self, multiplier=self.multiplier * multiplier)

    def curves(self, birth_years: Indices, selected_at: Indices) -> HazardCurves:
        """For kinds of life, each with a year of birth and an age at selection in months, or ULTIMATE.

        A year of birth outside a generational table gets the nearest one.
        """
        points = self.points_per_year
        generations = np.clip(birth_years - (self.first_generation or 0), 0, len(self.force) - 1)
        force = np.repeat(self.force[generations], points, axis=1)
        if self.select is not None:
            months = np.arange(force.shape[1]) * 12 // points
            years = np.maximum(months - selected_at[:, None], 0) // 12
            select = self.select[np.minimum(years, len(self.select) - 1), months // 12]
            within = (selected_at[:, None] != ULTIMATE) & (years < len(self.select))
            force = np.where(within & ~np.isinf(force), select, force)
        if self.improvement or self.multiplier != 1:
            factors = np.repeat(self.improvement.factors(birth_years), points, axis=1) if self.improvement else 1.0
            probabilities = np.minimum(-np.expm1(-force) * factors * self.multiplier, _HIGHEST_PROBABILITY)
            force = np.where(np.isinf(force), force, force_of(probabilities))
        first, last = _limits(force)
        inside = np.clip(np.arange(force.shape[1]), first[:, None], np.maximum(last[:, None] - 1, 0))
        force = np.nan_to_num(np.take_along_axis(force, inside, axis=1), posinf=0.0)
        by_point = force / points if self.spread is None else force * self.spread
        return HazardCurves(np.pad(np.cumsum(by_point, axis=1), ((0, 0), (1, 0))), first / points, last / points)

    @cached_property
    def cumulative(self) -> Array:
        """For a table by age alone: the hazard from age 0, at POINTS_PER_YEAR points a year up to OLDEST_AGE."""
        if self.by_generation or self.select_years:
            raise refuse("a life table by age alone is needed here", "Use one without selection or generations.")
        (curve,) = self.curves(np.zeros(1, np.int64), np.array([ULTIMATE])).cumulative
        return np.asarray(np.interp(_ages(), np.arange(len(curve)) / self.points_per_year, curve))

    def hazard(self, ages: Array) -> Array:
        """For a table by age alone: the cumulative hazard from age 0."""
        return np.asarray(np.interp(ages, _ages(), self.cumulative))


def force_of(probabilities: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(-np.log1p(-probabilities))


def _limits(force: Array) -> tuple[Indices, Indices]:
    """For each row, the start and end of the last unbroken run of rates before all die."""
    positions = np.arange(force.shape[1])
    rated = np.isfinite(force) & (np.cumsum(np.isinf(force), axis=1) == 0)
    last = (rated * (positions + 1)).max(axis=1)
    return ((~rated & (positions < last[:, None])) * (positions + 1)).max(axis=1), last


def _ages() -> Array:
    return np.arange(OLDEST_AGE * POINTS_PER_YEAR + 1, dtype=np.float64) / POINTS_PER_YEAR
