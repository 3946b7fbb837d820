"""How paths are drawn, and the means and standard errors that follow from that."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from esg.grid import Grid
from esg.numerics import Array, read_only
from esg.numerics.philox import normals, stream_key
from esg.numerics.sums import means_and_squares
from esg.sobol import bridge
from storage.faults import refuse
from storage.settings import Settings, Whole

MATCHED_PATHS = 100
"""Moments are matched within batches of this many paths, which stay independent of each other."""


@dataclass(frozen=True, slots=True)
class Estimate:
    """A Monte Carlo estimate and its standard error, in the same unit. An exact value has none."""

    value: float
    standard_error: float = 0.0


@dataclass(frozen=True, slots=True)
class Moments:
    """Means over paths that add up block by block. Add them in the order of the blocks."""

    count: int
    mean: Array
    squares: Array
    """The sum of squared deviations from the mean."""

    @classmethod
    def of(cls, values: Array) -> Moments:
        """From independent values along the last axis."""
        if values.ndim == 1:  # a run that only adds up stored results need not wait for the compiler to start
            centre = values[0] + (values - values[0]).mean()
            return cls(len(values), centre, np.square(values - centre).sum())
        mean, squares = means_and_squares(read_only(values).reshape(-1, values.shape[-1]))
        return cls(values.shape[-1], mean.reshape(values.shape[:-1])[()], squares.reshape(values.shape[:-1])[()])

    def __add__(self, other: Moments) -> Moments:
        count, gap = self.count + other.count, other.mean - self.mean
        between = gap**2 * (self.count * other.count / count)
        return Moments(count, self.mean + gap * (other.count / count), self.squares + other.squares + between)

    @property
    def variance(self) -> Array:
        return self.squares / max(self.count - 1, 1)

    @property
    def standard_error(self) -> Array:
        return np.sqrt(self.variance / self.count)


@dataclass(frozen=True, slots=True)
class ReplicatedMoments(Moments):
    """Of paths that depend on each other within a replicate. `count` is the number of replicates."""

    sizes: Array
    means: Array
    """By replicate, on the last axis."""

    @classmethod
    def of_replicates(cls, sizes: Array, means: Array) -> ReplicatedMoments:
        first = means[..., int(np.argmax(sizes > 0))]
        count, weights = int(np.count_nonzero(sizes)), sizes / sizes.sum()
        mean = first + ((means - first[..., None]) * weights).sum(axis=-1)
        return cls(count, mean, count * ((means - mean[..., None]) ** 2 * weights).sum(axis=-1), sizes, means)

    def __add__(self, other: Moments) -> ReplicatedMoments:
        assert isinstance(other, ReplicatedMoments)
        sizes = self.sizes + other.sizes
        means = self.means + (other.means - self.means) * (other.sizes / np.maximum(sizes, 1))
        return self.of_replicates(sizes, means)


class Sampling(Settings):
    """How paths are drawn. Every mean and standard error over paths goes through this class."""

    method: Literal["independent", "antithetic", "sobol"] = "independent"
    """Independent paths, mirrored pairs of paths, or scrambled Sobol points on a Brownian bridge."""
    replicates: Whole = Field(default=32, ge=8, le=256)
    """The independent groups of paths that give standard errors, with Sobol points or moment matching."""
    moment_matching: bool = False
    """Give each step's draws a mean of 0 and a variance of 1, as nearly as normal draws can have them."""

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if self.method == "sobol" and self.moment_matching:
            raise ValueError("matching moments would undo the balance of Sobol points. Choose one of the two.")
        if "replicates" in self.model_fields_set and not self._replicated:
            raise ValueError("replicates applies to Sobol points and moment matching only. Remove it.")
        return self

    @property
    def _replicated(self) -> bool:
        return self.method == "sobol" or self.moment_matching

    @property
    def independent(self) -> bool:
        return self.method == "independent" and not self.moment_matching

    def check(self, paths: int) -> None:
        """Refuse a number of paths from which no honest standard error follows."""
        if self.moment_matching:
            multiple, least, what = MATCHED_PATHS, 8 * MATCHED_PATHS, "moment matching needs"
        elif self.method == "sobol":
            multiple, least, what = 1, 2 * self.replicates, "Sobol points need"
        elif self.method == "antithetic":
            multiple, least, what = 2, 4, "antithetic pairs need"
        else:
            return
        if paths % multiple or paths < least:
            problem = f"{what} at least {least} paths" + (f", and a multiple of {multiple}" if multiple > 1 else "")
            raise refuse(problem, f"Use {max(least, -(-paths // multiple) * multiple)}.", key="paths")

    def normals(self, seed: int, driver: str, paths: range, grid: Grid, *, matched: bool = True) -> Array:
        """By (step, path). Draws that only decide a rare event gain nothing from being `matched`."""
        key = stream_key(seed, driver)
        if not (self.moment_matching and matched):
            return self._unmatched(key, paths, grid)
        whole = _covering(paths, MATCHED_PATHS)
        batches = self._unmatched(key, whole, grid).reshape(grid.steps, -1, MATCHED_PATHS)
        batches -= batches.mean(axis=-1, keepdims=True)
        batches /= np.sqrt(np.square(batches).mean(axis=-1, keepdims=True))
        dimensions = MATCHED_PATHS // 2 if self.method == "antithetic" else MATCHED_PATHS - 1
        return _normal_again(_part(batches.reshape(grid.steps, -1), whole, paths), dimensions)

    def _unmatched(self, key: np.uint64, paths: range, grid: Grid) -> Array:
        if self.method == "antithetic":
            whole = _covering(paths, 2)
            half = normals(key, whole.start // 2, len(whole) // 2, grid.steps)
            return _part(np.stack([half, -half], axis=-1).reshape(grid.steps, -1), whole, paths)
        if self.method == "sobol":
            years = -(-grid.steps // grid.steps_per_year)
            draws = normals(key, paths.start, len(paths), years * grid.steps_per_year)
            bridge(draws.reshape(years, grid.steps_per_year, -1), key, paths.start, self.replicates)
            return draws[: grid.steps]
        return normals(key, paths.start, len(paths), grid.steps)

    def moments(self, values: Array, first_path: int) -> Moments:
        """For a block's values, with paths on the last axis."""
        count = values.shape[-1]
        if self._replicated:
            unit = MATCHED_PATHS if self.moment_matching else 1
            replicate = np.arange(first_path, first_path + count) // unit % self.replicates
            sizes = np.bincount(replicate, minlength=self.replicates).astype(np.float64)
            means = np.zeros((*values.shape[:-1], self.replicates))
            for number in np.flatnonzero(sizes):
                means[..., number] = (values[..., replicate == number] - values[..., :1]).mean(axis=-1) + values[..., 0]
            return ReplicatedMoments.of_replicates(sizes, means)
        if self.method == "antithetic":
            if first_path % 2 or count % 2:
                raise refuse("a block of antithetic paths must hold whole pairs", "Use an even number of paths.")
            return Moments.of((values[..., ::2] + values[..., 1::2]) / 2)
        return Moments.of(values)

    def estimate(self, values: Array) -> Estimate:
        """The mean of one value for each path of a set."""
        moments = self.moments(values, 0)
        return Estimate(float(moments.mean), float(moments.standard_error))


def _normal_again(matched: Array, dimensions: int) -> Array:
    """Matched draws lie on a sphere, whose thin tails would bias options by more than a large set's error.

    Each is a function of a Student's t, which Hill's (1970) series takes to the normal of the same probability.
    """
    freedom = dimensions - 1.5
    squares = -freedom * np.log1p(-np.square(matched) / dimensions)
    return np.asarray(np.copysign(np.sqrt(squares) * (1 + (squares + 3) / (48 * freedom**2)), matched))


def _covering(paths: range, multiple: int) -> range:
    return range(paths.start // multiple * multiple, -(-paths.stop // multiple) * multiple)


def _part(draws: Array, whole: range, paths: range) -> Array:
    return np.ascontiguousarray(draws[:, paths.start - whole.start : paths.stop - whole.start])
