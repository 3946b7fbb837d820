"""A set several times larger than a worker's memory limit, generated and valued. The scale changes the set only."""

import os
from contextlib import ExitStack

from benchmarks.clusters import BYTES_PER_PATH, local_cluster, write_run
from benchmarks.harness import peak_memory
from benchmarks.measurement import Failure, Measurement

LIMIT = 10**9


def measure(bench):
    write_run(bench, bench.scaled(3.5 * LIMIT / BYTES_PER_PATH, 2))
    with local_cluster(bench.folder, "--memory-limit", str(LIMIT)) as add_workers, ExitStack() as watching:
        client = add_workers(2)
        workers = client.run(os.getpid)
        peaks = [watching.enter_context(peak_memory(process)) for process in workers.values()]
        timing = bench.thiele("value", "run.toml", "--scheduler=at.json")
        if client.run(os.getpid) != workers:
            raise Failure("A worker was restarted.")
    size = sum(file.stat().st_size for file in (bench.folder / "thiele-store/sets").rglob("*") if file.is_file())
    work = f"A set of {size / 1e9:.2g} GB generated and valued on two workers that may use {LIMIT / 1e9:g} GB each"
    yield Measurement(work, timing.seconds, "s")
    yield Measurement("The workers' peak memory", max(peak() for peak in peaks), "GB", at_most=LIMIT / 1e9)
