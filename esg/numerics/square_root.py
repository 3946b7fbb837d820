"""Andersen's (2008) quadratic-exponential step of a square-root process, from one normal."""

from __future__ import annotations

import math

from esg.numerics.compiled import inlined


@inlined
def quadratic_exponential(mean: float, variance: float, normal: float) -> float:
    """A value that is never negative, with this mean and variance, rising with `normal`."""
    if variance <= 1e-24 * mean * mean or mean <= 0.0:
        return mean
    ratio = variance / (mean * mean)
    if ratio <= 1.5:
        inverse = 2.0 / ratio
        square = inverse - 1.0 + math.sqrt(inverse * (inverse - 1.0))
        return mean * (math.sqrt(square) + normal) ** 2 / (1.0 + square)
    positive = 2.0 / (ratio + 1.0)
    return mean / positive * max(math.log(2.0 * positive / math.erfc(normal / math.sqrt(2.0))), 0.0)


@inlined
def log_mean_exponential(mean: float, variance: float, weight: float) -> float:
    """log E[exp(weight x value)] for the value that `quadratic_exponential` gives."""
    if variance <= 1e-24 * mean * mean or mean <= 0.0:
        return weight * mean
    ratio = variance / (mean * mean)
    if ratio <= 1.5:
        inverse = 2.0 / ratio
        square = inverse - 1.0 + math.sqrt(inverse * (inverse - 1.0))
        scaled = weight * mean / (1.0 + square)
        return scaled * square / (1.0 - 2.0 * scaled) - 0.5 * math.log(1.0 - 2.0 * scaled)
    positive = 2.0 / (ratio + 1.0)
    return math.log(1.0 - positive + positive * positive / (positive - weight * mean))
