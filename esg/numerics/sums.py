"""Running sums over time."""

from __future__ import annotations

import numpy as np

from esg.numerics import Array
from esg.numerics.compiled import kernel


@kernel
def running_sum(increments: Array) -> Array:
    """From increments by (step, path) to levels by (date, path) that start at 0."""
    steps, paths = increments.shape
    levels = np.empty((steps + 1, paths))
    levels[0] = 0.0
    for step in range(steps):
        before, after, change = levels[step], levels[step + 1], increments[step]
        for path in range(paths):
            after[path] = before[path] + change[path]
    return levels
