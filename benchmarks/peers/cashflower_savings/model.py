"""savings_inputs.py's contract in cashflower. Month t ends at date t, and scenarios count from 1.

cashflower calls the variables of a cycle with all scenarios at once, and any other with one at a time.
"""

import numpy as np
from cashflower import variable
from input import death_rates, policy
from savings_inputs import DEFLATOR, EXPENSE, GROWTH, INFLATION, LAPSE, SLOPE


@variable()
def death_rate(t):
    yearly = death_rates[policy.get("life_table")][int(policy.get("age")) + (t - 1) // 12]
    return 1 - (1 - yearly) ** (1 / 12)


@variable()
def expenses_less_premium(t):
    return (EXPENSE * (1 + INFLATION) ** (t / 12) - policy.get("premium")) / 12


@variable()
def account(t, stoch):
    if t == 0:
        return policy.get("account_value") - policy.get("premium") / 12
    return invested(t - 1, stoch) * GROWTH[t - 1, stoch - 1] * (1 - policy.get("fee") / 12)


@variable()
def invested(t, stoch):
    return account(t, stoch) + policy.get("premium") / 12


@variable()
def deaths(t, stoch):
    if t == 0:
        return 0
    return in_force(t - 1, stoch) * death_rate(t)


@variable()
def leavers(t, stoch):
    """Lapses, or at the end maturities."""
    if t == 0:
        return 0
    survivors = in_force(t - 1, stoch) - deaths(t, stoch)
    if t == 12 * policy.get("term"):
        return survivors
    yearly = np.clip(LAPSE * (1 + SLOPE * (account(t, stoch) / policy.get("maturity_guarantee") - 1)), 0, 1)
    return survivors * (1 - (1 - yearly) ** (1 / 12))


@variable()
def in_force(t, stoch):
    if t == 0:
        return policy.get("count")
    return in_force(t - 1, stoch) - deaths(t, stoch) - leavers(t, stoch)


@variable()
def deflated_outgo(t, stoch):
    if t == 0:
        return 0
    value = account(t, stoch)
    on_leaving = max(value, policy.get("maturity_guarantee")) if t == 12 * policy.get("term") else value
    benefits = deaths(t, stoch) * max(value, policy.get("death_guarantee")) + leavers(t, stoch) * on_leaving
    return (benefits + in_force(t, stoch) * expenses_less_premium(t)) * DEFLATOR[t, stoch - 1]
