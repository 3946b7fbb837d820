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
    """Time the command on one core, and leave its set and basis for the peers."""
    book = company.unit_linked_book(bench, policies)
    company.write_run(bench, company.scenarios(PATHS, YEARS), {"savings": book})
    timing = bench.thiele("value", "run.toml", "--only=reserves", cores=1)
    bench.write("basis.json", json.dumps(book))
    with xr.open_zarr(timing.result["scenarios"]["risk_neutral"]["url"]) as cube:
        for factor in ("equity", "deflator"):
            np.save(bench.folder / f"{factor}.npy", cube["value"].sel(factor=factor).to_numpy())
    return timing


def rate(who, timing, count, paths=PATHS, months=12 * YEARS):
    work = f"{who}: {count:,} policies on {paths:,} paths of {months} months"
    return Measurement(work, 1e9 * timing.seconds / (count * paths * months), "ns", chart=CHART)


def beside(ours, theirs, target):
    yield theirs
    yield Measurement("Its time over thiele's", theirs.value / ours.value, "x", at_least=target)


def measure(bench):
    policies = portfolios.unit_linked_policies(bench.scaled(100_000, 100))
    policies = policies.assign(age=policies["age"].round(), fund="equity")  # as the peers' models have them
    value(bench, policies.head(10))  # compiles, and stores the set
    timing = value(bench, policies)
    reserves = pd.read_csv(bench.folder / "thiele-results" / timing.result["tables"]["savings/reserve_by_policy"])
    ours = rate("thiele value", timing, len(policies))
    yield ours
    for peer, (script, count, target) in PEERS.items():
        title, count = environments.title(peer), min(bench.scaled(count, 2), count)
        bench.write("sample.csv", policies.head(count))
        try:
            timing = bench.peer(peer, script)
        except Unavailable as reason:
            yield Measurement.not_run(title, reason)
            continue
        require_agreement(f"Reserves by policy in {title}", reserves["value"][:count], timing.result, relative=1e-9)
        yield from beside(ours, rate(title, timing, count), target)
        if peer == "lifelib":
            shipped = bench.peer(peer, "lifelib_shipped.py")
            yield from beside(ours, rate(f"{title} on its own contract, as shipped", shipped, *shipped.result), target)
