"""Two closes of 100,000 policies on 2,000 paths. The second is the full one: it has tail risk, and every input moves.

usage: python -m benchmarks.close [SCALE]

SCALE multiplies the number of policies. Memory is that of thiele's own process, without Prefect's temporary server.
"""

import sys

import numpy as np
import pandas as pd

from benchmarks.harness import scratch_folder, timed
from benchmarks.life import life_policies, write_life_tables
from benchmarks.unit_linked import unit_linked_policies
from benchmarks.with_profit import fund_bonds, with_profit_policies

RUN = """
valuation_date = {date}
curve.nelson_siegel = {{ level = {level}, slope = -0.013, curvature = 0.005, time_scale = 4 }}

[scenarios]
paths = 2000
years = 60
steps_per_year = 12
real_world = {{ years = 1 }}
rates = {{ model = "hull-white", mean_reversion = 0.05, volatility = {volatility}, market_price_of_risk = 0.1 }}
indices.equity = {{ model = "black-scholes", volatility = 0.18, risk_premium = 0.04 }}
indices.property = {{ model = "black-scholes", volatility = 0.1, risk_premium = 0.025 }}
credit.A = {{ spread = {spread}, mean_reversion = 0.3, long_run_mean = 0.01, volatility = 0.05 }}
correlations.rates.equity = -0.1
mortality = {{ model = "cir", trend = 0.008, volatility = 0.02 }}
bond_market.longest = 30

[life_tables]
male = {{ file = "tables.csv", column = "male" }}
female = {{ file = "tables.csv", column = "female" }}

[books.life]
kind = "life"
policies = "life.csv"
lapse = {{ rate = {lapse} }}
expenses = {{ per_policy = 60, inflation = 0.02 }}

[books.unit_linked]
kind = "unit-linked"
policies = "unit_linked.csv"
funds.balanced = {{ equity = 0.5, bond_10y = 0.5 }}
lapse = {{ rate = {lapse}, moneyness_slope = 0.8 }}
expenses = {{ per_policy = 60, inflation = 0.02 }}

[books.with_profit]
kind = "with-profit"
policies = "with_profit.csv"
lapse = {{ rate = {lapse}, gap_slope = 2, gap_threshold = 0.005, minimum = 0.01 }}
expenses = {{ per_policy = 40, inflation = 0.02 }}

[books.with_profit.fund]
bonds = "fund_bonds.csv"
equity = {{ market_value = {equity}, book_value = {book} }}
gains = {{ realise = 0.25, impairment = 0.2 }}

[assets]
holdings = "holdings.csv"

[solvency]
symmetric_adjustment = 0.05
"""
TAIL_RISK = "risk.levels=[0.995]", "regression={paths=2000, nested_paths=100}"
NOVEMBER = {"date": "2025-11-30", "level": 0.032, "volatility": 0.007, "spread": 0.008, "lapse": 0.04}
DECEMBER = {"date": "2025-12-31", "level": 0.033, "volatility": 0.0072, "spread": 0.0085, "lapse": 0.042}


def a_month_later(policies):
    """One policy in 250 has left, as many are new, and the others have aged."""
    random, month = np.random.default_rng(3), 1 / 12
    new = policies.sample(frac=0.004, random_state=random).assign(policy_id=lambda rows: rows["policy_id"] + 10**8)
    aged = policies.sample(frac=0.996, random_state=random).sort_index()
    aged = aged.assign(age=aged["age"] + month, term=np.maximum(aged["term"] - month, 0))
    if "account_value" in aged:
        aged["account_value"] *= 1.015
    return pd.concat([aged, new])


def holdings(total, lots=1000):
    bonds = fund_bonds(0.85 * total, lots).drop(columns="book_value")
    bonds = bonds.assign(kind="bond", issuer=np.where(bonds["rating"] == "", "government", "corporate"))
    others = {"kind": ["equity", "cash"], "market_value": [0.1 * total, 0.05 * total], "equity_type": ["type-1", ""]}
    table = pd.concat([bonds, pd.DataFrame(others | {"index": ["equity", ""]})], ignore_index=True)
    return table.rename_axis("holding_id").reset_index()


def main(scale=1.0):
    count = round(100_000 * scale)
    books = {
        "life": life_policies(count * 3 // 5),
        "unit_linked": unit_linked_policies(count // 5),
        "with_profit": with_profit_policies(count // 5),
    }
    fund = 0.6 * books["with_profit"]["sum_insured"].sum()
    general = 15 * books["life"]["annuity"].sum() + 0.5 * books["life"]["endowment"].sum()
    with scratch_folder() as folder:
        write_life_tables(folder)
        fund_bonds(0.9 * fund).to_csv(folder / "fund_bonds.csv", index=False)
        for month, growth in ((NOVEMBER, 1.0), (DECEMBER, 1.01)):
            for name, policies in books.items():
                policies = policies if month is NOVEMBER else a_month_later(policies)
                policies.to_csv(folder / f"{name}.csv", index=False)
            holdings(general * growth).to_csv(folder / "holdings.csv", index=False)
            (folder / "run.toml").write_text(RUN.format(equity=0.12 * fund * growth, book=0.1 * fund, **month))
            command = ["close", "run.toml", *(f"--set={key}" for key in TAIL_RISK if month is DECEMBER)]
            results = timed(f"Close of {count:,} policies at {month['date']}", folder, *command)
        timed("The same again", folder, *command)
    for row in results["figures"]:
        if row["figure"] == "reserve_movement":
            print(f"{row['book']:12} {row['step']:14} {row['value']:18,.0f} ± {row['standard_error']:,.0f}")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
