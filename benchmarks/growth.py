"""How the time of a unit-linked valuation grows with its policies, paths and steps, and its memory with its paths."""

from benchmarks import calls
from benchmarks.measurement import Measurement


def times(bench):
    base = {"policies": bench.scaled(10_000), "paths": 1024, "years": 5}

    def seconds(**changes):
        calls.write_unit_linked(bench, **base | changes)
        return calls.value(bench, workers=1).seconds

    least = min(seconds() for _ in range(3))  # the first may compile
    work = f"Reserves of {base['policies']:,} unit-linked policies on 1,024 paths of 60 months, on one thread"
    yield Measurement(work, least, "s")
    for size, name in {"policies": "policies", "paths": "paths", "years": "steps"}.items():
        yield Measurement(f"With ten times the {name}", seconds(**{size: 10 * base[size]}) / least, "x", at_most=11)


def memory(bench):
    def peak(paths):
        calls.write_unit_linked(bench, 100, paths, 20)
        return bench.thiele("value", "run.toml", "--only=reserves").gigabytes

    paths = 1024 * bench.scaled(10)
    fewer, more = peak(paths), peak(10 * paths)
    yield Measurement(f"Peak memory for 100 policies on {paths:,} paths of 240 months", fewer, "GB")
    yield Measurement("With ten times the paths", more / fewer, "x", at_most=1.2)


def measure(bench):
    yield from times(bench)
    yield from memory(bench)
