"""The source that every product's kernel shares: the loops over policies and periods, around its FUNCTIONS.

It is text because numba caches a kernel by its file, and each product has its own.
"""

from valuation.products.language import MOST_KEYS

LANES = 128
GROUP = 64  # policies that take a period together, while its rows are in the nearest cache
DEFLATOR, NEXT_DEFLATOR, MORTALITY = range(3)
"""The first rows of a period's part of the ledger."""
YEARLY, RATES = 1, 2
"""Rows of the scratch space, after the death probability: a yearly share, and the monthly rates so far."""

CONTEXT = "width, number, left, age, year, policy, basis, tables, shapes, row, state"
FRAME = f"""
import math

import numpy as np

from esg.numerics.compiled import inlined
from esg.numerics.elementary import exp, log, low_monthly_rate, monthly_rate, polynomial, to_bits

DEATH_SERIES = tuple((-1) ** n / math.factorial(n + 1) for n in range(7, -1, -1))
SHORT_SERIES = DEATH_SERIES[-5:]
HALF, QUARTER = np.array([0.5, 0.25]).view(np.uint64)
QUARTER_SERIES = tuple(
    np.polynomial.Chebyshev.interpolate(lambda share: -np.expm1(np.log1p(-share) / 12) / share, 11, [0, 0.25])
    .convert(kind=np.polynomial.Polynomial, domain=[-1, 1])
    .coef[::-1]
    .tolist()
)
inf = math.inf

@inlined
def larger(a, b):
    return b if b > a else a

@inlined
def smaller(a, b):
    return b if b < a else a

@inlined
def checked_log(x):
    return log(x) if x > 0.0 else math.nan

@inlined
def look_up(tables, shape, keys):
    place = 0
    for axis in range({MOST_KEYS}):
        index, size = keys[axis] - shape[1 + 2 * axis], shape[2 + 2 * axis]
        if not (0 <= index < size and index == int(index)):
            return math.nan
        place = place * size + int(index)
    return tables[shape[0] + place]

@inlined
def die(hazard, width, row, scratch):
    if hazard < 0.001:
        for lane in range(width):
            force = hazard * row[{MORTALITY * LANES} + lane]
            scratch[lane] = force * polynomial(force, SHORT_SERIES)
    elif hazard < 0.01:
        for lane in range(width):
            force = hazard * row[{MORTALITY * LANES} + lane]
            scratch[lane] = force * polynomial(force, DEATH_SERIES)
    else:
        for lane in range(width):
            scratch[lane] = 1.0 - exp(-hazard * row[{MORTALITY * LANES} + lane])

@inlined
def convert(width, yearly, monthly, value):
    highest = np.uint64(0)
    for lane in range(width):
        highest = larger(highest, to_bits(yearly[lane]))  # as bits, negative numbers and NaN are above a half too
    if highest <= QUARTER:
        for lane in range(width):
            monthly[lane] = yearly[lane] * polynomial(yearly[lane], QUARTER_SERIES)
        return
    for lane in range(width):
        monthly[lane] = low_monthly_rate(yearly[lane])
    if highest > HALF:
        for lane in range(width):
            share = yearly[lane]
            if to_bits(share) > HALF:  # few are, so a power that does not vectorise is the quicker
                monthly[lane] = 1.0 - (1.0 - share) ** (1 / 12)
                if not 0.0 <= share <= 1.0:
                    value[lane] = math.nan

FUNCTIONS

def project(
    width, paths, every, periods, ages, elapsed, funds, policies, hazards, by_year, tables, shapes,
    growth, ledger, states, scratch, values,
):
    horizon = len(ledger) - 1
    for first in range(0, len(periods), {GROUP}):
        end = min(first + {GROUP}, len(periods))
        longest = 0
        for p in range(first, end):
            longest = max(longest, periods[p])
        for number in range(min(longest, horizon + 1)):
            row, time = ledger[number], number / PER_YEAR
            for p in range(first, end):
                left = periods[p] - number
                if left <= 0:
                    continue
                age, year = ages[p] + time, int(elapsed[p] + time + 1e-9)
                policy, basis, state = policies[p], by_year[min(year, len(by_year) - 1)], states[p - first]
                if number == 0:
                    start({CONTEXT})
                if SUMMED and number % every == 0:
                    summary({CONTEXT})
                if number < horizon:
                    if MORTAL:
                        die(hazards[number, p], width, row, scratch)
                    fund = growth[number, funds[p]]
                    # Most periods are ordinary, and get a loop from which the other branches have gone.
                    if (left - 1) % PER_YEAR:
                        step(False, False, fund, scratch, {CONTEXT})
                    else:
                        step(True, left == 1, fund, scratch, {CONTEXT})
        for p in range(first, end):
            if periods[p] > 0:
                for lane in range(paths):
                    values[p] += states[p - first, lane]
"""
