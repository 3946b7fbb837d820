"""Functions as branch-free polynomials, accurate to rounding. The C library's do not vectorise."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import chebyshev

from esg.numerics.compiled import inlined

if TYPE_CHECKING:

    def multiply_add(a: float, b: float, c: float) -> float: ...
    def to_bits(value: float) -> np.uint64: ...
    def from_bits(bits: np.uint64) -> float: ...

else:

    @intrinsic
    def multiply_add(_context, a, b, c):
        """a * b + c, rounded alike in vector and scalar loops, so a path does not depend on its neighbours."""

        def build(_context, builder, _signature, arguments):
            kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3)
            return builder.call(builder.module.declare_intrinsic("llvm.fmuladd", [ir.DoubleType()], kind), arguments)

        return types.float64(types.float64, types.float64, types.float64), build

    @intrinsic
    def to_bits(_context, value):
        return types.uint64(types.float64), lambda _c, builder, _s, values: builder.bitcast(values[0], ir.IntType(64))

    @intrinsic
    def from_bits(_context, bits):
        return types.float64(types.uint64), lambda _c, builder, _s, values: builder.bitcast(values[0], ir.DoubleType())


_LOG_2_HIGH = 0.6931471803691238  # few bits, so that its whole multiples are exact
_LOG_2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the low bits
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(21, 1, -2))
_ONE = np.uint64(0x3FF0000000000000)
_ROOT_HALF = np.uint64(0x3FE6A09E667F3BCD)
_MANTISSA = np.uint64(2**52 - 1)
_TWO_TO_52 = np.uint64(0x4330000000000000)


def _interpolant(function: Callable[[float], float], terms: int) -> tuple[tuple[float, ...], ...]:
    """The polynomial through Chebyshev's points on [-1, 1]: its even and its odd terms, highest power first."""
    powers = chebyshev.cheb2poly(chebyshev.chebinterpolate(np.vectorize(function), terms - 1)).tolist()
    return tuple(powers[0::2][::-1]), tuple(powers[1::2][::-1])


def _scaled_tail(x: float) -> float:
    """The normal tail beyond z = 4 / t - 4 over t exp(-z^2 / 2), where t = (x + 1) / 2."""
    t = (x + 1) / 2
    z = 4 / t - 4
    if z < 5:
        return math.erfc(z / math.sqrt(2)) / 2 * math.exp(z * z / 2) / t
    fraction = z
    for n in range(80, 0, -1):  # Laplace's continued fraction, where erfc would underflow
        fraction = z + n / fraction
    return 1 / (math.sqrt(2 * math.pi) * fraction * t)


# The monthly rate over the yearly one, interpolated at 11 points up to a half. It is right to 5e-15 there.
_MONTHLY_ABOVE = (
    0.004153756409726587, -0.33306932836855685, 2.760893386799869, -7.81679585161891, 9.030404569045128,
    -3.661454504505396,
)  # fmt: skip
_MONTHLY_BELOW = (
    1.0, -14.752090981030879, 68.97341820030393, -139.8327476091785, 128.50285460327282, -43.93745405406462,
)  # fmt: skip
_TAIL_SERIES = _interpolant(_scaled_tail, 24)


@inlined
def polynomial(x: float, coefficients: tuple[Any, ...]) -> float:
    """Horner's rule, highest power first."""
    total: float = coefficients[0]
    for coefficient in coefficients[1:]:
        total = multiply_add(total, x, coefficient)
    return total


@inlined
def exp(x: float) -> float:
    """e^x; 0 below -708 and infinite above 709."""
    shifted = multiply_add(x, 1.4426950408889634, _ROUNDER)
    twos = shifted - _ROUNDER
    rest = multiply_add(twos, -_LOG_2_LOW, multiply_add(twos, -_LOG_2_HIGH, x))
    value = polynomial(rest, _EXP_SERIES) * from_bits((to_bits(shifted) << np.uint64(52)) + _ONE)
    value = 0.0 if x < -708.0 else value
    return math.inf if x > 709.0 else value


@inlined
def log(x: float) -> float:
    """The natural logarithm of a positive, normal number."""
    bits = to_bits(x) + (_ONE - _ROOT_HALF)
    twos = from_bits((bits >> np.uint64(52)) | _TWO_TO_52) - (2.0**52 + 1023)
    excess = from_bits((bits & _MANTISSA) + _ROOT_HALF) - 1.0
    ratio = excess / (2.0 + excess)
    square = ratio * ratio
    small = multiply_add(ratio * square, polynomial(square, _ATANH_SERIES), twos * _LOG_2_LOW)
    return multiply_add(twos, _LOG_2_HIGH, 2.0 * ratio + small)


@inlined
def _interpolated(x: float, halves: tuple[Any, ...]) -> float:
    """In two halves, because the compiler would not unroll, and so not vectorise, one long polynomial."""
    return multiply_add(x, polynomial(x * x, halves[1]), polynomial(x * x, halves[0]))


@inlined
def low_monthly_rate(yearly: float) -> float:
    """`monthly_rate` for a yearly share between 0 and a half, at a third of the cost."""
    return yearly * polynomial(yearly, _MONTHLY_ABOVE) / polynomial(yearly, _MONTHLY_BELOW)


@inlined
def monthly_rate(yearly: float) -> float:
    """1 - (1 - yearly)^(1/12) for a yearly share between 0 and 1, and otherwise NaN."""
    high = 1.0 if yearly == 1.0 else 1.0 - exp(log(1.0 - yearly) / 12)
    rate = low_monthly_rate(yearly) if yearly <= 0.5 else high
    return rate if (yearly >= 0.0) & (yearly <= 1.0) else math.nan


@inlined
def normal_probability(x: float) -> float:
    """The standard normal distribution function, to 1e-14."""
    t = 4.0 / (4.0 + abs(x))
    tail = t * exp(-0.5 * x * x) * _interpolated(2.0 * t - 1.0, _TAIL_SERIES)
    return tail if x < 0.0 else 1.0 - tail
