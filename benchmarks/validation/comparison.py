"""Figures side by side, and the verdict that follows from them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum

from esg.sampling import Estimate

STANDARD_ERRORS = 4


class Verdict(StrEnum):
    AGREES = "agrees"
    CLOSE = "close"
    WRONG = "print is wrong"
    NOT_REPRODUCED = "not reproduced"


@dataclass(frozen=True)
class Pair:
    """One figure of the source, and ours."""

    label: str
    theirs: float
    ours: float
    tolerance: float
    """The source's rounding, or the accuracy of its numerical method."""
    our_error: float = 0.0
    their_error: float = 0.0
    printed: str | None = None

    @property
    def difference(self) -> float:
        return self.ours - self.theirs

    @property
    def allowed(self) -> float:
        # The factor keeps a figure that lies exactly between two roundings from depending on the processor.
        return 1.000001 * self.tolerance + STANDARD_ERRORS * math.hypot(self.our_error, self.their_error)

    @property
    def agrees(self) -> bool:
        return abs(self.difference) <= self.allowed


def _estimate(ours) -> Estimate:
    """From a number, an Estimate or a Figure."""
    return Estimate(float(getattr(ours, "value", ours)), float(getattr(ours, "standard_error", 0.0)))


def printed(labels: Iterable[str], text: str, ours: Iterable, *, paths_ratio: float = 0.0) -> list[Pair]:
    """`text` has the figures as they are printed, so each one's digits give its rounding.

    If the source simulated, `paths_ratio` is our number of paths over its number, which gives its standard error.
    """
    pairs = []
    for label, word, found in zip(labels, text.split(), map(_estimate, ours), strict=True):
        rounding, error = 0.5 * 10.0 ** -len(word.partition(".")[2]), found.standard_error
        pairs.append(Pair(label, float(word), found.value, rounding, error, error * math.sqrt(paths_ratio), word))
    return pairs


def computed(
    labels: Iterable[str], theirs: Iterable, ours: Iterable, *, relative: float = 0.0, absolute: float = 0.0
) -> list[Pair]:
    """Against another program, or a calculation that does not use thiele."""
    return [
        Pair(label, a.value, b.value, absolute + relative * abs(a.value), b.standard_error, a.standard_error)
        for label, a, b in zip(labels, map(_estimate, theirs), map(_estimate, ours), strict=True)
    ]


@dataclass(frozen=True)
class Comparison:
    """A table of the source, or a part of one."""

    title: str
    pairs: Sequence[Pair]
    expected: Verdict = Verdict.AGREES
    note: str = ""
    """Why it does not agree, or what else the reader should know."""
    band: float = 0.0
    """What may be added to each allowance for the verdict `close`."""
    relative_band: float = 0.0
    shown: Sequence[str] = ()
    """The labels of the pairs to show on the page. By default, the worst one."""

    def __post_init__(self) -> None:
        labels = [pair.label for pair in self.pairs]
        if not labels or len(set(labels)) < len(labels) or not set(self.shown) <= set(labels):
            raise ValueError(f"{self.title} needs figures with distinct labels, among them those to show")

    @property
    def verdict(self) -> Verdict:
        """The figures decide whether it differs. Whose fault that is, is a judgement that the note defends."""
        if all(pair.agrees for pair in self.pairs):
            return Verdict.AGREES
        if all(abs(p.difference) <= p.allowed + self.band + self.relative_band * abs(p.theirs) for p in self.pairs):
            return Verdict.CLOSE
        return Verdict.WRONG if self.expected == Verdict.WRONG else Verdict.NOT_REPRODUCED

    @property
    def holds(self) -> bool:
        return self.verdict == self.expected

    @property
    def on_page(self) -> list[Pair]:
        worst = max(self.pairs, key=lambda pair: abs(pair.difference) / pair.allowed)
        return [pair for pair in self.pairs if pair.label in self.shown] or [worst]


@dataclass(frozen=True)
class Source:
    name: str
    subject: str
    reference: str
    introduction: str
    comparisons: Sequence[Comparison]
    not_attempted: str
