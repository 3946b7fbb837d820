"""Two closes of a large company. The second is timed: it has tail risk, and every input has moved since the first.

Memory is that of thiele's own process, without Prefect's temporary server.
"""

from benchmarks import company, portfolios
from benchmarks.measurement import Measurement

NOVEMBER = {"date": "2025-11-30", "level": 0.032, "volatility": 0.007, "spread": 0.008, "lapse": 0.04, "growth": 1.0}
DECEMBER = {
    "date": "2025-12-31",
    "level": 0.033,
    "volatility": 0.0072,
    "spread": 0.0085,
    "lapse": 0.042,
    "growth": 1.01,
}
TAIL_RISK = "--set=risk.levels=[0.995]"


def write_month(bench, policies, general, fund, *, date, level, volatility, spread, lapse, growth):
    """`general` and `fund` are November's assets, outside the with-profit fund and in it."""
    bench.write("holdings.csv", portfolios.holdings(general * growth))
    bench.write("fund_bonds.csv", portfolios.fund_bonds(0.9 * fund))
    assets = {"bonds": "fund_bonds.csv", "equity": {"market_value": 0.12 * fund * growth, "book_value": 0.1 * fund}}
    books = {
        "life": company.life_book(bench, policies["life"], lapse),
        "unit_linked": company.unit_linked_book(bench, policies["unit_linked"], lapse),
        "with_profit": company.with_profit_book(bench, policies["with_profit"], assets, lapse),
    }
    scenarios = company.scenarios(2000, 60) | company.PROPERTY_AND_CREDIT | company.RANDOM_MORTALITY
    scenarios |= company.BOND_MARKET | {
        "real_world": {"years": 1},
        "rates": company.RATES | {"volatility": volatility},
        "credit": {"A": company.CREDIT | {"spread": spread}},
    }
    tables = {"assets": {"holdings": "holdings.csv"}, "solvency": {"symmetric_adjustment": 0.05}}
    company.write_run(bench, scenarios, books, valuation_date=date, curve=company.curve(level), **tables)


def measure(bench):
    count = bench.scaled(100_000, 50)
    policies = {
        "life": portfolios.life_policies(count * 3 // 5),
        "unit_linked": portfolios.unit_linked_policies(count // 5),
        "with_profit": portfolios.with_profit_policies(count // 5),
    }
    general = 15 * policies["life"]["annuity"].sum() + 0.5 * policies["life"]["endowment"].sum()
    fund = company.fund_size(policies["with_profit"])
    write_month(bench, policies, general, fund, **NOVEMBER)
    bench.thiele("close", "run.toml")

    later = {name: portfolios.a_month_later(table) for name, table in policies.items()}
    write_month(bench, later, general, fund, **DECEMBER)
    work = f"A full close of {count:,} policies on 2,000 paths, with all stresses, tail risk and the analysis of change"
    yield from bench.thiele("close", "run.toml", TAIL_RISK).rows(work, seconds=600, gigabytes=4)
    again = bench.thiele("close", "run.toml", TAIL_RISK)
    yield Measurement("The same close again, with nothing changed", again.seconds, "s")
