"""Scrambled Sobol points, laid along a path by a Brownian bridge.

Each driver has its own scrambling (Owen 1995) and its own order of the points, so drivers are independent and a
new one changes no other. The bridge spans fixed periods, so a draw does not depend on the horizon either.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from esg.numerics import Array
from esg.numerics.compiled import inlined, kernel

SPAN = 32
"""The years that one bridge covers, with one dimension for each."""
_DEPTH = 26  # digits scrambled one by one; no two points of a replicate share more
Word = np.uint64


@functools.cache
def _directions(dimensions: int, bits: int) -> NDArray[np.uint64]:
    """Joe and Kuo's direction numbers by (dimension, bit). In Gray-code order, point 2^(j+1) - 1 is number j."""
    from scipy.stats import qmc  # slow to import

    engine, numbers = qmc.Sobol(dimensions, scramble=False), []
    engine.random(1)
    for bit in range(bits):
        if skipped := 2 ** (bit + 1) - 1 - engine.num_generated:
            engine.fast_forward(skipped)
        numbers.append(engine.random(1)[0] * 2**_DEPTH)
    return np.ascontiguousarray(np.array(numbers).T, dtype=np.uint64)


@inlined
def _mix(value: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    value = (value ^ (value >> Word(30))) * Word(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> Word(27))) * Word(0x94D049BB133111EB)
    return value ^ (value >> Word(31))


@inlined
def _child(key: np.uint64, number: np.uint64) -> np.uint64:
    return _mix(key + (number + Word(1)) * Word(0x9E3779B97F4A7C15))


@inlined
def _flips(key: np.uint64, marked: np.uint64, digits: int) -> np.uint64:
    """Owen's scrambling of the digits below a leading 1: each flips by a hash of those above it."""
    flips = Word(0)
    for digit in range(digits):
        flips |= (_child(key, marked >> Word(digit + 1)) >> Word(63)) << Word(digit)
    return flips


@kernel
def _uniforms(key: np.uint64, directions: NDArray[np.uint64], first_path: int, paths: int, replicates: int) -> Array:
    dimensions, bits = directions.shape
    uniforms = np.empty((dimensions, paths))
    for path in range(paths):
        own, point = _child(key, Word((first_path + path) % replicates)), Word((first_path + path) // replicates)
        digits = 0
        while point >> Word(digits + 1):
            digits += 1
        # Shuffled between powers of two only, so that a smaller set keeps its points.
        point ^= _flips(_child(own, Word(0)), point, digits)
        for dimension in range(dimensions):
            value, scrambler = Word(1) << Word(_DEPTH), _child(own, Word(dimension + 1))
            for bit in range(bits):
                value ^= directions[dimension, bit] * ((point >> Word(bit)) & Word(1))
            rest = (float(_child(scrambler, value) >> Word(40)) + 0.5) / 2.0**24
            uniforms[dimension, path] = (float(value ^ _flips(scrambler, value, _DEPTH)) + rest) / 2.0**_DEPTH - 1.0
    return uniforms


def _yearly_increments(normals: Array) -> Array:
    """From normals by (span, importance, path): the first sets the span's sum, the next its halves, and so on."""
    sums, length = normals[:, :1] * math.sqrt(SPAN), SPAN
    while length > 1:
        count = sums.shape[1]
        tilt = normals[:, count : 2 * count] * (math.sqrt(length) / 2)
        sums = np.stack([sums / 2 + tilt, sums / 2 - tilt], axis=2).reshape(len(sums), 2 * count, -1)
        length //= 2
    return sums.reshape(-1, sums.shape[-1])


def bridge(draws: Array, key: np.uint64, first_path: int, replicates: int) -> None:
    """Give independent normals by (year, step, path) the yearly sums of Sobol points, in place."""
    years, steps_per_year, paths = draws.shape
    spans, bits = -(-years // SPAN), max(((first_path + paths - 1) // replicates).bit_length(), 1)
    normals = ndtri(_uniforms(key, _directions(spans * SPAN, bits), first_path, paths, replicates))
    shift = _yearly_increments(normals.reshape(spans, SPAN, paths))[:years] / math.sqrt(steps_per_year)
    for step in range(steps_per_year):  # not `mean`, whose rounding would depend on the size of the block
        shift -= draws[:, step] / steps_per_year
    draws += shift[:, None]
