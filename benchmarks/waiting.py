"""How long the command takes when it has little to do. A figure with a target is the best of three."""

import os
from unittest import mock

import thiele
from benchmarks.measurement import Failure, Measurement


def best(run):
    return min((run() for _ in range(3)), key=lambda timing: timing.seconds)


def measure(bench):
    yield Measurement("`thiele --help`", best(lambda: bench.python("-m", "thiele", "--help")).seconds, "s", at_most=0.3)
    run = thiele.init(bench.folder / "example")
    yield Measurement("`thiele check` on the example", best(lambda: bench.thiele("check", run)).seconds, "s", at_most=3)

    value = ("value", run, f"--set=scenarios.paths={bench.scaled(1000, 256)}")
    with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(bench.folder / "kernels")):
        first = bench.thiele(*value, "--store=first")
        second, again = bench.thiele(*value), best(lambda: bench.thiele(*value))
    if not first.result["figures"] == second.result["figures"] == again.result["figures"]:
        raise Failure("The same run gave other figures.")
    yield Measurement("`thiele value` on the example, the first time after installing", first.seconds, "s")
    yield Measurement("With the kernels compiled, from an empty store", second.seconds, "s")
    yield Measurement("Again, with nothing changed", again.seconds, "s", at_most=3)
