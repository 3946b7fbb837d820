"""What the cluster benchmarks share: a run of a given size, and processes that end with the benchmark."""

import subprocess
import sys
import time
from contextlib import contextmanager

from distributed import Client

from benchmarks.life import life_policies, write_life_tables

RUN = """
valuation_date = 2025-12-31
curve.flat = 0.03

[scenarios]
paths = {paths}
years = 60
steps_per_year = 12
tenors = [1, 2, 5, 10, 20, 30]
rates = {{ model = "hull-white", mean_reversion = 0.05, volatility = 0.007 }}
indices.equity = {{ model = "black-scholes", volatility = 0.18 }}

[life_tables]
male = {{ file = "tables.csv", column = "male" }}
female = {{ file = "tables.csv", column = "female" }}

[books.life]
kind = "life"
policies = "policies.csv"
"""
BYTES_PER_PATH = 721 * 10 * 8


def write_run(folder, paths):
    write_life_tables(folder)
    life_policies(100).to_csv(folder / "policies.csv", index=False)
    (folder / "run.toml").write_text(RUN.format(paths=paths))


@contextmanager
def processes(folder):
    """Gives a function that starts a command in `folder`."""
    started = []

    def start(*call):
        with (folder / f"process-{len(started)}.log").open("wb") as log:
            started.append(subprocess.Popen(call, cwd=folder, stdout=log, stderr=log))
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
            sys.exit(f"Gave up waiting for {what}.")
        time.sleep(0.2)


def connect(folder, workers):
    file = folder / "at.json"
    wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"), "the scheduler")
    client = Client(scheduler_file=str(file), set_as_default=False)
    client.wait_for_workers(workers, timeout=180)
    return client
