"""Life tables, as cumulative hazard by age."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from esg.numerics import Array
from storage.settings import Number, Settings

POINTS_PER_YEAR = 96
OLDEST_AGE = 150


class Makeham(Settings):
    """The force of mortality a + b c^age."""

    a: Number = Field(ge=0, le=1)
    b: Number = Field(ge=0, le=1)
    c: Number = Field(ge=1, le=1.25)


@dataclass(frozen=True, slots=True, eq=False)
class LifeTable:
    """Mortality from `first_age` to `last_age`.

    If the table is `closed`, nobody lives beyond `last_age`; otherwise it says nothing of later ages.
    """

    first_age: int
    last_age: int
    closed: bool
    cumulative: Array
    """The hazard from age 0, at POINTS_PER_YEAR points a year up to OLDEST_AGE.

    It goes on at the end rates outside the table's ages, for interpolation between ages only.
    """

    @classmethod
    def from_death_probabilities(cls, first_age: int, probabilities: Array) -> LifeTable:
        """From q by whole age, with a constant force within each year. The first q of 1 closes the table."""
        certain = np.flatnonzero(probabilities >= 1)
        force = -np.log1p(-probabilities[: certain[0]] if len(certain) else -probabilities)
        by_age = force[np.clip(np.arange(OLDEST_AGE) - first_age, 0, len(force) - 1)]
        cumulative = np.interp(_ages(), np.arange(OLDEST_AGE + 1), np.append(0.0, np.cumsum(by_age)))
        return cls(first_age, first_age + len(force), len(certain) > 0, cumulative)

    @classmethod
    def from_makeham(cls, law: Makeham, last_age: int = 130) -> LifeTable:
        ages = np.minimum(_ages(), last_age)
        growth = np.expm1(ages * math.log(law.c)) / math.log(law.c) if law.c > 1 else ages
        beyond = (_ages() - ages) * (law.a + law.b * law.c**last_age)
        return cls(0, last_age, True, law.a * ages + law.b * growth + beyond)

    def hazard(self, ages: Array) -> Array:
        """The cumulative hazard from age 0."""
        return np.asarray(np.interp(ages, _ages(), self.cumulative))


def _ages() -> Array:
    return np.arange(OLDEST_AGE * POINTS_PER_YEAR + 1, dtype=np.float64) / POINTS_PER_YEAR
