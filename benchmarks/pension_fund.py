"""Members with partners' pensions and an indexation ladder, from an empty store to their reserve."""

from benchmarks import company, portfolios

RATES = {
    "model": "affine-inflation",
    "one_year_rate": 0.03,
    "real_rate": {"mean": 0.015, "persistence": 0.9, "volatility": 0.006, "kernel_loading": -10},
    "inflation": {"last_year": 0.02, "mean": 0.02, "persistence": 0.8, "volatility": 0.006},
}
LIFE_TABLES = {
    sex: {"file": "tables.csv", "column": sex, "improvement": {"rate": rate, "base_year": 2020}}
    for sex, rate in (("male", 0.012), ("female", 0.01))
}
BOOK = {
    "kind": "life",
    "policies": "members.csv",
    "payments": "yearly",
    "index": "prices",
    "floor": 0,
    "ladder": {"lower": 1.05, "upper": 1.35},
    "fund": {"funding_ratio": 1.2, "mix": {"equity": 0.5, "bond_10y": 0.5}},
}


def value(bench, count, paths):
    bench.write("members.csv", portfolios.members(count))
    indices = {"equity": company.EQUITY | {"volatility": 0.155}}
    scenarios = {"paths": paths, "years": 100, "steps_per_year": 1, "rates": RATES, "indices": indices}
    company.write_run(bench, scenarios, {"members": BOOK}, curve=None, life_tables=LIFE_TABLES)
    return bench.thiele("value", "run.toml", "--only=reserves")


def measure(bench):
    value(bench, 10, 256)
    count, paths = bench.scaled(200_000), bench.scaled(10_000, 512)
    work = (
        f"Reserves of {count:,} members with partners and a ladder on {paths:,} paths of 100 years, with no random "
        "mortality"
    )
    yield from value(bench, count, paths).rows(work, seconds=20, gigabytes=4)
