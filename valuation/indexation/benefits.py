"""What a book supplies in order to be indexed. All amounts are at today's level, and outgo is positive."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar, TypeAlias

import numpy as np
import pandas as pd

from esg.curves import Curve
from esg.definition import SetDefinition
from esg.numerics import Array, Indices
from esg.paths import Paths
from valuation.book import Payments, Request
from valuation.census import Census
from valuation.outcome import Outcome
from valuation.stress import BookOptions, Chosen, Depth, Stress, Traits, Values


@dataclass(frozen=True, slots=True)
class Expected:
    """Payments as expected today, by their time in years, which is above 0."""

    times: Array
    indexed: Array
    fixed: Array

    def nominal_value(self, curve: Curve) -> float:
        return float((self.indexed + self.fixed) @ curve.discount(self.times))


@dataclass(frozen=True, slots=True)
class Outstanding:
    """The payments after one date, as face amounts of zero-coupon bonds by (tenor, path) or (tenor, 1)."""

    tenors: Array
    indexed: Array
    fixed: Array | None = None
    mortality_slopes: tuple[Array, Array] | None = None
    """The change in `indexed` and in `fixed` per unit of the mortality factor, if exposures are requested."""


@dataclass(frozen=True, slots=True)
class Due:
    """Payments by (step, path) or (step, 1). Those on a date stand apart, because an increase starts with them."""

    on_date: Array
    """Due exactly at the step's end."""
    between: Payments | None = None
    """Due inside the step, with their `split`."""

    def payments(self, on_date: Array | float = 1.0, start: Array | float = 1.0, end: Array | float = 1.0) -> Payments:
        """At these levels: for what is due on the date, and for the two parts of the split."""
        amount = self.on_date * on_date
        if self.between is None:
            return Payments(amount)
        assert self.between.split is not None
        early, late = self.between.split
        whole = amount + self.between.amount * (start + end) / 2
        return Payments(whole, (np.broadcast_to(early * start, whole.shape), late * end + amount))


@dataclass(frozen=True, slots=True)
class Flows:
    """A block's payments by type. No type is in both mappings."""

    indexed: Mapping[str, Due]
    fixed: Mapping[str, Due] = field(default_factory=dict)
    unsystematic: Array | None = None
    """As in `Exposures`, and for the indexed amounts."""
    sampled_parts: int = 0


Hold: TypeAlias = Callable[[int, Outstanding], None]
BenefitsProjector: TypeAlias = Callable[[Paths, Hold], Flows]


class Benefits(ABC):
    """A book's payments before indexation. It must be picklable."""

    indexed_type: ClassVar[str]
    """The type of payment that stands for all the indexed ones."""

    @property
    @abstractmethod
    def years(self) -> float:
        """The time of the last payment, at the latest."""

    @abstractmethod
    def check(self, request: Request) -> None:
        """As `Book.check`."""

    @abstractmethod
    def expected(self, definition: SetDefinition) -> Expected: ...

    @abstractmethod
    def projector(self, request: Request, dates: Indices) -> BenefitsProjector:
        """A picklable projection, which calls `hold` once for each of `dates` that has payments after it."""

    def outcome(self, definition: SetDefinition) -> Outcome:
        """The book's own notes and arrays. The headline reserve is not among them."""
        return Outcome()

    def explain(self, policy_id: str, path: Paths, level: Array, *, yearly: bool) -> pd.DataFrame | None:
        """As `Book.explain`. `level` is by date, and holds until the next date if increases are `yearly`."""
        return None

    def census(self, years: float) -> Census | None:
        """As `Book.census`."""
        return None

    def incurred(self, definition: SetDefinition, years: float) -> float:
        """Today's value of the claims that arise in the next `years` and are paid later."""
        return 0.0

    def sums_insured(self) -> Array | None:
        """As `Revaluation.sums_insured`."""
        return None

    @abstractmethod
    def traits(self, options: BookOptions) -> Traits:
        """As `Revaluation.traits`, the index aside."""

    @abstractmethod
    def stressed(self, stress: Stress, chosen: Chosen, options: BookOptions) -> tuple[Benefits, Array]:
        """The benefits under the stress, and by policy what its mass lapse pays today."""

    @abstractmethod
    def values(self, definition: SetDefinition, increases: float, options: BookOptions, depth: Depth) -> Values:
        """If all increases together are worth `increases`. The detail's flows leave out the indexed payments."""
