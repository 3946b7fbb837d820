"""Compiled building blocks for the kernels."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]


def read_only(values: Array) -> Array:
    """A contiguous view like a stored factor's, so that a kernel is not compiled once for each kind of array."""
    view = np.ascontiguousarray(values, np.float64).view()
    view.flags.writeable = False
    return view
