"""100,000 with-profit policies on 1,000 paths of 40 years, from an empty store to the report.

usage: python -m benchmarks.with_profit [SCALE] [TARIFFS]

SCALE multiplies the number of policies. Run time follows the number of distinct tariffs, so that can be set too.
"""

import sys

import numpy as np
import pandas as pd

from benchmarks.harness import scratch_folder, timed
from benchmarks.life import write_life_tables

RUN = """
valuation_date = 2025-12-31
curve.nelson_siegel = {{ level = 0.033, slope = -0.013, curvature = 0.005, time_scale = 4 }}

[scenarios]
paths = 1000
years = 40
steps_per_year = 12
rates = {{ model = "hull-white", mean_reversion = 0.05, volatility = 0.007 }}
indices.equity = {{ model = "black-scholes", volatility = 0.18 }}
indices.property = {{ model = "black-scholes", volatility = 0.1 }}
credit.A = {{ spread = 0.008, mean_reversion = 0.3, long_run_mean = 0.01, volatility = 0.05 }}

[life_tables]
male = {{ file = "tables.csv", column = "male" }}
female = {{ file = "tables.csv", column = "female" }}

[books.savings]
kind = "with-profit"
policies = "policies.csv"
lapse = {{ rate = [0.08, 0.07, 0.06, 0.05, 0.04, 0.03], gap_slope = 2, gap_threshold = 0.005, minimum = 0.01 }}
surrender.scale = [0.9, 0.95, 1]
expenses = {{ per_policy = 40, of_reserve = 0.001, inflation = 0.02 }}
capital.of_reserve = 0.04

[books.savings.fund]
bonds = "bonds.csv"
equity = {{ market_value = {equity}, book_value = {book} }}
property = {{ market_value = {book}, book_value = {book} }}
strategy = "target-mix"
mix = {{ bonds = 0.8, equity = 0.1, property = 0.07, cash = 0.03 }}
gains = {{ realise = 0.25, impairment = 0.2 }}
smoothing = {{ target_return = 0.03, share = 0.5, limit = 0.03 }}
"""


def with_profit_policies(count, tariffs=200):
    """Synthetic endowments with terms of up to 40 years."""
    random = np.random.default_rng(1)
    tariff, term = random.integers(0, tariffs, count), random.integers(1, 41, count)
    elapsed, amount = random.integers(0, 16, count), random.lognormal(10.5, 0.7, count).round()
    return pd.DataFrame(
        {
            "policy_id": np.arange(count),
            "life_table": random.choice(["male", "female"], count),
            "age": (elapsed + random.uniform(20, 45, count)).round(4),
            "term": term,
            "elapsed": elapsed,
            "premium_type": random.choice(["single", "yearly"], count),
            "sum_insured": (amount * 1.004**elapsed).round(),
            "initial_sum_insured": amount,
            "technical_rate": random.uniform(0, 0.025, tariffs)[tariff],
            "participation": random.uniform(0.8, 0.95, tariffs)[tariff],
            "retained_return": random.uniform(0.005, 0.012, tariffs)[tariff],
        }
    )


def fund_bonds(total, lots=500):
    random = np.random.default_rng(2)
    face = random.dirichlet(np.ones(lots)) * total
    return pd.DataFrame(
        {
            "maturity": random.integers(1, 361, lots) / 12,
            "face": face,
            "coupon": random.uniform(0.02, 0.04, lots).round(4),
            "book_value": face * random.uniform(0.99, 1.03, lots),
            "rating": random.choice(["", "A"], lots),
        }
    )


def main(scale=1.0, tariffs=200):
    policies = with_profit_policies(round(100_000 * scale), int(tariffs))
    assets = 0.6 * policies["sum_insured"].sum()
    with scratch_folder() as folder:
        write_life_tables(folder)
        policies.to_csv(folder / "policies.csv", index=False)
        fund_bonds(0.85 * assets).to_csv(folder / "bonds.csv", index=False)
        (folder / "run.toml").write_text(RUN.format(equity=0.1 * assets, book=0.075 * assets))
        title = f"{len(policies):,} with-profit policies of {tariffs:,.0f} tariffs"
        for row in timed(title, folder, "value", "run.toml")["figures"]:
            if row["book"] == "savings" and len(row) == 5:
                print(row)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
