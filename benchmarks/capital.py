"""The standard formula for life, unit-linked and with-profit books, on a set that is already stored."""

from benchmarks import company, portfolios


def measure(bench):
    count = bench.scaled(100_000, 50)
    savings = portfolios.with_profit_policies(count // 5, tariffs=20)
    books = {
        "life": company.life_book(bench, portfolios.life_policies(count * 3 // 5)),
        "unit_linked": company.unit_linked_book(bench, portfolios.unit_linked_policies(count // 5)),
        "with_profit": company.with_profit_book(bench, savings, company.mixed_fund(bench, savings)),
    }
    paths = bench.scaled(2000, 256)
    scenarios = company.scenarios(paths, 60) | company.PROPERTY_AND_CREDIT | company.RANDOM_MORTALITY
    company.write_run(bench, scenarios, books, solvency={})
    bench.thiele("generate", "run.toml")
    work = f"The standard formula for {count:,} policies of three kinds on {paths:,} stored paths"
    yield from bench.thiele("value", "run.toml", "--only=capital").rows(work)
