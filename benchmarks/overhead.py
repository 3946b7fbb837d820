"""What a task and the store cost, and an estimate from those of a valuation on 100 workers."""

import math
from functools import partial

import numpy as np

from benchmarks import calls
from benchmarks.clusters import local_cluster
from benchmarks.measurement import Measurement
from pipeline.executor import Executor
from storage.cube import PATHS_PER_BLOCK, Cube, Label, Layout
from storage.store import Store

TASKS = 200
WORKERS, BLOCKS, YEARS = 100, 200, 20
TASKS_A_BLOCK = 5  # to generate it, to value two parts of the policies on it, to merge those, and to finish


def nothing(block):
    return {"blocks": 1}


def task_seconds(bench, **options):
    """A stage of tasks that do no work, for each task."""
    with Executor(**options) as executor:
        stage = partial(executor.fold, "Nothing", TASKS, partial(partial, nothing))
        return min(bench.call(stage).seconds for _ in range(3)) / TASKS


def bandwidths(bench):
    """Bytes a second, written and read with their checksums by one thread."""
    label = Label(name="value", unit="", description="")
    layout = Layout(steps=720, steps_per_year=12, paths=bench.scaled(300) * PATHS_PER_BLOCK, labels=(label,))
    cube = Cube(Store.at(bench.folder / "bandwidth").location / "cube.zarr", layout)
    values = np.random.default_rng(1).random(layout.chunk_shape)
    writing = bench.call(lambda: [cube.write(block, label.name, values) for block in range(layout.blocks)])
    reading = bench.call(lambda: [cube.read(block, label.name).shape for block in range(layout.blocks)])
    return [layout.blocks * values.nbytes / timing.seconds for timing in (writing, reading)]


def estimate(serial, block, task, set_bytes, writing, reading):
    """Seconds on WORKERS. Nothing overlaps, and the whole store is only as fast as it is for one thread."""
    store = set_bytes / writing + set_bytes / reading
    return serial + TASKS_A_BLOCK * BLOCKS * task + store + math.ceil(BLOCKS / WORKERS) * block


def measure(bench):
    yield Measurement("The cost of a task on local threads", 1000 * task_seconds(bench, workers=2), "ms")
    policies = bench.scaled(100_000)
    with local_cluster(bench.folder) as add_workers:
        address = add_workers(1).scheduler.address
        timings = []
        for count, paths in ((10, 1024), (policies, 2), (policies, PATHS_PER_BLOCK)):  # the first loads the kernels
            calls.write_unit_linked(bench, count, paths, YEARS)
            timings.append(calls.value(bench, scheduler=address))
        add_workers(1)
        task = task_seconds(bench, scheduler=address)
    _, serial, block = timings
    writing, reading = bandwidths(bench)
    yield Measurement("The cost of a task on a cluster", 1000 * task, "ms")
    yield Measurement("Writing to a local store, on one thread", writing / 1e9, "GB/s")
    yield Measurement("Reading from it", reading / 1e9, "GB/s")
    yield Measurement(f"Reserves of {policies:,} unit-linked policies on 2 paths: the serial part", serial.seconds, "s")
    yield Measurement(f"On one block of {PATHS_PER_BLOCK} paths, with one worker", block.seconds, "s")

    paths, factors = BLOCKS * PATHS_PER_BLOCK, len(block.result.scenarios["risk_neutral"].factors)
    set_bytes, each = 8 * paths * factors * (12 * YEARS + 1), block.seconds - serial.seconds
    alone = serial.seconds + BLOCKS * each
    yield Measurement(f"**Estimate**, not measured: on {paths:,} paths and one worker", alone, "s")
    together = estimate(serial.seconds, each, task, set_bytes, writing, reading)
    yield Measurement(f"**Estimate**, not measured: on {paths:,} paths and {WORKERS} workers", together, "s")
