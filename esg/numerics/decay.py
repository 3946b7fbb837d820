"""Integrals of exp(-a s), without cancellation when a s is small. `a` is a rate of mean reversion."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from esg.numerics import Array

# The closed forms lose digits like 1 / (a s)^2, so the series is used well beyond where they fail.
_SERIES_BELOW = 0.5
_TERMS = range(17, -1, -1)
_INTEGRAL = [(-1) ** n / math.factorial(n + 2) for n in _TERMS]
_SQUARE_INTEGRAL = [(-1) ** n * (2 ** (n + 2) - 2) / math.factorial(n + 3) for n in _TERMS]


def decayed(a: float, span: ArrayLike) -> Array:
    """B(s) = (1 - exp(-a s)) / a."""
    s = np.asarray(span, np.float64)
    return s if abs(a) < 1e-100 else np.asarray(-np.expm1(-a * s) / a)


def decayed_integral(a: float, span: ArrayLike) -> Array:
    """The integral of B from 0 to s."""
    s = np.asarray(span, np.float64)
    series = s**2 * np.polyval(_INTEGRAL, a * s)
    small = np.abs(a * s) < _SERIES_BELOW
    return np.asarray(series) if small.all() else np.where(small, series, (s - decayed(a, s)) / a)


def decayed_square_integral(a: float, span: ArrayLike) -> Array:
    """The integral of B^2 from 0 to s."""
    s = np.asarray(span, np.float64)
    series = s**3 * np.polyval(_SQUARE_INTEGRAL, a * s)
    small = np.abs(a * s) < _SERIES_BELOW
    b = decayed(a, s)
    return np.asarray(series) if small.all() else np.where(small, series, (s - b - a * b**2 / 2) / a**2)
