"""A statistic of the paths beside what the model says that it should be."""

from __future__ import annotations

from scipy.special import stdtrit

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

    @property
    def passed(self) -> bool:
        return self.target is None or self.band is None or abs(self.realised - self.target) <= self.band


def standard_errors_allowed(independent_values: int, tests: int) -> float:
    """Bonferroni's multiple, for a family of tests that a sound set should fail at most `FALSE_ALARM` of the time."""
    return float(stdtrit(max(independent_values - 1, 1), 1 - FALSE_ALARM / (2 * max(tests, 1))))
