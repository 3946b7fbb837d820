"""`thiele generate` with every family of model, from the command's start to its exit.

A stored value is one number of the cube: dates x paths x factors. The time covers start-up, simulation, checksums,
writing, validation and the report. As ever, files are left to the system to flush.
"""

import json
import shutil

import numpy as np

from benchmarks import environments, paths
from benchmarks.measurement import Failure, Measurement, Unavailable
from storage.store import Store

CHART = "Sets stored and validated, time a value"
RUN = """
valuation_date = 2025-12-31
curve.nelson_siegel = { level = 0.033, slope = -0.013, curvature = 0.005, time_scale = 4 }

[scenarios]
paths = 2
years = 60
steps_per_year = 12
rates = { model = "g2++", mean_reversion = [0.5, 0.03], volatility = [0.009, 0.008], correlation = -0.6 }
credit.BBB = { spread = 0.012, mean_reversion = 0.2, long_run_mean = 0.016, volatility = 0.07 }
mortality = { model = "cir", trend = 0.008, volatility = 0.02 }

[scenarios.indices.prices]
model = "jarrow-yildirim"
inflation_swaps = { maturities = [1, 10, 30], rates = [0.018, 0.02, 0.022], extrapolate = "flat-forward" }
real_rates = { mean_reversion = 0.08, volatility = 0.006 }
volatility = 0.012

[scenarios.indices.europe]
model = "heston"
volatility = 0.16
long_run_volatility = 0.2
mean_reversion = 1.5
volatility_of_variance = 0.4
correlation = -0.7
jumps = { intensity = 0.1, mean = -0.15, volatility = 0.1 }

[scenarios.indices.world]
model = "black-scholes"
volatility = [0.15, 0.17, 0.19]
volatility_breaks = [1, 5]

[scenarios.indices.property]
model = "black-scholes"
volatility = 0.11

[scenarios.correlations]
rates = { prices_real_rates = 0.5, prices = 0.2, world = -0.1 }
europe = { world = 0.7, property = 0.3, BBB = -0.3 }
world = { europe_variance = -0.5, property = 0.3, BBB = -0.3 }
"""


def generate(bench, count, precision="float64", cores=None):
    """The timing, the set's layout, and the seconds that went to checksums and writing."""
    store = bench.folder / "thiele-store"
    keys = [f"--set=scenarios.paths={count}", f"--set=scenarios.precision={precision}", "--json"]
    keys += [f"--workers={cores}"] if cores else []
    timing = bench.python("-m", "benchmarks.clocked_writes", "generate", "run.toml", *keys, cores=cores)
    manifest = Store.at(store).open(timing.result["scenarios"]["risk_neutral"]["id"]).manifest
    if not manifest.validation["passed"]:
        raise Failure(f"The set of {count:,} paths did not pass its validation.")
    shutil.rmtree(store)
    wall, processor = np.loadtxt(bench.folder / "writes.txt").sum(axis=0)
    return timing, manifest.layout, processor if bench.processor_time else wall


def pyesg_nanoseconds(bench):
    """Its in-memory time a value for Black-Scholes, on this grid."""
    case = paths.MODELS["Black-Scholes"] | {"rate": paths.RATE, "years": 60, "steps": 720, "paths": 10_000}
    return 1e9 * bench.peer("pyesg", "pyesg_paths.py", json.dumps(case)).seconds / (case["paths"] * case["steps"])


def measure(bench):
    bench.write("run.toml", RUN)
    generate(bench, 600)  # compiles the kernels, if need be
    count = bench.scaled(10_000, least=600)
    work = f"{count:,} paths of 60 years monthly with every family of model, generated, stored and validated"
    yield from generate(bench, count)[0].rows(work, seconds=8, gigabytes=2)

    try:
        peer = pyesg_nanoseconds(bench)
    except Unavailable as reason:
        peer = None
        yield Measurement.not_run(environments.title("pyesg"), reason)
    else:
        yield Measurement(f"{environments.title('pyesg')}: Black-Scholes, in memory only", peer, "ns", chart=CHART)
    count = bench.scaled(50_000, least=6000)
    tenth = generate(bench, count // 10, cores=1)[0]
    for precision, target in (("float64", 2.5), ("float32", None)):
        timing, layout, writing = generate(bench, count, precision, cores=1)
        nanoseconds = 1e9 * timing.seconds / ((layout.steps + 1) * layout.paths * len(layout.labels))
        work = f"thiele generate: {count:,} paths of {len(layout.labels)} factors in {precision}, on one core"
        yield Measurement(work, nanoseconds, "ns", chart=CHART)
        if peer:
            yield Measurement("pyesg's time a value over that", peer / nanoseconds, "x", at_least=target)
        yield Measurement("The share of it that checksums and writing take", 100 * writing / timing.seconds, "%")
        if precision == "float64":
            smaller = f"over that of {count // 10:,} paths"
            yield Measurement(f"Its time {smaller}", timing.seconds / tenth.seconds, "x", at_most=11)
            yield Measurement(f"Its peak memory {smaller}", timing.gigabytes / tenth.gigabytes, "x", at_most=1.2)
