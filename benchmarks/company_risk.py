"""The one-year 99.5% loss of life, unit-linked and with-profit books of 10,000 policies each, on 100,000 paths.

From an empty store to the report, with the regressions and their nested check. An argument scales the policies and
the real-world paths.
"""

import sys

from benchmarks.harness import scratch_folder, timed
from benchmarks.life import life_policies, write_life_tables
from benchmarks.unit_linked import unit_linked_policies
from benchmarks.with_profit import fund_bonds, with_profit_policies

RUN = """
valuation_date = 2025-12-31
curve.nelson_siegel = {{ level = 0.033, slope = -0.013, curvature = 0.005, time_scale = 4 }}

[scenarios]
paths = 2048
years = 40
steps_per_year = 12
real_world = {{ paths = {paths}, years = 1 }}
rates = {{ model = "hull-white", mean_reversion = 0.05, volatility = 0.007, market_price_of_risk = 0.1 }}
indices.equity = {{ model = "black-scholes", volatility = 0.18, risk_premium = 0.04 }}
correlations.rates.equity = -0.1
mortality = {{ model = "cir", trend = 0.008, volatility = 0.02 }}
bond_market.longest = 30

[life_tables]
male = {{ file = "tables.csv", column = "male" }}
female = {{ file = "tables.csv", column = "female" }}

[books.life]
kind = "life"
policies = "life.csv"
lapse = {{ rate = 0.04 }}
expenses = {{ per_policy = 60, inflation = 0.02 }}

[books.unit_linked]
kind = "unit-linked"
policies = "unit_linked.csv"
funds.balanced = {{ equity = 0.5, bond_10y = 0.5 }}
lapse = {{ rate = 0.05, moneyness_slope = 0.8 }}
expenses = {{ per_policy = 60, inflation = 0.02 }}

[books.with_profit]
kind = "with-profit"
policies = "with_profit.csv"
lapse = {{ rate = [0.08, 0.07, 0.06, 0.05, 0.04, 0.03], gap_slope = 2, gap_threshold = 0.005, minimum = 0.01 }}
expenses = {{ per_policy = 40, of_reserve = 0.001, inflation = 0.02 }}

[books.with_profit.fund]
bonds = "bonds.csv"
equity = {{ market_value = {equity}, book_value = {book} }}
strategy = "target-mix"
mix = {{ bonds = 0.82, equity = 0.15, cash = 0.03 }}
gains = {{ realise = 0.25, impairment = 0.2 }}

[assets]
mix = {{ long_bond = 0.25, bond_10y = 0.55, equity = 0.05, cash = 0.15 }}
"""
SHOWN = ("own_funds_loss", "regression_error", "outside_fitted_range", "loss_contribution")


def main(scale=1.0):
    count, paths = round(10_000 * scale), round(100_000 * scale)
    with_profit = with_profit_policies(count, tariffs=50)
    assets = 0.6 * with_profit["sum_insured"].sum()
    with scratch_folder() as folder:
        write_life_tables(folder)
        tables = {"life": life_policies(count), "unit_linked": unit_linked_policies(count), "with_profit": with_profit}
        for name, table in (tables | {"bonds": fund_bonds(0.85 * assets).drop(columns="rating")}).items():
            table.to_csv(folder / f"{name}.csv", index=False)
        (folder / "run.toml").write_text(RUN.format(paths=paths, equity=0.16 * assets, book=0.14 * assets))
        title = f"3 books of {count:,} policies on {paths:,} real-world paths"
        results = timed(title, folder, "value", "run.toml", "--only", "risk")
    for row in results["figures"]:
        if row["figure"] in SHOWN:
            print(
                row["book"], row["figure"], row.get("driver", ""), f"{row['value']:.6g} +- {row['standard_error']:.2g}"
            )
    for gate in results["gates"]:
        print("passed" if gate["passed"] else "FAILED", gate["detail"])


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
