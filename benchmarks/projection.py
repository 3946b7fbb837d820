"""Unit-linked policies with dynamic lapse in thiele and in each peer: one contract, one stored set, one core.

thiele's time is the whole command's. A peer's is its projection alone, of as many of the same policies as suit it.
"""

import json

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks import company, environments, portfolios
from benchmarks.measurement import Measurement, Unavailable, require_agreement

PATHS, YEARS = 1000, 20
CHART = "Unit-linked projection: time for a policy-path-month"
# By peer: its script, its number of policies, and the least that its time over ours should be.
PEERS = {
    "lifelib": ("lifelib_savings.py", 30, 300),
    "gaspatchio": ("gaspatchio_savings.py", 40, None),
    "cashflower": ("cashflower_savings/run.py", 4, None),
}


def value(bench, policies):
    """The command's timing on one core, and its reserves by policy. It leaves the set and basis for the peers."""
    book = company.unit_linked_book(bench, policies)
    company.write_run(bench, company.scenarios(PATHS, YEARS), {"savings": book})
    timing = bench.thiele("value", "run.toml", "--only=reserves", cores=1)
    bench.write("basis.json", json.dumps(book))
    with xr.open_zarr(timing.result["scenarios"]["risk_neutral"]["url"]) as cube:
        for factor in ("equity", "deflator"):
            np.save(bench.folder / f"{factor}.npy", cube["value"].sel(factor=factor).to_numpy())
    table = bench.folder / "thiele-results" / timing.result["tables"]["savings/reserve_by_policy"]
    return timing, pd.read_csv(table)["value"].to_numpy()


def require_same_value(bench, title, sample, theirs, reserves):
    """Our reserves have a control variate, and a peer's are plain means, as our deflated cash flows are.

    So those are compared, in a run of the sample alone, which must also give the `reserves` of the run that was timed.
    """
    timing, ours = value(bench, sample)
    require_agreement("Reserves by policy in two runs", ours, reserves[: len(sample)], relative=1e-9)
    require_agreement(f"The value in {title}", timing.figure("deflated_cash_flows"), sum(theirs), relative=1e-9)


def rate(who, timing, count, paths=PATHS, months=12 * YEARS):
    work = f"{who}: {count:,} policies on {paths:,} paths of {months} months"
    return Measurement(work, 1e9 * timing.seconds / (count * paths * months), "ns", chart=CHART)


def beside(ours, theirs, target):
    yield theirs
    yield Measurement("Its time over thiele's", theirs.value / ours.value, "x", at_least=target)


def measure(bench):
    policies = portfolios.unit_linked_policies(bench.scaled(100_000, 100))
    # The peers' models have whole ages and one fund. Every second policy pays premiums, so any sample has both kinds.
    premium = (0.04 * policies["account_value"] * (policies["policy_id"] % 2)).round()
    policies = policies.assign(age=policies["age"].round(), fund="equity", premium=premium)
    value(bench, policies.head(10))  # compiles, and stores the set
    timing, reserves = value(bench, policies)
    ours = rate("thiele value", timing, len(policies))
    yield ours
    sample = policies.head(bench.scaled(5000, 4))
    bench.write("sample.csv", sample)
    timing = bench.script("bare_kernel.py")
    require_same_value(bench, "the bare kernel", sample, timing.result, reserves)
    yield (bare := rate("A bare hand-written kernel", timing, len(sample)))
    yield Measurement("thiele's time over its", ours.value / bare.value, "x", at_most=2)
    for peer, (script, count, target) in PEERS.items():
        title, count = environments.title(peer), min(bench.scaled(count, 4), count)
        bench.write("sample.csv", policies.head(count))
        try:
            timing = bench.peer(peer, script)
        except Unavailable as reason:
            yield Measurement.not_run(title, reason)
            continue
        require_same_value(bench, title, policies.head(count), timing.result, reserves)
        yield from beside(ours, rate(title, timing, count), target)
        if peer == "lifelib":
            shipped = bench.peer(peer, "lifelib_shipped.py")
            yield from beside(ours, rate(f"{title} on its own contract, as shipped", shipped, *shipped.result), target)
