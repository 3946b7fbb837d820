"""Unit-linked policies with dynamic lapse on 1,000 paths of 240 months, from an empty store, on all cores."""

import tempfile

from benchmarks import company, portfolios
from benchmarks.measurement import Measurement, require_agreement

PRODUCT = """
from thiele.products import monthly_rate


def start(policy, state):
    state.in_force = policy.count
    state.account = policy.account_value


def step(policy, basis, period, state, pay):
    state.account *= period.fund_growth * (1 - policy.fee / 12)
    deaths = state.in_force * period.death_probability
    pay.deaths = deaths * max(state.account, policy.death_guarantee)
    state.in_force -= deaths
    if period.last:
        pay.maturities = state.in_force * max(state.account, policy.maturity_guarantee)
        return
    rate = basis.lapse * (1 + basis.slope * (state.account / policy.maturity_guarantee - 1))
    lapses = state.in_force * monthly_rate(min(max(rate, 0.0), 1.0))
    pay.surrenders = lapses * state.account
    state.in_force -= lapses
    pay.premiums = -state.in_force * (policy.premium / 12)
    pay.expenses = state.in_force * (basis.expense / 12 * (1 + basis.inflation) ** (period.time + 1 / 12))
    state.account += policy.premium / 12
"""


def value(bench, count, *, own=False, mortality=None):
    book = company.unit_linked_book(bench, portfolios.unit_linked_policies(count))
    if own:
        bench.write("savings.py", PRODUCT)
        lapse, expenses = book.pop("lapse"), book.pop("expenses")
        parameters = {"lapse": lapse["rate"], "slope": lapse["moneyness_slope"], "expense": expenses["per_policy"]}
        book |= {
            "kind": "product",
            "product": "savings.py",
            "parameters": parameters | {"inflation": expenses["inflation"]},
        }
    company.write_run(bench, company.scenarios(1000, 20) | (mortality or {}), {"savings": book})
    with tempfile.TemporaryDirectory(dir=bench.folder) as store:
        return bench.thiele("value", "run.toml", "--only=reserves", f"--store={store}")


def measure(bench):
    count, timings = bench.scaled(100_000), []
    work = "unit-linked policies with dynamic lapse on 1,000 paths of 240 months"
    for title, options in (
        (f"Reserves of {count:,} {work}", {}),
        ("The same contract as a product of the user's own", {"own": True}),
        ("The built-in one with a random mortality factor too", {"mortality": company.RANDOM_MORTALITY}),
    ):
        value(bench, 10, **options)  # compiles
        timings.append(value(bench, count, **options))
        yield Measurement(title, timings[-1].seconds, "s", at_most=30)
    built_in, own = (timing.figure("deflated_cash_flows") for timing in timings[:2])
    require_agreement("The user's product", built_in, own, relative=1e-10)
    yield from value(bench, 10 * count).rows(f"Reserves of {10 * count:,} {work}", seconds=240, gigabytes=4)
