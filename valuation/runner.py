"""How a calculation runs over the blocks of a scenario set without knowing where they are."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from esg.curves import Curve
from esg.definition import Measure, SetDefinition
from esg.paths import Paths

Tally: TypeAlias = dict[Any, Any]
"""A block's results by key. Arrays are joined along their last axis, which is the path; anything
else, such as `Moments` or `Sum`, is added."""

BlockWork: TypeAlias = Callable[[Paths], Tally]
Result = TypeVar("Result")


@dataclass(frozen=True, slots=True)
class Sum:
    """An array that is added over blocks rather than joined."""

    value: Any

    def __add__(self, other: Sum) -> Sum:
        return Sum(self.value + other.value)


@dataclass(frozen=True, slots=True)
class Keep:
    """A result by (date, path, label) that is too large to gather, and is stored as a cube instead.

    Used as a key of a tally, whose entry is then a mapping from label to an array by (date, path).
    """

    name: str
    dimension: str
    labels: tuple[str, ...]
    description: str
    unit: str = "money"
    last_date: int | None = None


@dataclass(frozen=True, slots=True)
class Scenarios:
    """A whole set, to go through block by block. Nothing is read until a factor is used."""

    fitted: SetDefinition
    blocks: int
    block: Callable[[int], Paths]
    curve: Curve | None = None
    """In place of the set's own."""

    @property
    def definition(self) -> SetDefinition:
        if self.curve is None:
            return self.fitted
        return replace(self.fitted, economy=replace(self.fitted.economy, curve=self.curve))

    def __iter__(self) -> Iterator[Paths]:
        for paths in map(self.block, range(self.blocks)):
            yield paths if self.curve is None else paths.rebased(self.curve)

    def first(self) -> Paths:
        return next(iter(self))

    def rebased(self, curve: Curve | None) -> Scenarios:
        return self if curve is None else replace(self, curve=curve)


class Runner(Protocol):
    def definition(self, measure: Measure = "risk_neutral") -> SetDefinition: ...

    def tally(
        self, title: str, prepare: Callable[[], BlockWork], measure: Measure = "risk_neutral", keep: Iterable[Keep] = ()
    ) -> Tally:
        """Call `prepare` once, run what it returns on every block, and merge the tallies in order.

        Both may run in another process, so they must be picklable: `functools.partial` of module-level functions.
        """
        ...

    def tally_in_parts(
        self, title: str, parts: Sequence[Callable[[], BlockWork]], finish: Callable[[Paths, Tally], Tally]
    ) -> Tally:
        """The same on the risk-neutral set, with a task for each part and block.

        `finish` makes a block's tally from the merged tallies of its parts.
        """
        ...

    def each(self, title: str, jobs: Sequence[Callable[[Scenarios], Result]]) -> list[Result]:
        """Run independent, picklable jobs side by side, each on the whole risk-neutral set."""
        ...


def ready(work: BlockWork) -> Callable[[], BlockWork]:
    """For `Runner.tally`, if there is nothing to prepare."""
    return partial(_itself, work)


def _itself(work: BlockWork) -> BlockWork:
    return work


def merge(tallies: Iterable[Mapping[Hashable, Any]]) -> Tally:
    merged: Tally = {}
    joined: dict[Hashable, list[Any]] = {}
    for tally in tallies:
        for key, value in tally.items():
            if isinstance(value, np.ndarray):
                joined.setdefault(key, []).append(value)
            else:
                merged[key] = merged[key] + value if key in merged else value
    return merged | {key: np.concatenate(parts, axis=-1) for key, parts in joined.items()}
