"""The hedge of a 30-year guarantee, fitted with closed forms switched off, against the exact one.

An argument scales the numbers of paths.
"""

import sys

from benchmarks.harness import scratch_folder, timed

RUN = """
valuation_date = 2025-12-31
curve.nelson_siegel = { level = 0.044556, slope = -0.0224, curvature = -0.0231, time_scale = 1.97184 }
life_tables.base.makeham = { a = 0.000134, b = 3.53e-5, c = 1.102 }
books.savings = { kind = "unit-linked", policies = "policies.csv", death_benefit = "none" }
regression.closed_forms = false

[scenarios]
years = 30
steps_per_year = 12
rates = { model = "hull-white", mean_reversion = 0.25, volatility = 0.012 }
indices.equity = { model = "black-scholes", volatility = 0.19105 }
correlations.rates.equity = -0.104685
mortality = { model = "cir", trend = 0.008, volatility = 0.02 }
bond_market = { longest = 20, issue_every = 2, new_bonds = { up = 1.05, down = 0.99, probability_up = 0.5 } }
"""
POLICIES = "policy_id,life_table,age,count,term,fund,account_value,maturity_guarantee\n1,base,30,1000,30,equity,1,2.5\n"


def main(scale=1.0):
    with scratch_folder() as folder:
        (folder / "run.toml").write_text(RUN)
        (folder / "policies.csv").write_text(POLICIES)
        sizes = [f"scenarios.paths={round(8192 * scale)}", f"hedging.paths={max(round(10_000 * scale), 500)}"]
        options = [part for size in sizes for part in ("--set", size)]
        results = timed("Hedge and back-test", folder, "value", "run.toml", "--only", "hedges", *options)
    for row in results["figures"]:
        if (row["book"], row["figure"]) == ("total", "hedge_cost_variance"):
            labels = [
                str(row[key]) for key in ("strategy", "rebalancing_per_year", "source", "own_assets") if key in row
            ]
            print(f"{' '.join(labels)}: {row['value']:,.0f} +- {row['standard_error']:,.0f}")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
