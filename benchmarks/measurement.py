"""What a benchmark reports: a number with its target, or the reason why there is none."""

from dataclasses import dataclass

import numpy as np


class Failure(Exception):
    """The work went wrong, or its results are not what they must be, so its time means nothing."""


class Unavailable(Exception):
    """Something that the benchmark needs is not to be had on this machine."""


@dataclass(frozen=True)
class Measurement:
    """One row of a table in docs/performance.md."""

    work: str
    value: float | None
    """None if the work could not be run; `work` then says why."""
    unit: str = ""
    at_most: float | None = None
    at_least: float | None = None
    chart: str = ""
    """The title of the chart's panel in which this is a bar. Bars whose `work` starts with "thiele" are dark."""

    @classmethod
    def not_run(cls, work, reason):
        return cls(f"{work}: not run. {reason}", None)

    @property
    def missed(self):
        too_high = self.at_most is not None and self.value > self.at_most
        return too_high or (self.at_least is not None and self.value < self.at_least)

    @property
    def figure(self):
        return "" if self.value is None else _with_unit(self.value, self.unit)

    @property
    def target(self):
        bounds = {"at most": self.at_most, "at least": self.at_least}
        words = [f"{name} {_with_unit(bound, self.unit)}" for name, bound in bounds.items() if bound is not None]
        return f"{', '.join(words)}: {'**missed**' if self.missed else 'met'}" if words else ""


def _with_unit(value, unit):
    number = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return number + unit if unit in ("", "x", "%") else f"{number} {unit}"


def require_agreement(what, ours, theirs, *, relative=0.0, absolute=0.0):
    """Fail the benchmark unless the two agree everywhere. A NaN agrees with nothing."""
    ours, theirs = np.asarray(ours, np.float64), np.asarray(theirs, np.float64)
    if ours.shape != theirs.shape or not ours.size:
        raise Failure(f"{what}: results of shapes {ours.shape} and {theirs.shape} cannot be compared.")
    apart = ~np.isclose(ours, theirs, rtol=relative, atol=absolute)
    if apart.any():
        first = f"the first is {ours[apart][0]:.12g} against {theirs[apart][0]:.12g}"
        raise Failure(f"{what}: {apart.sum()} of {apart.size} results differ; {first}.")
