"""Paths in memory on one core, beside pyesg and QuantLib on the same model and grid.

A value is one random series on one path at one step. The peers give the index (Black-Scholes), the short rate
(Hull-White, CIR), or the index and its variance (Heston). thiele gives the same and, for a rates model, the bank
account, which is a second random series: per path and step, its time there is twice the figure. Series that are
constant or follow from others, such as the deflator, are neither read nor counted.

pyesg holds all its paths at once, and QuantLib one at a time. thiele holds a block, as in `thiele generate`.
The three draw different numbers, so they must agree in the mean and the variance of each series at the horizon.
"""

import json
import math
from functools import partial

import numpy as np

from benchmarks import environments
from benchmarks.measurement import Measurement, Unavailable, require_agreement
from esg.simulation import simulate
from pipeline.inputs.run import load_run
from pipeline.stages.generate import layout_of
from storage.store import Store

YEARS, STEPS_PER_YEAR, RATE = 30, 12, 0.03
MODELS = {
    "Black-Scholes": {"model": "black-scholes", "volatility": 0.2},
    "Hull-White": {"model": "hull-white", "mean_reversion": 0.05, "volatility": 0.008},
    "CIR": {"model": "cir++", "short_rate": 0.02, "mean_reversion": 0.2, "long_run_mean": 0.03, "volatility": 0.05},
    "Heston": {
        "model": "heston",
        "volatility": 0.17,
        "long_run_volatility": 0.2,
        "mean_reversion": 0.8,
        "volatility_of_variance": 0.2,
        "correlation": -0.6,
    },
}
# thiele's random series, with those that the peers also give first.
SERIES = {
    "Black-Scholes": ["equity"],
    "Hull-White": ["rates_state", "cash"],
    "CIR": ["rates_state", "cash"],
    "Heston": ["equity", "equity_variance"],
}
# Each peer's least time over thiele's, and its models. QuantLib's Python interface has no CIR process.
PEERS = {"pyesg": (10, list(MODELS)), "quantlib": (50, ["Black-Scholes", "Hull-White", "Heston"])}


def definition_of(bench, name, paths, years=YEARS):
    is_index = "equity" in SERIES[name]
    models = {"rates": {"model": "deterministic"}, "indices": {"equity": MODELS[name]}} if is_index else {}
    scenarios = {"paths": paths, "years": years, "steps_per_year": STEPS_PER_YEAR, "rates": MODELS[name]} | models
    bench.write(
        "run.toml", {"valuation_date": "2025-12-31", "curve": {"flat": math.expm1(RATE)}, "scenarios": scenarios}
    )
    return load_run(bench.folder / "run.toml", Store.at(bench.folder / "store")).scenarios.definitions["risk_neutral"]


def last_values(definition, series):
    """By (series, path)."""
    layout = layout_of(definition)
    blocks = (simulate(definition, layout.paths_of(block)) for block in range(layout.blocks))
    return np.hstack([np.array([block[name][-1] for name in series]) for block in blocks])


def require_same_law(what, series, ours, theirs):
    """To five standard errors. An index is compared in logarithms, whose tails are light."""
    for name, *samples in zip(series, ours, theirs, strict=False):
        samples = np.log(samples) if name == "equity" else np.array(samples)
        for moment, values in (("mean", samples), ("variance", (samples - samples.mean(axis=1)[:, None]) ** 2)):
            error = np.sqrt(values.var(axis=1).sum() / values.shape[1])
            require_agreement(f"{what}, the {moment} of {name}", *values.mean(axis=1), absolute=5 * error)


def growth(bench, name="Hull-White"):
    def seconds(paths, years):
        return bench.function(partial(last_values, definition_of(bench, name, paths, years), SERIES[name]), 5).seconds

    least = seconds(5120, 10)
    for more, size in (("paths", (51_200, 10)), ("steps", (5120, 100))):
        work = f"{name} with ten times the {more}, from 5,120 paths of 120 steps"
        yield Measurement(work, seconds(*size) / least, "x", at_most=11)


def measure(bench):
    paths, steps = bench.scaled(10_000, least=1000), YEARS * STEPS_PER_YEAR
    chart = f"Paths in memory: {paths:,} of {steps} steps, time a value"
    for name, model in MODELS.items():
        series = SERIES[name]
        ours = bench.function(partial(last_values, definition_of(bench, name, paths), series), repeats=15)
        case = json.dumps(model | {"rate": RATE, "years": YEARS, "steps": steps, "paths": paths})
        theirs = {}
        for peer in (peer for peer, (_, models) in PEERS.items() if name in models):
            try:
                theirs[peer] = bench.peer(peer, f"{peer}_paths.py", case)
            except Unavailable as reason:
                yield Measurement.not_run(f"{environments.title(peer)}, {name}", reason)
            else:
                require_same_law(f"{name} in {peer}", series, ours.result, theirs[peer].result)

        def row(who, timing, name=name):
            count = len(timing.result)
            nanoseconds = 1e9 * timing.seconds / (count * paths * steps)
            return Measurement(f"{who}: {name}, {count} series", nanoseconds, "ns", chart=chart)

        yield (own := row("thiele", ours))
        for peer, timing in theirs.items():
            yield (other := row(environments.title(peer), timing))
            yield Measurement("Its time a value over thiele's", other.value / own.value, "x", at_least=PEERS[peer][0])
    yield from growth(bench)
