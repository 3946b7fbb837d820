"""The hedge of a 30-year guarantee, fitted with closed forms switched off, against the exact one.

It prints the variances of docs/hedging.md: `python -m benchmarks.hedging [SCALE]`, which scales the numbers of paths.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.harness import Bench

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
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), scale)
        bench.write("run.toml", RUN)
        bench.write("policies.csv", POLICIES)
        sizes = f"--set=scenarios.paths={bench.scaled(8192)}", f"--set=hedging.paths={bench.scaled(10_000, 500)}"
        timing = bench.thiele("value", "run.toml", "--only=hedges", *sizes)
    print(f"{timing.seconds:.0f} s, {timing.gigabytes:.1f} GB")
    for row in timing.result["figures"]:
        if (row["book"], row["figure"]) == ("total", "hedge_cost_variance"):
            labels = [
                str(row[key]) for key in ("strategy", "rebalancing_per_year", "source", "own_assets") if key in row
            ]
            print(f"{' '.join(labels)}: {row['value']:,.0f} +- {row['standard_error']:,.0f}")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
