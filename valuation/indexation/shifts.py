"""Small moves of today's nominal and linked curves, from which exposures follow on the same random numbers.

A shift changes every forward rate, and the index's forward growth, alike on all paths. In a Gaussian
model that is exactly what a change in today's state does.
"""

from __future__ import annotations

import numpy as np

from esg.numerics import Array
from esg.paths import Paths

PARALLEL = ("real_rates", "inflation")
"""Each moves with the other held fixed, so both move nominal rates."""


class Shifts:
    """The parallel shifts, then the model's sources of risk: first those of rates, then those of the index."""

    def __init__(self, paths: Paths, index: str) -> None:
        self._paths, self._index = paths, index
        self.of_rates = paths.economy.rates.shocks("rates")
        self.of_index = tuple(
            shock for shock in paths.linked_sensitivities(index, [1.0], 0) if shock not in self.of_rates
        )
        self.sources = (*self.of_rates, *self.of_index)

    def nominal(self, times: Array) -> Array:
        """The change in the log price of 1 paid at each time, per unit of each shift, by (shift, time)."""
        slopes = [_today(slope, times) for slope in self._paths.sensitivities(times, 0)]
        return np.array([-times, -times, *slopes, *(0 * times for _ in self.of_index)])

    def linked(self, times: Array) -> Array:
        """The same for a payment of the index."""
        slopes = self._paths.linked_sensitivities(self._index, times, 0)
        return np.array([-times, 0 * times, *(_today(slopes.get(shock, 0.0), times) for shock in self.sources)])


def _today(slope: Array | float, times: Array) -> Array:
    return np.broadcast_to(np.atleast_2d(slope)[:, 0], times.shape)
