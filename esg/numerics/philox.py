"""Counter-based random numbers: Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011) and Box-Muller."""

from __future__ import annotations

import hashlib
import math

import numpy as np
from numpy.typing import NDArray

from esg.numerics import Array, Indices
from esg.numerics.compiled import inlined, kernel
from esg.numerics.elementary import exp, from_bits, log, polynomial
from esg.numerics.loops import STRIDE, across
from esg.numerics.memory import aligned_array

Word = np.uint64
_LOW = Word(0xFFFFFFFF)
_HALF = Word(32)
_SINE_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(7, -1, -1))
_COSINE_SERIES = tuple((-1) ** n / math.factorial(2 * n) for n in range(8, -1, -1))


def stream_key(seed: int, driver: str) -> np.uint64:
    """The key of one driver's stream."""
    return Word(int.from_bytes(hashlib.sha256(f"{seed}:{driver}".encode()).digest()[:8], "little"))


@inlined
def philox(key: np.uint64, first: np.uint64, second: np.uint64) -> tuple[np.uint64, np.uint64]:
    """128 random bits for a 64-bit key and a 128-bit counter, low words first."""
    k0, k1 = key & _LOW, key >> _HALF
    c0, c1, c2, c3 = first & _LOW, first >> _HALF, second & _LOW, second >> _HALF
    for _ in range(10):
        left, right = Word(0xD2511F53) * c0, Word(0xCD9E8D57) * c2
        c0, c1, c2, c3 = (right >> _HALF) ^ c1 ^ k0, right & _LOW, (left >> _HALF) ^ c3 ^ k1, left & _LOW
        k0, k1 = (k0 + Word(0x9E3779B9)) & _LOW, (k1 + Word(0xBB67AE85)) & _LOW
    return c0 | (c1 << _HALF), c2 | (c3 << _HALF)


@inlined
def _uniform(bits: np.uint64) -> float:
    """The top 52 bits as a number strictly between 0 and 1."""
    return from_bits((bits >> Word(12)) | Word(0x3FF0000000000000)) - (1.0 - 2.0**-53)


@inlined
def uniform_pair(key: np.uint64, path: int, counter: int) -> tuple[float, float]:
    first, second = philox(key, Word(path), Word(counter))
    return _uniform(first), _uniform(second)


@inlined
def box_muller(first: np.uint64, second: np.uint64) -> tuple[float, float]:
    """Two independent standard normals from 128 random bits. They reach 8.5 standard deviations."""
    radius = math.sqrt(-2.0 * log(_uniform(first)))
    # The angle covers a quarter turn, where the series are short; two spare bits choose the quarter.
    angle = (_uniform(second) - 0.5) * (math.pi / 2)
    sine = angle * polynomial(angle * angle, _SINE_SERIES)
    cosine = polynomial(angle * angle, _COSINE_SERIES)
    radius = -radius if second & Word(1) else radius
    turned = second & Word(2)
    return radius * (-sine if turned else cosine), radius * (cosine if turned else sine)


def normals(key: np.uint64, first_path: int, paths: int, steps: int) -> Array:
    """Standard normals by (step, path). Each depends on the key, its path and its step alone."""
    assert 0 <= first_path <= 2**32 - paths
    draws = aligned_array(steps + steps % 2, paths)
    _fill_normals(draws, key, first_path)
    return draws[:steps]


@inlined
def _draw_bits(path: int, bits: NDArray[np.uint64], key: np.uint64, first_path: int, pair: int) -> None:
    # Knowing that a path has 32 bits, the compiler takes part of the first rounds out of the loop.
    bits[0, path], bits[1, path] = philox(key, Word(first_path + path) & _LOW, Word(pair))


@inlined
def _transform(path: int, draws: Array, bits: NDArray[np.uint64], step: np.uint64) -> None:
    draws[step, path], draws[step + Word(1), path] = box_muller(bits[0, path], bits[1, path])


@kernel
def _fill_normals(draws: Array, key: np.uint64, first_path: int) -> None:
    steps, paths = draws.shape
    bits = np.empty((2, paths), np.uint64)
    for pair in range(steps // 2):
        across(paths, _draw_bits, (bits, key, first_path, pair))
        across(paths, _transform, (draws, bits, Word(2 * pair)))


@inlined
def _propose(number: int, normal: Array, key: np.uint64, paths: Indices, counter: int) -> None:
    first, second = philox(key, Word(paths[number]), Word(counter))
    normal[number] = box_muller(first, second)[0]


@inlined
def _draw_logs(number: int, accept: Array, boost: Array, key: np.uint64, paths: Indices, counter: int) -> None:
    first, second = uniform_pair(key, paths[number], counter)
    accept[number], boost[number] = log(first), log(second)


@inlined
def _judge(number: int, value: Array, normal: Array, accept: Array, boost: Array, shape: float) -> None:
    """The variate, or -1 if the proposal is rejected. A shape below 1 is raised by 1, and the boost undoes that."""
    centre = (shape + 1.0 if shape < 1.0 else shape) - 1.0 / 3.0
    root = 1.0 + normal[number] * (1.0 / math.sqrt(9.0 * centre))
    cube = root * root * root
    passes = accept[number] < 0.5 * normal[number] * normal[number] + centre * (1.0 - cube + log(cube))
    variate = centre * cube * exp(boost[number] * (1.0 / shape if shape < 1.0 else 0.0))
    value[number] = variate if (root > 0.0) & passes else -1.0


@kernel
def gammas(key: np.uint64, first_path: int, paths: int, shapes: Array) -> Array:
    """Gamma variates of scale 1 by (step, path), by Marsaglia and Tsang (2000). Retries have counters of their own."""
    variates, work = np.empty((len(shapes), paths)), np.empty((4, paths + STRIDE))
    normal, accept, boost, value = work[0], work[1], work[2], work[3]
    waiting = np.zeros(paths + STRIDE, np.int64)
    for step in range(len(shapes)):
        for path in range(paths):
            waiting[path] = first_path + path
        row, count, counter = variates[step], paths, step
        while count:
            padded = -(-count // STRIDE) * STRIDE
            across(padded, _propose, (normal, key, waiting, counter))
            across(padded, _draw_logs, (accept, boost, key, waiting, counter + 2**32))
            across(padded, _judge, (value, normal, accept, boost, shapes[step]))
            rejected = 0
            for number in range(count):
                path = waiting[number]
                row[Word(path - first_path)], waiting[Word(rejected)] = value[number], path
                rejected += value[number] < 0.0
            count, counter = rejected, counter + 2**33
    return variates
