"""A million policies read and checked by `thiele check`. An argument scales the size."""

import sys

import numpy as np
import pandas as pd

from benchmarks.harness import scratch_folder, timed

RUN = """
valuation_date = 2025-12-31
curve = { flat = 0.03 }
scenarios = { paths = 16, years = 5, rates = { model = "hull-white", mean_reversion = 0.05, volatility = 0.007 } }
life_tables.male = { makeham = { a = 0.000134, b = 3.53e-5, c = 1.102 } }
life_tables.female = { makeham = { a = 0.00008, b = 1.63e-5, c = 1.107 } }
books.life = { kind = "life", policies = "%s" }
"""


def policies(count):
    draw = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "policy_id": [f"{number:09d}" for number in range(count)],
            "life_table": draw.choice(["male", "female"], count),
            "birth_date": np.datetime64("1955-01-01") + draw.integers(0, 16_000, count),
            "start_date": np.datetime64("2000-01-01") + draw.integers(0, 9_000, count),
            "term": draw.uniform(1, 30, count).round(3),
            "premium": draw.uniform(100, 5_000, count).round(2),
            "death_benefit": draw.uniform(1e4, 1e6, count).round(2),
            "endowment": draw.uniform(0, 1e5, count).round(2),
            "annuity": draw.integers(0, 2, count) * 1200,
            "surrender_value": draw.uniform(0, 1e4, count).round(2),
        }
    )


def main(scale):
    table = policies(int(1_000_000 * scale))
    with scratch_folder() as folder:
        table.to_csv(folder / "plain.csv", index=False)
        table.to_csv(folder / "continental.csv", index=False, sep=";", decimal=",", date_format="%d.%m.%Y")
        table.to_parquet(folder / "policies.parquet")
        for name in ("plain.csv", "continental.csv", "policies.parquet"):
            (folder / "run.toml").write_text(RUN % name)
            inputs = timed(f"{len(table):,} policies in {name}", folder, "check", "run.toml")["inputs"]
            assert f"premium totals {table['premium'].sum():,.2f}" in inputs[-1]["summary"]


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1.0)
