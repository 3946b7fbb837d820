"""200,000 members with partner's pensions and a ladder, on 10,000 paths of 100 years, from an empty store.

An argument such as 0.1 scales the members and the paths.
"""

import sys

import numpy as np
import pandas as pd

from benchmarks.harness import scratch_folder, timed
from benchmarks.life import write_life_tables

RUN = """
valuation_date = 2025-12-31

[scenarios]
paths = {paths}
years = 100
steps_per_year = 1
indices.equity = {{ model = "black-scholes", volatility = 0.155, risk_premium = 0.04 }}

[scenarios.rates]
model = "affine-inflation"
one_year_rate = 0.03
real_rate = {{ mean = 0.015, persistence = 0.9, volatility = 0.006, kernel_loading = -10 }}
inflation = {{ last_year = 0.02, mean = 0.02, persistence = 0.8, volatility = 0.006 }}

[life_tables]
male = {{ file = "tables.csv", column = "male", improvement = {{ rate = 0.012, base_year = 2020 }} }}
female = {{ file = "tables.csv", column = "female", improvement = {{ rate = 0.01, base_year = 2020 }} }}

[books.members]
kind = "life"
policies = "members.csv"
payments = "yearly"
index = "prices"
floor = 0
ladder = {{ lower = 1.05, upper = 1.35 }}
fund = {{ funding_ratio = 1.2, mix = {{ equity = 0.5, bond_10y = 0.5 }} }}
"""


def members(count):
    """Synthetic members of exact ages who retire on their 67th birthday. All have a partner."""
    random = np.random.default_rng(1)
    age, male = random.uniform(22, 95, count), random.random(count) < 0.55
    pension = (random.lognormal(9.3, 0.6, count) * np.minimum((age - 20) / 47, 1)).round()
    return pd.DataFrame(
        {
            "policy_id": np.arange(count),
            "life_table": np.where(male, "male", "female"),
            "age": age.round(4),
            "term": np.maximum(67 - age, 0).round(4),
            "annuity": pension,
            "partner_annuity": 0.7 * pension,
            "partner_life_table": np.where(male, "female", "male"),
            "partner_age": np.maximum(age + random.normal(np.where(male, -2.5, 2.5), 3), 21).round(4),
        }
    )


def main(scale=1.0):
    count, paths = round(200_000 * scale), round(10_000 * scale)
    with scratch_folder() as folder:
        write_life_tables(folder)
        members(count).to_csv(folder / "members.csv", index=False)
        (folder / "run.toml").write_text(RUN.format(paths=paths))
        title = f"{count:,} members with partners and a ladder, {paths:,} paths"
        for row in timed(title, folder, "value", "run.toml", "--only", "reserves")["figures"]:
            if row["book"] == "members" and row["figure"] == "reserve":
                print(row)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
