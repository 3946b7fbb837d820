"""Legs pooled by table and age, and their survival along paths.

Each leg's expected survival is its own. Only the ratio of a path's survival to that is
taken from cohorts: the leg's own age in a small book, and otherwise four ages around it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from esg.definition import SetDefinition
from esg.mortality import CERTAIN, MortalityFactor
from esg.numerics import Array, Indices
from esg.numerics.compiled import kernel
from esg.numerics.elementary import exp
from esg.paths import Paths
from valuation.books.life.contract import accumulate, channel_of
from valuation.books.life.convexity import Convexity
from valuation.books.life.exits import Exits, RandomLives
from valuation.books.life.membership import Membership
from valuation.books.life.pooling import pool
from valuation.books.life.portfolio import Portfolio
from valuation.books.life.records import ANNUITY, END, EXPENSE, ON_TICK, SIDES, TYPES, Basis, Sums
from valuation.books.life.schedule import Channels, Guarantees, Schedule
from valuation.dates import ticks_per_year

_MOST_FORCE = 6.0
"""Per year, in cohorts that are interpolated between. Where a scaled table's q reaches 1, an older neighbour's hazard
would run far ahead of the life's own, and its survival would swing wildly on a path while the life is still alive."""


@dataclass(frozen=True)
class Cohorts:
    portfolio: Portfolio
    basis: Basis
    mortality: MortalityFactor | None
    """None unless mortality is random."""
    places: NDArray[Any]
    """Of each leg's lives in the basis's curves."""
    first: Indices
    """Each leg's first cohort."""
    shares: Array
    """By (leg, neighbouring cohort)."""
    hazard: Array
    """The life table's hazard with the portfolio's loading, by (tick, cohort)."""
    coarse: bool
    """As `Pool.coarse`."""

    @classmethod
    def of(
        cls, portfolio: Portfolio, definition: SetDefinition, *, pooled: bool = True, by_age: bool = False
    ) -> Cohorts:
        """With `pooled` off, each leg is a cohort. `by_age` keeps ages apart even if mortality is certain."""
        per_year, mortality = ticks_per_year(definition), definition.economy.mortality
        times = np.arange(max(math.ceil((portfolio.years - 1e-9) * per_year), 1) + 1) / per_year
        mean_factor = np.ones(len(times) - 1)
        if mortality:
            ends = mortality.mean(times)
            mean_factor = (ends[:-1] + 4 * mortality.mean(times[:-1] + 0.5 / per_year) + ends[1:]) / 6
        statuses = portfolio.legs.statuses
        curves, places = statuses.for_kernels()
        log_discount = definition.economy.curve.log_discount(times)
        basis = Basis(portfolio.by_year, per_year, curves, portfolio.loading * mean_factor, log_discount)

        mortality = mortality if mortality and mortality.volatility else None
        first, shares, coarse = np.arange(len(places)), np.ones((len(places), 1)), False
        if pooled and (by_age or mortality or _unloading(portfolio, definition) != 1):
            statuses, first, shares, coarse = pool(statuses, mortality)
        elif pooled:
            statuses, first = statuses.take(first[:1]), np.zeros_like(first)
        hazard = portfolio.loading * np.diff(statuses.hazard(times), axis=0)
        if shares.shape[1] > 1:
            hazard = np.minimum(hazard, _MOST_FORCE / per_year)
        return cls(portfolio, basis, mortality, places, first, shares, hazard, coarse)

    def notes(self, book: str) -> list[str]:
        notes = list(self.portfolio.notes)
        if self.coarse:
            notes.append(
                f"{book}: along paths, the effect of random mortality is interpolated between ages. To bound the cost, "
                f"its {self.count} cohorts are further apart than this volatility asks, so values on a path are less "
                "accurate than usual. Smaller books, such as one for each life table, get closer cohorts."
            )
        return notes

    @cached_property
    def mean_factor(self) -> Array:
        """The risk-neutral mean of the mortality factor over each tick."""
        return self.basis.mean_factor / self.portfolio.loading

    @property
    def ticks(self) -> int:
        return len(self.hazard)

    @property
    def count(self) -> int:
        return int(self.hazard.shape[1])

    @cached_property
    def mean_hazard(self) -> Array:
        """Cumulative, at mean mortality, by (cohort, tick)."""
        return np.ascontiguousarray(np.pad(np.cumsum(self.hazard.T * self.mean_factor, axis=1), ((0, 0), (1, 0))))

    @property
    def _interpolated(self) -> bool:
        return self.mortality is not None and self.shares.shape[1] > 1

    def _membership(self, *, expected: bool) -> Membership:
        step = 1 / self.basis.ticks_per_year
        members = Membership(self.first, self.shares, Convexity.of(self.mortality or CERTAIN, step), self.mean_factor)
        if not (expected and self.mortality):
            return members
        members = members._replace(ratios=self.expected_ratio)
        if not self._interpolated:
            return members
        rates = self.mortality.inflow_rate(np.arange(self.ticks + 1, dtype=np.float64) * step)
        return members._replace(inflows=members.convexity.inflows(self.hazard, self.expected_ratio, rates))

    def _accumulate(self, sums: Sums, *, expected: bool = False) -> None:
        """With `expected`, the sums need each leg's expected survival."""
        members = self._membership(expected=expected)
        order = np.argsort(self.first, kind="stable")  # a cohort's schedule stays in the processor's cache
        accumulate(self.portfolio.legs.records, self.places, order, self.basis, members, sums)

    def schedule(self, *, indexed: bool = False) -> Schedule:
        """For an `indexed` book, payments exactly on a tick have channels of their own."""
        legs, per_year = self.portfolio.legs.records, self.basis.ticks_per_year
        longest_wait = math.ceil(legs["period"].max() * per_year - 1e-9) + 1
        channels = [
            (kind, lag, side)
            for kind in range(len(TYPES))
            for lag in range(longest_wait + 1 if kind == len(TYPES) - 1 else 2)
            for side in SIDES
        ]
        assert channel_of.py_func(*channels[-1]) == len(channels) - 1  # type: ignore[attr-defined]
        amounts = np.zeros((self.count, len(channels), self.ticks + 1))

        starting = np.zeros((self.ticks + 2, self.count), bool)
        rows = np.flatnonzero(legs["guarantee_end"] > 0)
        starts = ((legs["term"][rows] + 1e-9) * per_year).astype(np.int64)
        for later, neighbour in np.ndindex(2, self.shares.shape[1]):
            starting[starts + later, self.first[rows] + neighbour] = True
        lags = math.ceil((legs["guarantee_end"] - legs["term"]).max(initial=0.0) * per_year) + 3
        guaranteed = np.zeros((int(starting.sum()), 2, lags, len(SIDES)))
        slots = np.cumsum(starting).reshape(starting.shape) - 1
        self._accumulate(Sums(amounts, guaranteed, slots, ON_TICK if indexed else END), expected=self._interpolated)

        used = np.flatnonzero(amounts.any(axis=(0, 2)))
        in_use = guaranteed.any(axis=0)
        is_expense, *timing = np.nonzero(in_use)
        guaranteed = guaranteed[:, in_use]
        filled = guaranteed.any(axis=1)
        ticks, cohorts = (position[filled] for position in np.nonzero(starting))
        guarantees = Guarantees(
            ticks, cohorts, guaranteed[filled], Channels(*np.array([np.where(is_expense, EXPENSE, ANNUITY), *timing]))
        )
        kept = Channels(*np.array(channels, np.int64)[used].T.copy())
        return Schedule(np.ascontiguousarray(amounts[:, used].T), kept, guarantees)

    @cached_property
    def expected_ratio(self) -> Array:
        """Expected survival over survival at mean mortality, by (cohort, tick)."""
        if not self.mortality:
            return np.ones((self.count, self.ticks + 1))
        *_, (_, intercept, slope) = self.survival_coefficients()
        return np.asarray(np.exp(np.minimum(intercept - slope + self.mean_hazard, 700.0)))

    def values_today(self) -> Array:
        """By (policy, type)."""
        values = np.zeros((len(self.places), len(TYPES)))
        self._accumulate(Sums(values=values), expected=True)
        return self.portfolio.legs.by_policy(values)

    def lives(self) -> Array:
        """By (leg, tick)."""
        lives = np.zeros((len(self.places), self.ticks))
        self._accumulate(Sums(lives=lives))
        return lives

    def variances_today(self) -> Array:
        """By policy, as if the legs of a couple were independent."""
        variances = np.zeros(len(self.places))
        self._accumulate(Sums(variances=variances))
        return self.portfolio.legs.by_policy(variances)

    def survival_coefficients(self) -> Iterator[tuple[int, Array, Array]]:
        """From the last tick back to 0: A and b by (cohort, later tick), with survival exp(A - b zeta).

        The arrays are reused. They stay 0 if mortality is not random.
        """
        intercept, slope = np.zeros((2, self.count, self.ticks + 1))
        step = 1 / self.basis.ticks_per_year
        yield self.ticks, intercept, slope
        for tick in range(self.ticks - 1, -1, -1):
            if self.mortality:
                self.mortality.step_back(intercept, slope, tick + 1, self.hazard[tick], (tick + 1) * step, step)
            yield tick, intercept, slope


def _unloading(portfolio: Portfolio, definition: SetDefinition) -> float:
    """In the real world, lives die without the loading that their reserves have."""
    return 1 / portfolio.loading if definition.measure == "real_world" else 1.0


class Survival:
    """Each cohort's survivors over their number at mean mortality, by (cohort, path), advanced tick by tick.

    With `exits`, lives die and lapse at random; otherwise in their expected numbers.
    """

    def __init__(self, cohorts: Cohorts, paths: Paths, exits: Exits | None = None) -> None:
        self._cohorts, self._random = cohorts, RandomLives(exits, paths) if exits else None
        self._per_step = cohorts.basis.ticks_per_year // paths.grid.steps_per_year
        width = paths.count if cohorts.mortality or exits else 1
        model, unloading = paths.economy.mortality, _unloading(cohorts.portfolio, paths.definition)
        mean = model.mean(paths.grid.times)[:, None] if model else np.ones((paths.grid.steps + 1, 1))
        self._moves = cohorts.mortality is not None or unloading != 1
        self.deviation = (paths["mortality"] if cohorts.mortality else mean * np.ones(width)) * unloading - mean
        """The mortality factor less its risk-neutral mean, by (date, path)."""
        self.ratio = np.ones((cohorts.count, width))
        self._excess = np.zeros_like(self.ratio)
        self.jump: Array | None = None
        """The part of the ratio's last change that came from random lapses."""

    def advance(self, tick: int) -> None:
        """From `tick` to the next."""
        cohorts = self._cohorts
        if self._moves:
            date, within = divmod(tick, self._per_step)
            later = (within + 0.5) / self._per_step
            _advance(
                self._excess, self.ratio, cohorts.hazard[tick], self.deviation[date], self.deviation[date + 1], later
            )
        if self._random:
            self.ratio, self.jump = self._random.advance(tick + 1, self._excess)


@kernel
def _advance(excess: Array, ratio: Array, hazard: Array, before: Array, after: Array, later: float) -> None:
    deviation = before + later * (after - before)
    for cohort in range(len(hazard)):
        total, relative, force = excess[cohort], ratio[cohort], hazard[cohort]
        for path in range(len(deviation)):
            total[path] += force * deviation[path]
            # Only cohorts long extinct reach the cap; it keeps 0 x infinity out of the sums.
            relative[path] = exp(min(-total[path], 200.0))
