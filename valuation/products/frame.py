"""The source that every product's kernel shares: the loops over policies and periods, around its FUNCTIONS.

It is text because numba caches a kernel by its file, and each product has its own.
"""

from valuation.products.language import MOST_KEYS

LANES = 256
GROUP = 64  # policies that take a period together, while its rows are in the nearest cache
DEFLATOR, NEXT_DEFLATOR, MORTALITY = range(3)
"""The first rows of a period's part of the ledger."""
RATES = 1
"""The row of the scratch space, after the death probability, at which the monthly rates begin."""

CONTEXT = "width, number, left, age, year, policy, basis, tables, shapes, row, state"
FRAME = f"""
import math

import numpy as np

from esg.numerics.compiled import inlined
from esg.numerics.elementary import add_product, exp, log, low_monthly_rate, monthly_rate, polynomial, to_bits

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
def convert_high(width, rates):
    # Convert the yearly shares above a half. They are few, so a power that does not vectorise is the quicker.
    failed = False
    for lane in range(width):
        share = rates[lane]
        if to_bits(share) > HALF:
            rates[lane] = 1.0 - (1.0 - share) ** (1 / 12)
            failed |= not 0.0 <= share <= 1.0
    return failed

FUNCTIONS

def project(
    width, summed, periods, ages, elapsed, funds, policies, deaths, by_year, tables, shapes,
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
                value = 0.0
                if number == 0:
                    value += start({CONTEXT})
                if SUMMED and summed[number]:
                    value += summary({CONTEXT})
                if number < horizon:
                    fund, dying = growth[number, funds[p]], deaths[number, p]
                    if RANDOM_DEATH_RATES:
                        die(dying, width, row, scratch)
                    # Most periods are ordinary, and get a loop from which the other branches have gone.
                    if (left - 1) % PER_YEAR:
                        value += step(False, False, fund, dying, scratch, {CONTEXT})
                    else:
                        value += step(True, left == 1, fund, dying, scratch, {CONTEXT})
                values[p] += value
"""
