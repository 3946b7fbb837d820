"""The one-year 99.5% loss of three books, from an empty store, with the regressions and their nested check."""

from benchmarks import company, portfolios


def measure(bench):
    count, paths = bench.scaled(10_000, 10), bench.scaled(100_000, 1000)
    savings = portfolios.with_profit_policies(count, tariffs=50)
    assets = company.fund_size(savings)
    bench.write("fund_bonds.csv", portfolios.fund_bonds(0.85 * assets).drop(columns="rating"))
    fund = {
        "bonds": "fund_bonds.csv",
        "equity": {"market_value": 0.16 * assets, "book_value": 0.14 * assets},
        "strategy": "target-mix",
        "mix": {"bonds": 0.82, "equity": 0.15, "cash": 0.03},
    }
    books = {
        "life": company.life_book(bench, portfolios.life_policies(count)),
        "unit_linked": company.unit_linked_book(bench, portfolios.unit_linked_policies(count)),
        "with_profit": company.with_profit_book(bench, savings, fund),
    }
    scenarios = company.scenarios(2048, 40) | company.RANDOM_MORTALITY | company.BOND_MARKET
    mix = {"long_bond": 0.25, "bond_10y": 0.55, "equity": 0.05, "cash": 0.15}
    company.write_run(bench, scenarios | {"real_world": {"paths": paths, "years": 1}}, books, assets={"mix": mix})
    work = f"The one-year loss of three books of {count:,} policies on {paths:,} real-world paths"
    yield from bench.thiele("value", "run.toml", "--only=risk").rows(work, seconds=300, gigabytes=4)
