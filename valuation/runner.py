"""How a calculation runs over the blocks of a scenario set without knowing where they are."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from esg.definition import Measure, SetDefinition
from esg.paths import Paths

Tally: TypeAlias = dict[Any, Any]
"""A block's results by key. Arrays are joined along their last axis, which is the path; anything
else, such as `Moments` or `Sum`, is added."""

BlockWork: TypeAlias = Callable[[Paths], Tally]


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


class Runner(Protocol):
    def definition(self, measure: Measure = "risk_neutral") -> SetDefinition: ...

    def tally(
        self, title: str, prepare: Callable[[], BlockWork], measure: Measure = "risk_neutral", keep: Iterable[Keep] = ()
    ) -> Tally:
        """Call `prepare` once, run what it returns on every block, and merge the tallies in order.

        Both may run in another process, so they must be picklable: `functools.partial` of module-level functions.
        """
        ...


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
