"""Time thiele and its peers, compare with the targets, and write the figures into docs/performance.md.

Exit status: 0 done; 1 a benchmark failed or its results disagreed; 3 all ran, but a target was missed.
"""

import argparse
import importlib
import sys
import tempfile
import time
import traceback
from pathlib import Path

import psutil

from benchmarks import environments, page, record
from benchmarks.catalogue import NAMES
from benchmarks.harness import Bench
from benchmarks.measurement import Failure, Unavailable

BUSY = 25  # per cent of the machine


def parse(arguments):
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"all by default: {', '.join(NAMES)}")
    parser.add_argument("--scale", type=float, default=1.0, metavar="X", help="multiply the sizes; records nothing")
    parser.add_argument("--processor-time", action="store_true", help="for a busy machine; records nothing")
    parser.add_argument("--install", action="store_true", help="only make the peers' environments")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in NAMES]:
        parser.error(f"there is no benchmark {unknown[0]!r}; choose from {', '.join(NAMES)}")
    if not options.scale > 0:
        parser.error("the scale must be positive")
    return options


def measure(name, options):
    """Run one benchmark in an empty folder, and print its rows as they come."""
    rows, start = [], time.perf_counter()
    with tempfile.TemporaryDirectory(prefix="thiele-benchmark-") as folder:
        bench = Bench(Path(folder), options.scale, options.processor_time)
        for row in importlib.import_module(f"benchmarks.{name}").measure(bench):
            target = f" ({row.target})" if row.target and options.scale == 1 else ""
            print(f"  {row.figure:>12}  {row.work}{target}", flush=True)
            rows.append(row)
    print(f"  The benchmark took {time.perf_counter() - start:.0f} s.", flush=True)
    return rows


def install():
    status = 0
    for peer in environments.PEERS:
        try:
            print(f"{peer}: {environments.interpreter(peer)}")
        except Unavailable as reason:
            print(f"{peer} cannot be run. {reason}")
            status = 1
    return status


def main(arguments=None):
    options = parse(arguments)
    if options.install:
        return install()
    recording, failed, missed = options.scale == 1 and not options.processor_time, [], []
    for name in options.names or NAMES:
        print(name, flush=True)
        if recording and (load := psutil.cpu_percent(0.5)) > BUSY:
            print(f"  WARNING: other work takes {load:.0f}% of the machine. Repeat this benchmark when it is idle.")
        try:
            rows = measure(name, options)
        except Unavailable as reason:
            print(f"  Not run. {reason}")
        except Exception as error:  # the other benchmarks can still run
            print(f"  FAILED. {error if isinstance(error, Failure) else traceback.format_exc()}")
            failed.append(name)
        else:
            if recording:
                page.write(record.update(name, rows))
                missed += [f"{name}: {row.work}, {row.figure}" for row in rows if row.missed]
    print(*(f"Target missed in {line}" for line in missed), *(f"Failed: {name}" for name in failed), sep="\n")
    return 1 if failed else 3 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
