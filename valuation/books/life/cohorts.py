"""Policies pooled by table and age, and their survival along paths.

Each policy's survival at mean mortality is exact. Only the ratio of a path's survival to that is
taken from cohorts: the policy's own age in a small book, and otherwise four whole ages around it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from esg.definition import SetDefinition
from esg.life_tables import LifeTable
from esg.mortality import MortalityFactor
from esg.numerics import Array, Indices
from esg.numerics.compiled import kernel
from esg.numerics.elementary import exp, log
from esg.numerics.philox import uniform_pair
from esg.paths import Paths
from valuation.books.life.contract import TYPES, Basis, Sums, accumulate, channel_of
from valuation.books.life.policies import Portfolio

_EXACT_AGES = 120


def ticks_per_year(definition: SetDefinition) -> int:
    return math.lcm(12, definition.grid.steps_per_year)


@dataclass(frozen=True)
class Cohorts:
    portfolio: Portfolio
    basis: Basis
    mortality: MortalityFactor | None
    """None unless mortality is random."""
    first: Indices
    """Each policy's first cohort."""
    shares: Array
    """By (policy, neighbouring cohort)."""
    hazard: Array
    """The life table's hazard by (tick, cohort)."""

    @classmethod
    def of(cls, portfolio: Portfolio, definition: SetDefinition, *, pooled: bool = True) -> Cohorts:
        """With `pooled` off, each policy is a cohort."""
        per_year, mortality = ticks_per_year(definition), definition.economy.mortality
        times = np.arange(max(math.ceil((portfolio.years - 1e-9) * per_year), 1) + 1) / per_year
        mean_factor = np.ones(len(times) - 1)
        if mortality:
            ends = mortality.mean(times)
            mean_factor = (ends[:-1] + 4 * mortality.mean(times[:-1] + 0.5 / per_year) + ends[1:]) / 6
        hazards = np.array([table.cumulative for table in portfolio.tables])
        log_discount = definition.economy.curve.log_discount(times)
        basis = Basis(portfolio.by_year, portfolio.log_inflation, per_year, hazards, mean_factor, log_discount)

        mortality = mortality if mortality and mortality.volatility else None
        tables, ages = portfolio.policies["table"], portfolio.policies["age"]
        first, shares = np.arange(len(ages)), np.ones((len(ages), 1))
        if pooled and mortality:
            tables, ages, first, shares = _pool(portfolio.tables, tables, ages)
        elif pooled:
            tables, ages, first = tables[:1], ages[:1], np.zeros_like(first)
        hazard = [np.diff(portfolio.tables[table].hazard(age + times)) for table, age in zip(tables, ages, strict=True)]
        return cls(portfolio, basis, mortality, first, shares, np.ascontiguousarray(np.transpose(hazard)))

    @property
    def ticks(self) -> int:
        return len(self.hazard)

    @property
    def count(self) -> int:
        return int(self.hazard.shape[1])

    @cached_property
    def mean_hazard(self) -> Array:
        """Cumulative, at mean mortality, by (cohort, tick)."""
        return np.ascontiguousarray(np.pad(np.cumsum(self.hazard.T * self.basis.mean_factor, axis=1), ((0, 0), (1, 0))))

    def _accumulate(self, expected_ratio: Array | None = None, **wanted: Array) -> None:
        sums = Sums(np.zeros((0, 0, 0)), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0))._replace(**wanted)
        ratio = np.zeros((0, 0)) if expected_ratio is None else expected_ratio
        order = np.argsort(self.first, kind="stable")  # a cohort's schedule stays in the processor's cache
        accumulate(self.portfolio.policies, order, self.basis, self.first, self.shares, ratio, sums)

    def schedule(self) -> Schedule:
        longest_wait = math.ceil(self.portfolio.policies["period"].max() * self.basis.ticks_per_year - 1e-9) + 1
        channels = [
            (kind, lag, side)
            for kind in range(len(TYPES))
            for lag in range(longest_wait + 1 if kind == len(TYPES) - 1 else 2)
            for side in (0, 1)
        ]
        assert channel_of.py_func(*channels[-1]) == len(channels) - 1  # type: ignore[attr-defined]
        amounts = np.zeros((self.ticks + 1, len(channels), self.count))
        self._accumulate(schedule=amounts)
        used = np.flatnonzero(amounts.any(axis=(0, 2)))
        kinds, lags, sides = np.array(channels, np.int64)[used].T.copy()
        return Schedule(np.ascontiguousarray(amounts[:, used]), kinds, lags, sides)

    def values_today(self) -> Array:
        """By (policy, type)."""
        *_, (_, intercept, slope) = self.survival_coefficients()
        exponent = intercept - slope + (self.mean_hazard if self.mortality else 0.0)
        values = np.zeros((len(self.portfolio), len(TYPES)))
        self._accumulate(np.ascontiguousarray(np.exp(np.minimum(exponent, 700.0)).T), values=values)
        return values

    def lives(self) -> Array:
        lives = np.zeros((len(self.portfolio), self.ticks))
        self._accumulate(lives=lives)
        return lives

    def variances_today(self) -> Array:
        variances = np.zeros(len(self.portfolio))
        self._accumulate(variances=variances)
        return variances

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


@dataclass(frozen=True, slots=True)
class Schedule:
    """Payments at mean mortality by (tick of survival, channel, cohort), and what each channel is."""

    amounts: Array
    types: Indices
    lags: Indices
    sides: Indices


def _pool(life_tables: Sequence[LifeTable], tables: Indices, ages: Array) -> tuple[Indices, Array, Indices, Array]:
    """The cohorts' tables and ages, and each policy's first cohort and shares."""
    spacing = 1000  # keeps the ages of different tables apart in one number
    distinct, first = np.unique(tables * spacing + ages, return_inverse=True)
    youngest = np.maximum(np.floor(ages) - 1, 0.0)
    start = tables * spacing + youngest.astype(np.int64)
    nodes = np.unique(np.unique(start)[:, None] + np.arange(4))
    if len(distinct) <= max(_EXACT_AGES, len(nodes)):
        example = np.unique(first, return_index=True)[1]
        return tables[example], ages[example], first, np.ones((len(ages), 1))
    # A table's hazard has a kink at each whole age, which a cubic misses. Shifting each age a little,
    # so that its hazard over the coming years is met, removes most of that error.
    target, at_nodes = np.zeros(len(ages)), np.zeros((len(ages), 4))
    for number, table in enumerate(life_tables):
        rows = tables == number
        for result, at in ((target, ages[rows]), (at_nodes, youngest[rows, None] + np.arange(4))):
            result[rows] = table.hazard(at + 20) - table.hazard(at)
    missed = target - (_cubic_weights(ages - youngest) * at_nodes).sum(axis=1)
    slope = at_nodes[:, 2] - at_nodes[:, 1]
    shift = np.clip(np.divide(missed, slope, out=np.zeros(len(ages)), where=slope > 1e-9), -0.03, 0.03)
    shares = _cubic_weights(ages - youngest + shift)
    return nodes // spacing, (nodes % spacing).astype(np.float64), np.searchsorted(nodes, start), shares


def _cubic_weights(x: Array) -> Array:
    """Lagrange's weights on the nodes 0, 1, 2 and 3."""
    a, b, c, d = (x - node for node in range(4))
    return np.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6], axis=1)


class Survival:
    """Each cohort's survivors over their number at mean mortality, by (cohort, path), advanced tick by tick.

    With `keys`, one for each cohort, lives die at random; otherwise in their expected numbers.
    """

    def __init__(self, cohorts: Cohorts, paths: Paths, keys: NDArray[np.uint64] | None = None) -> None:
        self._cohorts, self._paths, self._keys = cohorts, paths, keys
        self._per_step = cohorts.basis.ticks_per_year // paths.grid.steps_per_year
        width = paths.count if cohorts.mortality or keys is not None else 1
        self.deviation = np.zeros((paths.grid.steps + 1, width))
        """The mortality factor less its mean, by (date, path)."""
        if cohorts.mortality:
            self.deviation = paths["mortality"] - cohorts.mortality.mean(paths.grid.times)[:, None]
        self.ratio = np.ones((cohorts.count, width))
        self._excess = np.zeros_like(self.ratio)
        if keys is not None:
            self._lives = np.ascontiguousarray(cohorts.portfolio.policies["count"])
            self._dead = np.full(self.ratio.shape, -1)
            self._next_death = np.zeros_like(self.ratio)

    def advance(self, tick: int) -> None:
        """From `tick` to the next."""
        cohorts = self._cohorts
        if cohorts.mortality:
            date, within = divmod(tick, self._per_step)
            later = (within + 0.5) / self._per_step
            _advance(
                self._excess, self.ratio, cohorts.hazard[tick], self.deviation[date], self.deviation[date + 1], later
            )
        if self._keys is not None:
            mean_hazard, first_path = cohorts.mean_hazard[:, tick + 1].copy(), self._paths.paths.start
            _draw_deaths(
                self._keys, first_path, self._lives, mean_hazard, self._excess, self._dead, self._next_death, self.ratio
            )


@kernel
def _advance(excess: Array, ratio: Array, hazard: Array, before: Array, after: Array, later: float) -> None:
    deviation = before + later * (after - before)
    for cohort in range(len(hazard)):
        total, relative, force = excess[cohort], ratio[cohort], hazard[cohort]
        for path in range(len(deviation)):
            total[path] += force * deviation[path]
            # Only cohorts long extinct reach the cap; it keeps 0 x infinity out of the sums.
            relative[path] = exp(min(-total[path], 200.0))


@kernel
def _draw_deaths(
    keys: NDArray[np.uint64],
    first_path: int,
    lives: Array,
    mean_hazard: Array,
    excess: Array,
    dead: Indices,
    next_death: Array,
    ratio: Array,
) -> None:
    """A life dies when its hazard passes an exponential draw. The draws are made in rising order."""
    for cohort in range(len(keys)):
        scale = exp(min(mean_hazard[cohort], 200.0)) / max(lives[cohort], 1.0)
        for path in range(ratio.shape[1]):
            hazard = mean_hazard[cohort] + excess[cohort, path]
            while dead[cohort, path] < lives[cohort] and next_death[cohort, path] <= max(hazard, 0.0):
                dead[cohort, path] += 1
                uniform, _ = uniform_pair(keys[cohort], first_path + path, dead[cohort, path])
                next_death[cohort, path] -= log(uniform) / max(lives[cohort] - dead[cohort, path], 1.0)
            ratio[cohort, path] = (lives[cohort] - max(dead[cohort, path], 0)) * scale
