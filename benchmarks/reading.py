"""A million policies read and checked by `thiele check`."""

import numpy as np
import pandas as pd

from benchmarks import company
from benchmarks.measurement import Failure, Measurement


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


def measure(bench):
    table = policies(bench.scaled(1_000_000))
    table.to_csv(bench.folder / "plain.csv", index=False)
    table.to_csv(bench.folder / "continental.csv", index=False, sep=";", decimal=",", date_format="%d.%m.%Y")
    table.to_parquet(bench.folder / "policies.parquet")
    files = {"plain.csv": "CSV", "continental.csv": "CSV with decimal commas", "policies.parquet": "Parquet"}
    for name, form in files.items():
        company.write_run(bench, company.scenarios(16, 5), {"life": {"kind": "life", "policies": name}})
        timing = bench.thiele("check", "run.toml")
        if f"premium totals {table['premium'].sum():,.2f}" not in timing.result["inputs"][-1]["summary"]:
            raise Failure(f"The premiums read from {name} are not those written.")
        yield Measurement(f"{len(table):,} policies read and checked, from {form}", timing.seconds, "s", at_most=10)
