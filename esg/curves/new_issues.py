"""Prices beyond the longest bond, where each new issue moves the forward rates by chance (Dahl 2005, chapter 7)."""

from __future__ import annotations

import functools
import math
from typing import Literal

import numpy as np

from esg.curves import CURVES, Curve
from esg.curves.quotient import AnyCurve
from esg.numerics import Array, Indices

_SAME_DATE = 1e-9
_MOST_KEPT = 256  # maturities in one entry of the cache
_DAY = 1 / 365


@CURVES.register
class NewIssues(Curve):
    """The risk-neutral mean of the prices on every curve that the issues may bring.

    Issue i, at i x issue_every, adds segment i: the maturities up to longest + i x issue_every. There the forward
    rates of `base` are multiplied by down^i x up^(the number of ups among the first i issues).
    """

    form: Literal["new-issues"] = "new-issues"
    base: AnyCurve
    longest: float
    issue_every: float
    up: float
    down: float
    probability_up: float

    @property
    def reach(self) -> float:
        return self.base.reach

    def log_discount(self, times: Array) -> Array:
        ahead = self._ahead_today(np.ravel(times))
        return self.base.log_discount(np.minimum(times, self.longest)) + np.log(ahead).reshape(np.shape(times))

    def issued(self, times: Array | float) -> Indices:
        """The number of issues up to and including these times."""
        return np.asarray(np.floor(np.asarray(times) / self.issue_every + _SAME_DATE), np.int64)

    def segment(self, maturities: Array | float) -> Indices:
        """The issue that first prices these maturities; 0 for those that are traded today."""
        issue = np.ceil((np.asarray(maturities) - self.longest) / self.issue_every - _SAME_DATE)
        return np.asarray(np.maximum(issue, 0), np.int64)

    def ends(self, issues: int) -> Array:
        """The longest maturity today and after each issue."""
        return self.longest + self.issue_every * np.arange(issues + 1.0)

    def multiplier(self, issue: Array | int, ups: Array | Indices) -> Array:
        return np.asarray(self.down**issue * self.up**ups)

    def integrals(self, maturities: Array) -> Array:
        """Of the base's forward rates over each segment up to each maturity, by (issue - 1, maturity)."""
        last = float(maturities.max(initial=0.0))
        ends = self.ends(int(self.segment(last)))
        at_ends = self.base.log_discount(np.minimum(ends, last))[:, None]
        return np.asarray(
            -np.diff(np.where(maturities > ends[:, None], at_ends, self.base.log_discount(maturities)), axis=0)
        )

    def surprises(self, seen: Indices, maturities: Array) -> tuple[Indices, Array, Array]:
        """What the issues `seen` can do to the log price at each maturity.

        The last of their segments that it reaches, or 0; the base's log discount over that segment; and, by ups so far,
        the log of `ahead` over its value today. Every block of paths asks for the same, so do not change them in place.
        """
        if len(maturities) > _MOST_KEPT:
            return self._surprises(seen, maturities)
        return _kept_surprises(self, seen.astype(np.int64).tobytes(), maturities.astype(np.float64).tobytes())

    def __hash__(self) -> int:
        return hash((self.longest, self.issue_every, self.up, self.down))

    def _surprises(self, seen: Indices, maturities: Array) -> tuple[Indices, Array, Array]:
        last = np.minimum(self.segment(maturities), seen)
        ends = (np.minimum(maturities, self.longest + self.issue_every * issue) for issue in (last, last - 1))
        part = np.where(last > 0, np.subtract(*(self.base.log_discount(np.maximum(end, 0.0)) for end in ends)), 0.0)
        return last, part, np.log(self.ahead(seen, maturities) / self._ahead_today(maturities)[:, None])

    def _ahead_today(self, maturities: Array) -> Array:
        if len(maturities) > _MOST_KEPT:
            return self.ahead(np.zeros(len(maturities), np.int64), maturities)[:, 0]
        return _kept_ahead_today(self, maturities.astype(np.float64).tobytes())

    def ahead(self, seen: Indices, maturities: Array) -> Array:
        """The mean discount over the segments of the issues after `seen`, by (maturity, ups so far)."""
        if (maturities <= self.longest + self.issue_every * seen).all():
            return np.ones((len(maturities), int(seen.max(initial=0)) + 1))
        integrals, q = self.integrals(maturities), self.probability_up
        result = np.ones((len(maturities), int(seen.max(initial=0)) + 1))
        mean = np.ones((len(maturities), len(integrals) + 1))
        for issue in range(len(integrals), int(seen.min(initial=len(integrals))), -1):
            child = mean * np.exp(-integrals[issue - 1, :, None] * self.multiplier(issue, np.arange(issue + 1)))
            mean = child[:, :-1] + q * (child[:, 1:] - child[:, :-1])
            if (rows := seen == issue - 1).any():
                result[rows, :issue] = mean[rows]
        return result


@functools.lru_cache(maxsize=4096)
def _kept_ahead_today(curve: NewIssues, maturities: bytes) -> Array:
    times = np.frombuffer(maturities)
    return curve.ahead(np.zeros(len(times), np.int64), times)[:, 0]


@functools.lru_cache(maxsize=4096)
def _kept_surprises(curve: NewIssues, seen: bytes, maturities: bytes) -> tuple[Indices, Array, Array]:
    return curve._surprises(np.frombuffer(seen, np.int64), np.frombuffer(maturities))


@CURVES.register
class AfterIssues(Curve):
    """One of the curves that the issues may bring. Those after the last of `moves` do not come up."""

    form: Literal["after-issues"] = "after-issues"
    issues: NewIssues
    moves: tuple[bool, ...]

    @property
    def reach(self) -> float:
        return self.issues.reach

    def log_discount(self, times: Array) -> Array:
        issues, integrals = self.issues, self.issues.integrals(np.ravel(times))
        ups = np.cumsum(np.append(self.moves, np.zeros(len(integrals))))[: len(integrals)]
        beyond = issues.multiplier(np.arange(1.0, len(integrals) + 1), ups) @ integrals
        return issues.base.log_discount(np.minimum(times, issues.longest)) - np.reshape(beyond, np.shape(times))


@CURVES.register
class LevelBeyond(Curve):
    """`base` up to the longest bond, and then its last forward rate or its last yield."""

    form: Literal["level-beyond"] = "level-beyond"
    base: AnyCurve
    longest: float
    level: Literal["forward", "yield"]

    @property
    def reach(self) -> float:
        return self.base.reach if self.base.reach < self.longest else math.inf

    def log_discount(self, times: Array) -> Array:
        # From the left, so that no price beyond the longest bond is used.
        end, before, earlier = self.base.log_discount(min(self.longest, self.reach) - _DAY * np.arange(3.0))
        rate = (4 * before - 3 * end - earlier) / (2 * _DAY) if self.level == "forward" else -end / self.longest
        traded = np.minimum(times, self.longest)
        return np.asarray(self.base.log_discount(traded) - rate * (times - traded))
