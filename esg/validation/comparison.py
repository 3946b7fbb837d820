"""A statistic of the paths beside what the model says that it should be."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import stdtrit

from esg.numerics import Array
from esg.validation.martingales import FALSE_ALARM
from storage.settings import Settings


class Comparison(Settings):
    statistic: str
    subject: str
    at: dict[str, float | str]
    """What tells this row from the others of its statistic and subject, such as `time` or `strike`."""
    realised: float
    standard_error: float
    target: float | None = None
    """None where the model has no formula, and the row only describes the set."""
    band: float | None = None
    """How far `realised` may lie from `target`. None if the row is not judged."""
    market: float | None = None
    """The market's figure, for a set that was calibrated. It is shown, and not judged."""

    @property
    def judged(self) -> bool:
        return self.target is not None and self.band is not None

    @property
    def passed(self) -> bool:
        return self.target is None or self.band is None or abs(self.realised - self.target) <= self.band


def standard_errors_allowed(independent_values: int, tests: int) -> float:
    """Bonferroni's multiple, for a family of tests that a sound set should fail at most `FALSE_ALARM` of the time."""
    return float(stdtrit(max(independent_values - 1, 1), 1 - FALSE_ALARM / (2 * max(tests, 1))))


def matrix(cells: Mapping[tuple[Any, Any], float | None]) -> tuple[tuple[list[Any], list[Any]], Array]:
    """The rows, the columns and the values, with NaN in the gaps. Numbers are sorted, and names keep their order."""
    rows, columns = (
        list(dict.fromkeys(labels)) if isinstance(labels[0], str) else sorted(set(labels))
        for labels in zip(*cells, strict=True)
    )
    return (rows, columns), np.array([[cells.get((row, column)) for column in columns] for row in rows], np.float64)
