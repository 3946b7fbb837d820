"""100,000 unit-linked policies with dynamic lapse on 1,000 paths of 240 months: built in, and as a user's product.

An argument scales the number of policies: 10 gives a million.
"""

import sys

import numpy as np
import pandas as pd

from benchmarks.harness import scratch_folder, timed
from benchmarks.life import write_life_tables

SET = """
valuation_date = 2025-12-31
curve.nelson_siegel = { level = 0.033, slope = -0.013, curvature = 0.005, time_scale = 4 }

[scenarios]
paths = 1000
years = 20
steps_per_year = 12
rates = { model = "hull-white", mean_reversion = 0.05, volatility = 0.007 }
indices.equity = { model = "black-scholes", volatility = 0.18 }
correlations.rates.equity = -0.1
mortality = { model = "cir", trend = 0.008, volatility = 0.02 }

[life_tables]
male = { file = "tables.csv", column = "male" }
female = { file = "tables.csv", column = "female" }

[books.savings]
policies = "policies.csv"
funds.balanced = { equity = 0.5, bond_10y = 0.5 }
"""
BUILT_IN = """
kind = "unit-linked"
lapse = { rate = 0.05, moneyness_slope = 0.8 }
expenses = { per_policy = 60, inflation = 0.02 }
"""
OWN = """
kind = "product"
product = "savings.py"
parameters = { lapse = 0.05, slope = 0.8, expense = 60, inflation = 0.02 }
"""
PRODUCT = """
from thiele.products import monthly_rate


def start(policy, state):
    state.in_force = policy.count
    state.account = policy.account_value


def step(policy, basis, period, state, pay):
    state.account *= period.fund_growth * (1 - policy.fee / 12)
    deaths = state.in_force * period.death_probability
    pay.deaths = deaths * max(state.account, policy.death_guarantee)
    state.in_force -= deaths
    if period.last:
        pay.maturities = state.in_force * max(state.account, policy.maturity_guarantee)
        return
    rate = basis.lapse * (1 + basis.slope * (state.account / policy.maturity_guarantee - 1))
    lapses = state.in_force * monthly_rate(min(max(rate, 0.0), 1.0))
    pay.surrenders = lapses * state.account
    state.in_force -= lapses
    pay.premiums = -state.in_force * (policy.premium / 12)
    pay.expenses = state.in_force * (basis.expense / 12 * (1 + basis.inflation) ** (period.time + 1 / 12))
    state.account += policy.premium / 12
"""


def unit_linked_policies(count):
    """Synthetic policies with guarantees at maturity and on death. All run for the whole 240 months."""
    random = np.random.default_rng(1)
    account = random.lognormal(10.5, 0.7, count).round()
    return pd.DataFrame(
        {
            "policy_id": np.arange(count),
            "life_table": random.choice(["male", "female"], count),
            "age": random.uniform(25, 60, count).round(4),
            "term": 20,
            "count": 1,
            "fund": random.choice(["equity", "balanced"], count),
            "account_value": account,
            "premium": (account * random.choice([0, 0.04], count)).round(),
            "fee": random.choice([0.008, 0.012, 0.015], count),
            "maturity_guarantee": (account * random.uniform(0.9, 1.8, count)).round(),
            "death_guarantee": (account * random.uniform(0.8, 1.5, count)).round(),
        }
    )


def main(scale=1.0):
    count, reserves = round(100_000 * scale), []
    with scratch_folder() as folder:
        write_life_tables(folder)
        (folder / "savings.py").write_text(PRODUCT)
        for title, book in (("built in", BUILT_IN), ("a user's product", OWN)):
            (folder / "run.toml").write_text(SET + book)
            command = ("value", "run.toml", "--only", "reserves", "--store", title)
            unit_linked_policies(10).to_csv(folder / "policies.csv", index=False)
            timed(f"10 policies, {title}, compiling if need be", folder, *command)
            unit_linked_policies(count).to_csv(folder / "policies.csv", index=False)
            results = timed(f"{count:,} policies, {title}", folder, *command)
            reserves.append(next(row["value"] for row in results["figures"] if row["figure"] == "reserve"))
    print(f"Reserves: {reserves[0]:,.2f} and {reserves[1]:,.2f}")
    if not np.isclose(*reserves, rtol=1e-10):
        sys.exit("The two books differ.")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
