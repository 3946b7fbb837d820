"""The law of one cohort's cumulative hazard Psi under the mortality factor (Dahl 2005, chapter 3).

E[exp(-u Psi)] is exp(A - B zeta) for real or complex u, and the distribution follows from it by a cosine expansion.
Times are counted in ticks, which divide the steps of a set.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from esg.grid import Grid
from esg.mortality import CERTAIN, MortalityFactor
from esg.numerics import Array, Indices
from esg.numerics.sums import running_sum
from esg.paths import Paths

_TERMS = 192
_BELOW, _ABOVE = 12.0, 16.0  # standard deviations that the expansion covers
_NUDGE = 0.1  # the imaginary step from which mean and variance are taken
_FACTOR_NODES, _HAZARD_NODES = 12, 225
_CALM_VOLATILITY = 0.04  # above it, the expansion's highest frequencies need shorter ticks


def forces_by_tick(cumulative: Callable[[Array], Array], ticks: int, ticks_per_year: int) -> Array:
    """A force at each tick's start, middle and end, on the line that has the hazard of both its halves."""
    hazard = cumulative(np.arange(2 * ticks + 1) / (2 * ticks_per_year))
    first, second = (np.diff(hazard, axis=0)[half::2] * 2 * ticks_per_year for half in (0, 1))
    return np.stack([1.5 * first - 0.5 * second, (first + second) / 2, 1.5 * second - 0.5 * first], axis=1)


@dataclass(frozen=True, slots=True)
class SurvivalLaw:
    model: MortalityFactor
    forces: Array
    """The life table's, as in `forces_by_tick`."""
    ticks_per_year: int

    @classmethod
    def of(
        cls, model: MortalityFactor | None, cumulative: Callable[[Array], Array], years: float, steps_per_year: int
    ) -> SurvivalLaw:
        """`cumulative` is the life table's hazard from now, by time."""
        model = model or CERTAIN
        per_year = math.lcm(12, steps_per_year) * max(math.ceil(model.volatility / _CALM_VOLATILITY), 1)
        return cls(model, forces_by_tick(cumulative, round(years * per_year), per_year), per_year)

    @property
    def ticks(self) -> int:
        return len(self.forces)

    def in_real_world(self) -> SurvivalLaw:
        return replace(self, model=self.model.in_real_world())

    def steps_back(self, u: ArrayLike, ends: ArrayLike) -> Iterator[tuple[int, NDArray[Any], NDArray[Any]]]:
        """From the last end to tick 0: A and B for the hazard from each tick to `ends`, which broadcasts with `u`."""
        u, ends, step = np.asarray(u), np.asarray(ends), 1 / self.ticks_per_year
        delta, half_variance = self.model.delta, self.model.volatility**2 / 2
        intercept = slope = np.zeros(np.broadcast_shapes(u.shape, ends.shape), np.result_type(u, np.float64))
        inflows = self.model.inflow_rate((np.arange(self.ticks)[:, None] + np.array([0.0, 0.5, 1.0])) * step)
        yield int(ends.max()), intercept, slope
        for tick in range(int(ends.max()) - 1, -1, -1):
            weight, (early, middle, late), gamma = u * (ends > tick), self.forces[tick], inflows[tick]
            k1 = weight * late - (delta + half_variance * slope) * slope
            b2 = slope + step / 2 * k1
            k2 = weight * middle - (delta + half_variance * b2) * b2
            b3 = slope + step / 2 * k2
            k3 = weight * middle - (delta + half_variance * b3) * b3
            b4 = slope + step * k3
            k4 = weight * early - (delta + half_variance * b4) * b4
            intercept = intercept - step / 6 * (gamma[2] * slope + 2 * gamma[1] * (b2 + b3) + gamma[0] * b4)
            slope = slope + step / 6 * (k1 + 2 * (k2 + k3) + k4)
            yield tick, intercept, slope

    def coefficients(self, u: ArrayLike, ends: ArrayLike, starts: Indices) -> tuple[NDArray[Any], NDArray[Any]]:
        """A and B for each of `starts` on a new first axis. They are 0 from an end on."""
        wanted = set(starts.tolist())
        found = {tick: pair for tick, *pair in self.steps_back(u, ends) if tick in wanted or not tick}
        intercepts, slopes = zip(*(found.get(start, np.zeros_like(found[0])) for start in starts.tolist()), strict=True)
        return np.array(intercepts), np.array(slopes)

    def transform(self, u: ArrayLike, ends: ArrayLike) -> Array:
        """E[exp(-u Psi)] today. Below 0, u can make it infinite."""
        with np.errstate(over="ignore", invalid="ignore"):
            (intercept,), (slope,) = self.coefficients(u, ends, np.zeros(1, np.int64))
            return np.asarray(np.nan_to_num(np.exp(intercept - slope), nan=np.inf, posinf=np.inf))

    def hazard_along(self, paths: Paths) -> Array:
        """Psi by (date, path), constant beyond the last tick. Between dates, zeta less its mean is a straight line."""
        grid = paths.grid
        per_step = self.ticks_per_year // grid.steps_per_year
        ticks = np.arange(min(self.ticks, grid.steps * per_step))
        points = ticks[:, None] + np.array([0.0, 0.5, 1.0])
        hazard = self.forces[ticks] * np.array([1, 4, 1]) / (6 * self.ticks_per_year)
        late = points / per_step - (ticks // per_step)[:, None]
        mean, on_start, on_end = (
            np.bincount(ticks // per_step, (hazard * weight).sum(axis=1), grid.steps)[:, None]
            for weight in (self.model.mean(points / self.ticks_per_year), 1 - late, late)
        )
        deviation = factor_along(paths) - self.model.mean(grid.times)[:, None]
        return running_sum(mean + on_start * deviation[:-1] + on_end * deviation[1:])

    def date_ticks(self, grid: Grid) -> Indices:
        return np.arange(grid.steps + 1) * (self.ticks_per_year // grid.steps_per_year)


def factor_along(paths: Paths) -> Array:
    """zeta by (date, path), which is 1 in a set without a mortality model."""
    return paths["mortality"] if paths.economy.mortality else np.ones((paths.grid.steps + 1, paths.count))


class RemainingHazard:
    """The hazard from each of some ticks to the law's last, given zeta then, with paths weighted by exp(-u Psi)."""

    def __init__(self, law: SurvivalLaw, u: float, starts: Indices) -> None:
        intercepts, slopes = law.coefficients([u, u - _NUDGE * 1j], law.ticks, starts)
        self._log_weight = np.array([intercepts[:, 0].real, -slopes[:, 0].real]).T
        change = np.array([intercepts[:, 1] - intercepts[:, 0], slopes[:, 0] - slopes[:, 1]]).T
        self._mean, variance = change.imag / _NUDGE, -2 * change.real / _NUDGE**2
        roots = [np.linspace(*law.model.bounds(start / law.ticks_per_year), _FACTOR_NODES) for start in starts.tolist()]
        highest = np.array([root[-1] ** 2 for root in roots])
        self._deviation = np.sqrt(np.maximum(variance[:, 0] + variance[:, 1] * highest, 0.0))
        self._random = self._deviation > 1e-7 * self._mean.sum(axis=1)
        width = np.where(self._random, self._deviation * (_BELOW + _ABOVE), np.inf)
        self._frequencies = np.arange(1, _TERMS) * np.pi / width[:, None]

        self._intercepts, self._slopes = np.zeros((2, *self._frequencies.shape), complex)
        rows = {start: row for row, start in enumerate(starts.tolist())}
        for tick, intercept, slope in law.steps_back(u - 1j * self._frequencies, law.ticks):
            if (row := rows.get(tick)) is not None:
                self._intercepts[row], self._slopes[row] = (
                    intercept[row] - intercepts[row, 0],
                    slope[row] - slopes[row, 0],
                )
        # At later dates every path has its own zeta and its own level, so the expansion is tabulated.
        shares = np.linspace(0, 1, _HAZARD_NODES)
        self._tables = {
            row: scipy.interpolate.RectBivariateSpline(
                root, shares, shares + self._terms(row, root**2) @ _sines(shares).T
            )
            for row, root in enumerate(roots)
            if root[-1] > root[0] and self._random[row]
        }

    def _lowest(self, row: int, factor: Array) -> Array:
        return np.asarray(self._mean[row, 0] + self._mean[row, 1] * factor - _BELOW * self._deviation[row])

    def _terms(self, row: int, factor: Array) -> Array:
        phase = self._frequencies[row] * self._lowest(row, factor)[:, None]
        return np.asarray(np.exp(self._intercepts[row] - self._slopes[row] * factor[:, None] - 1j * phase).real)

    def weight(self, row: int, factor: Array) -> Array:
        """E[exp(-u Psi)] from the row's start."""
        return np.asarray(np.exp(self._log_weight[row, 0] + self._log_weight[row, 1] * factor))

    def probability(self, row: int, factor: Array, level: Array) -> Array:
        """That the hazard is at most `level`."""
        above = level - self._lowest(row, factor)
        if not self._random[row]:
            return np.asarray(above >= _BELOW * self._deviation[row], np.float64)
        share = np.clip(above / (self._deviation[row] * (_BELOW + _ABOVE)), 0.0, 1.0)
        if row in self._tables:
            return np.asarray(self._tables[row].ev(np.sqrt(factor), share))
        distinct, position = np.unique(np.array([factor, share]), axis=1, return_inverse=True)
        return np.asarray((distinct[1] + (self._terms(row, distinct[0]) * _sines(distinct[1])).sum(axis=1))[position])

    def quantiles(self, probabilities: Array) -> Array:
        """From the first start, where zeta is 1."""
        factor = np.ones(len(probabilities))
        low = self._lowest(0, factor)
        high = low + self._deviation[0] * (_BELOW + _ABOVE)
        for _ in range(50):
            middle = (low + high) / 2
            short = self.probability(0, factor, middle) < probabilities
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.asarray(low)


def _sines(shares: Array) -> Array:
    angles = np.arange(1, _TERMS) * np.pi
    return np.asarray(2 * np.sin(shares[:, None] * angles) / angles)


class SurvivalPut:
    """E[exp(-u Psi) max(strike - exp(-Psi), 0)] for the hazard from each of some ticks to the law's last."""

    def __init__(self, law: SurvivalLaw, u: float, starts: Indices) -> None:
        self._laws = RemainingHazard(law, u, starts), RemainingHazard(law, u + 1, starts)

    def __call__(self, row: int, factor: Array, strike: Array) -> Array:
        level = -np.log(strike)
        paid, given = (law.weight(row, factor) * (1 - law.probability(row, factor, level)) for law in self._laws)
        return np.asarray(np.maximum(strike * paid - given, 0.0))

    @classmethod
    def today(cls, law: SurvivalLaw, u: float, strike: float) -> float:
        return float(cls(law, u, np.zeros(1, np.int64))(0, np.ones(1), np.array([strike]))[0])
