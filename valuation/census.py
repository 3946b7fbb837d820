"""Who is in a book, and what is expected of them until the next close."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from esg.numerics import Array

SAME_TIME = 1e-6  # years


@dataclass(frozen=True, slots=True)
class Census:
    """By policy, in the order of the book's values."""

    ids: NDArray[Any]
    counts: Array
    staying: Array
    """The share of its lives that is expected to be in force at the period's end."""
    accounts: Array | None = None
    """The assets that come and go with the policy."""

    def rows_in(self, other: Census) -> NDArray[np.intp]:
        """Each policy's row in `other`, or -1."""
        return np.asarray(pd.Index(other.ids).get_indexer(pd.Index(self.ids)))


def outlasting(terms: Array, years: float) -> Array:
    """1 for a term that goes on after the period, and otherwise 0."""
    return np.asarray(terms > years + SAME_TIME, np.float64)
