"""The contract of savings_inputs.py as one hand-written loop, which gives each policy's reserve and nothing else.

It is the floor for thiele's engine, which also keeps each type of cash flow by month and path.
"""

import numba
import numpy as np
import pandas as pd
import savings_inputs as inputs
from stopwatch import report

from esg.numerics.elementary import from_bits, low_monthly_rate, to_bits

LANES = 200  # paths at a time, so that their rows stay in the nearest cache
LAPSE, SLOPE = inputs.LAPSE, inputs.SLOPE


@numba.njit(error_model="numpy", fastmath={"contract", "reassoc", "nsz"})
def project(policies, dying, growth, best_growth, deflator, expenses, values):
    account, in_force, beyond = np.empty(LANES), np.empty(LANES), np.empty(LANES)
    base, last = LAPSE * (1 - SLOPE), len(growth) - 1
    for p in range(len(policies)):
        largest, fee, yearly_premium, at_maturity, on_death = policies[p]
        keep, slope, premium = 1 - fee / 12, LAPSE * SLOPE / at_maturity, yearly_premium / 12
        account[:], in_force[:], beyond[:], checked = largest, 1.0, 0.0, False
        for t in range(last):
            # The quick conversion stops at a yearly rate of a half. The few paths beyond get the rest from a power.
            if checked:
                beyond[:] = 0.0
            checked = base + slope * largest * best_growth[t] > 0.5
            if checked:
                for path in range(LANES):
                    rate = base + slope * account[path] * (growth[t, path] * keep)
                    if rate > 0.5:
                        beyond[path] = 0.5 ** (1 / 12) - max(1 - rate, 0.0) ** (1 / 12)
            value, highest, q, net = 0.0, np.uint64(0), dying[p, t], expenses[t] - premium
            for path in range(LANES):
                grown = account[path] * (growth[t, path] * keep)
                rate = base + slope * grown
                rate = rate if rate > 0 else 0.0
                deaths = in_force[path] * q
                survivors = in_force[path] - deaths
                lapses = survivors * (low_monthly_rate(rate if rate < 0.5 else 0.5) + beyond[path])
                staying = survivors - lapses
                paid = deaths * (grown if grown > on_death else on_death) + lapses * grown + staying * net
                value += paid * deflator[t, path]
                account[path], in_force[path] = grown + premium, staying
                highest = max(highest, to_bits(grown))
            values[p] += value
            largest = from_bits(highest) + premium
        for path in range(LANES):
            grown, q = account[path] * growth[last, path] * keep, dying[p, last]
            paid = q * max(grown, on_death) + (1 - q) * max(grown, at_maturity)
            values[p] += in_force[path] * paid * deflator[last, path]


def reserves():
    values = np.zeros(len(POLICIES))
    for first in range(0, inputs.PATHS, LANES):
        growth, deflator = (np.array(rows[:, first : first + LANES]) for rows in (inputs.GROWTH, inputs.DEFLATOR[1:]))
        project(POLICIES, DYING, growth, growth.max(axis=1), deflator, EXPENSES, values)
    return values / inputs.PATHS


assert inputs.PATHS % LANES == 0
sample, tables, months = pd.read_csv("sample.csv"), pd.read_csv("tables.csv"), np.arange(inputs.MONTHS)
POLICIES = np.array(sample[["account_value", "fee", "premium", "maturity_guarantee", "death_guarantee"]], order="C")
ages, female = sample["age"].to_numpy(int)[:, None] + months // 12, (sample["life_table"] == "female").to_numpy(int)
DYING = 1 - (1 - tables[["male", "female"]].to_numpy()[ages, female[:, None]]) ** (1 / 12)
EXPENSES = inputs.EXPENSE / 12 * (1 + inputs.INFLATION) ** ((months + 1) / 12)
report(reserves, np.ndarray.tolist)
