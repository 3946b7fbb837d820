"""What the cluster benchmarks share: a run with a large set, and processes that end with the benchmark."""

import subprocess
import sys
import time
from contextlib import contextmanager

from distributed import Client

from benchmarks import company, portfolios
from benchmarks.harness import this_clone
from benchmarks.measurement import Failure

BYTES_PER_PATH = 721 * 10 * 8


def write_run(bench, paths):
    """A small life book on a set of ten factors and 60 years."""
    scenarios = company.scenarios(paths, 60) | {"tenors": [1, 2, 5, 10, 20, 30]}
    company.write_run(bench, scenarios, {"life": company.life_book(bench, portfolios.life_policies(100))})


@contextmanager
def processes(folder):
    """Gives a function that starts a command in `folder`."""
    started = []

    def start(*call):
        with (folder / f"process-{len(started)}.log").open("wb") as log:
            started.append(subprocess.Popen(call, cwd=folder, env=this_clone(), stdout=log, stderr=log))
        return started[-1]

    try:
        yield start
    finally:
        for process in reversed(started):
            process.terminate()  # which lets a nanny end its worker
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def dask(program, host, *options):
    shared = ("--host", host, "--dashboard-address", "127.0.0.1:0", "--no-dashboard", "--scheduler-file", "at.json")
    return (sys.executable, "-m", f"distributed.cli.dask_{program}", *shared, *options)


def wait_until(condition, what):
    deadline = time.monotonic() + 180
    while not condition():
        if time.monotonic() > deadline:
            raise Failure(f"Gave up waiting for {what}.")
        time.sleep(0.2)


def connect(folder, workers):
    file = folder / "at.json"
    wait_until(lambda: file.exists() and file.read_text(encoding="utf-8").rstrip().endswith("}"), "the scheduler")
    client = Client(scheduler_file=str(file), set_as_default=False)
    wait_until(lambda: len(client.nthreads()) >= workers, "the workers")
    return client


@contextmanager
def local_cluster(folder, *options):
    """A scheduler on loopback. Gives a function that adds workers of one thread, and returns the client."""
    with processes(folder) as start:
        start(*dask("scheduler", "127.0.0.1", "--port", "0"))
        with connect(folder, 0) as client:

            def add_workers(count):
                wanted = len(client.nthreads()) + count
                for _ in range(count):
                    start(*dask("worker", "127.0.0.1", "--nthreads", "1", *options))
                wait_until(lambda: len(client.nthreads()) == wanted, "the workers")
                return client

            yield add_workers
