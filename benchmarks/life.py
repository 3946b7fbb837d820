"""A large life book, from an empty store through VaR."""

from benchmarks import company, portfolios


def write(bench, count, paths):
    company.write_run(
        bench,
        company.scenarios(paths, 60) | company.RANDOM_MORTALITY | company.BOND_MARKET,
        {"life": company.life_book(bench, portfolios.life_policies(count))},
        assets={"mix": {"long_bond": 0.6, "equity": 0.2, "cash": 0.2}},
        risk={"levels": [0.995], "horizons": [1, 60]},
    )


def measure(bench):
    write(bench, 10, 256)
    bench.thiele("value", "run.toml")
    count, paths = bench.scaled(100_000), bench.scaled(10_000, 512)
    write(bench, count, paths)
    work = (
        f"{count:,} life policies with random mortality on {paths:,} paths of 60 years monthly: both sets, reserves, "
        "hedges and VaR"
    )
    yield from bench.thiele("value", "run.toml").rows(work, seconds=180, gigabytes=4)
