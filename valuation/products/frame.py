"""The source that every product's kernel shares: the loops over policies and periods, around its FUNCTIONS.

It is text because numba caches a kernel by its file, and each product has its own.
"""

from valuation.products.language import MOST_KEYS

LANES = 288  # half a block and a little: rows that lie a power of two apart would compete in the cache
GROUP = 64  # policies that take a period together, while its rows are in the nearest cache
DEFLATOR, NEXT_DEFLATOR, MORTALITY = range(3)
"""The first rows of a period's part of the ledger."""
VALUE = 0
"""The first row of a policy's state: its deflated cash flows so far, or NaN after an error."""
RATES = 1
"""The row of the scratch space, after the death probability, at which the monthly rates begin."""

CONTEXT = "width, number, left, age, year, policy, basis, tables, shapes, row, state"
FRAME = f"""
import math

import numpy as np

from esg.numerics.compiled import inlined
from esg.numerics.elementary import exp, log, low_monthly_rate, monthly_rate, multiply_add, polynomial, to_bits

DEATH_SERIES = tuple((-1) ** n / math.factorial(n + 1) for n in range(7, -1, -1))
SHORT_SERIES = DEATH_SERIES[-5:]
HALF = np.float64(0.5).view(np.uint64)  # as bits, negative numbers and NaN are above it too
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
def convert_high(width, rates, state):
    # Converts the yearly shares above a half. For a few, a power that does not vectorise is the quicker.
    count = 0
    for lane in range(width):
        count += to_bits(rates[lane]) > HALF
    if 16 * count > width:
        for lane in range(width):
            share = rates[lane]
            rate = monthly_rate(share)
            rates[lane] = rate if to_bits(share) > HALF else share
            state[{VALUE * LANES} + lane] += 0.0 if rate == rate else math.nan
    else:
        for lane in range(width):
            share = rates[lane]
            if to_bits(share) > HALF:
                rates[lane] = 1.0 - (1.0 - share) ** (1 / 12)
                if not 0.0 <= share <= 1.0:
                    state[{VALUE * LANES} + lane] = math.nan

FUNCTIONS

def project(
    width, paths, summed, periods, ages, elapsed, funds, policies, deaths, by_year, tables, shapes,
    growth, ledger, states, scratch, values,
):
    # `deaths` are hazards, to be multiplied by the path's mortality factor if there is one, and else probabilities.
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
                if SUMMED and summed[number]:
                    summary({CONTEXT})
                if number < horizon:
                    fund, dying = growth[number, funds[p]], deaths[number, p]
                    if RANDOM_DEATH_RATES:
                        die(dying, width, row, scratch)
                    # Most periods are ordinary, and get a loop from which the other branches have gone.
                    if (left - 1) % PER_YEAR:
                        step(False, False, fund, dying, scratch, {CONTEXT})
                    else:
                        step(True, left == 1, fund, dying, scratch, {CONTEXT})
        for p in range(first, end):
            if periods[p] > 0:
                for lane in range(paths):
                    values[p] += states[p - first, {VALUE * LANES} + lane]
"""
