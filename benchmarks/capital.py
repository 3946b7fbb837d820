"""The standard formula for 100,000 policies of three kinds on 2,000 paths: `python -m benchmarks.capital [SCALE]`."""

import sys

from benchmarks.harness import scratch_folder, timed
from benchmarks.life import life_policies, write_life_tables
from benchmarks.unit_linked import unit_linked_policies
from benchmarks.with_profit import fund_bonds, with_profit_policies

RUN = """
valuation_date = 2025-12-31
curve.nelson_siegel = {{ level = 0.033, slope = -0.013, curvature = 0.005, time_scale = 4 }}

[scenarios]
paths = 2000
years = 60
steps_per_year = 12
rates = {{ model = "hull-white", mean_reversion = 0.05, volatility = 0.007 }}
indices.equity = {{ model = "black-scholes", volatility = 0.18 }}
indices.property = {{ model = "black-scholes", volatility = 0.1 }}
credit.A = {{ spread = 0.008, mean_reversion = 0.3, long_run_mean = 0.01, volatility = 0.05 }}
mortality = {{ model = "cir", trend = 0.008, volatility = 0.02 }}

[life_tables]
male = {{ file = "tables.csv", column = "male" }}
female = {{ file = "tables.csv", column = "female" }}

[books.life]
kind = "life"
policies = "life.csv"
lapse = {{ rate = 0.04 }}
expenses = {{ per_policy = 60, inflation = 0.02 }}

[books.linked]
kind = "unit-linked"
policies = "linked.csv"
funds.balanced = {{ equity = 0.5, bond_10y = 0.5 }}
lapse = {{ rate = 0.05, moneyness_slope = 0.8 }}
expenses = {{ per_policy = 60, inflation = 0.02 }}

[books.savings]
kind = "with-profit"
policies = "savings.csv"
lapse = {{ rate = [0.08, 0.07, 0.06, 0.05, 0.04, 0.03], gap_slope = 2, gap_threshold = 0.005, minimum = 0.01 }}
expenses = {{ per_policy = 40, of_reserve = 0.001, inflation = 0.02 }}

[books.savings.fund]
bonds = "bonds.csv"
equity = {{ market_value = {equity}, book_value = {book} }}
property = {{ market_value = {book}, book_value = {book} }}
strategy = "target-mix"
mix = {{ bonds = 0.8, equity = 0.1, property = 0.07, cash = 0.03 }}
gains = {{ realise = 0.25, impairment = 0.2 }}

[solvency]
"""


def write_company(folder, scale, tariffs):
    write_life_tables(folder)
    life_policies(round(60_000 * scale)).to_csv(folder / "life.csv", index=False)
    unit_linked_policies(round(20_000 * scale)).to_csv(folder / "linked.csv", index=False)
    savings = with_profit_policies(round(20_000 * scale), int(tariffs))
    savings.to_csv(folder / "savings.csv", index=False)
    assets = 0.6 * savings["sum_insured"].sum()
    fund_bonds(0.85 * assets).to_csv(folder / "bonds.csv", index=False)
    (folder / "run.toml").write_text(RUN.format(equity=0.1 * assets, book=0.075 * assets))


def main(scale=1.0, tariffs=20):
    with scratch_folder() as folder:
        write_company(folder, scale, tariffs)
        timed("The scenario set", folder, "generate", "run.toml")
        title = f"Capital for {round(100_000 * scale):,} policies"
        for row in timed(title, folder, "value", "run.toml", "--only", "capital")["figures"]:
            if row["book"] == "total" and len(row) == 5:
                print(row)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
