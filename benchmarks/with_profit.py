"""A large with-profit book, from an empty store to the report. The time follows the number of distinct tariffs."""

from benchmarks import company, portfolios

TARIFFS = 200


def write(bench, count, paths):
    policies = portfolios.with_profit_policies(count, TARIFFS)
    fund = company.mixed_fund(bench, policies) | {"smoothing": {"target_return": 0.03, "share": 0.5, "limit": 0.03}}
    book = company.with_profit_book(bench, policies, fund)
    book |= {"surrender": {"scale": [0.9, 0.95, 1]}, "capital": {"of_reserve": 0.04}}
    company.write_run(bench, company.scenarios(paths, 40) | company.PROPERTY_AND_CREDIT, {"savings": book})


def measure(bench):
    write(bench, 10, 256)
    bench.thiele("value", "run.toml")
    count = bench.scaled(100_000)
    write(bench, count, 1000)
    work = f"{count:,} with-profit policies of {TARIFFS} tariffs on 1,000 paths of 40 years"
    yield from bench.thiele("value", "run.toml").rows(work, seconds=60, gigabytes=2)
