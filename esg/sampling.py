"""How paths are drawn, and the means and standard errors that follow from that."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from esg.numerics import Array
from esg.numerics.philox import normals, stream_key
from storage.settings import Settings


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
        # Measured from the first value, so that a constant has exactly its value and no error.
        deviations = values - values[..., :1]
        shift = deviations.mean(axis=-1)
        deviations -= shift[..., None]
        return cls(values.shape[-1], values[..., 0] + shift, np.einsum("...p,...p->...", deviations, deviations))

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


class Sampling(Settings):
    """Independent paths. Every mean and standard error over paths goes through this class."""

    def normals(self, seed: int, driver: str, first_path: int, paths: int, steps: int) -> Array:
        return normals(stream_key(seed, driver), first_path, paths, steps)

    def moments(self, values: Array, first_path: int) -> Moments:
        """For a block's values, with paths on the last axis."""
        return Moments.of(values)

    def estimate(self, values: Array) -> Estimate:
        """The mean of one value for each path of a set."""
        moments = self.moments(values, 0)
        return Estimate(float(moments.mean), float(moments.standard_error))
