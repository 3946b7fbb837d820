"""Two workers against one, as threads and as the processes of a dask.distributed cluster."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import calls, clusters
from benchmarks.measurement import Failure, Measurement
from storage.store import Store

TARGET = 1.8
WARMING_PATHS = 16_384  # enough blocks that a new worker gets some, and loads its kernels before it is timed


def machine(bench):
    """What the machine itself allows: two virtual cores may be the halves of one real core."""
    matrix = np.ones((256, 256))

    def multiply(_):
        for _ in range(bench.scaled(1500)):
            matrix @ matrix

    with threadpool_limits(1), ThreadPoolExecutor(2) as pool:
        one, two = (bench.call(lambda each=each: list(each(multiply, range(2)))) for each in (map, pool.map))
    return Measurement("This machine's own gain from a second core, on matrix products", one.seconds / two.seconds, "x")


def valuation(bench, **options):
    """Each kind of work gives its description, its time, and what must not depend on the workers."""
    calls.write_unit_linked(bench, 100, WARMING_PATHS, 20)
    calls.value(bench, **options)
    policies, paths = bench.scaled(6000), 8192
    calls.write_unit_linked(bench, policies, paths, 20)
    timing = calls.value(bench, **options)
    work = f"Reserves of {policies:,} unit-linked policies on {paths:,} paths of 240 months"
    return work, timing.seconds, timing.result.figures


def generation(bench, **options):
    clusters.write_run(bench, WARMING_PATHS)
    calls.generate(bench, **options)
    paths = 1024 * bench.scaled(32)
    clusters.write_run(bench, paths)
    timing = calls.generate(bench, **options)
    stored = Store.at(bench.folder / "thiele-store").open(timing.result.scenarios["risk_neutral"].id)
    work = f"A set of {paths:,} paths of 60 years monthly with ten factors"
    return work, timing.seconds, stored.manifest.chunk_checksums


def measure(bench):
    yield machine(bench)
    runs = {valuation: [], generation: []}
    for workers in (1, 2):
        for kind, found in runs.items():
            found.append(kind(bench, workers=workers))
    with clusters.local_cluster(bench.folder) as add_workers:
        for _ in range(2):
            address = add_workers(1).scheduler.address
            for kind, found in runs.items():
                found.append(kind(bench, scheduler=address))
    for found in runs.values():
        (work, *_), (one_thread, two_threads, one_process, two_processes), results = zip(*found, strict=True)
        if not results[0] or any(result != results[0] for result in results):
            raise Failure(f"{work}: the results depend on the workers.")
        yield Measurement(f"{work}, on one thread", one_thread, "s")
        yield Measurement("The gain from a second thread", one_thread / two_threads, "x", at_least=TARGET)
        yield Measurement("The same work on one worker process", one_process, "s")
        yield Measurement("The gain from a second process", one_process / two_processes, "x", at_least=TARGET)
