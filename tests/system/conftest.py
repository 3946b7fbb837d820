import json
import subprocess
import sys
import time

import pytest


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two worker processes on loopback, started among a user's own `pipeline.py` and `flows/`."""
    home = tmp_path / "cluster"
    (home / "flows").mkdir(parents=True)
    for name in ("pipeline.py", "flows/__init__.py"):
        (home / name).write_text("MINE = True")
    shared = [
        "--host",
        "127.0.0.1",
        "--dashboard-address",
        "127.0.0.1:0",
        "--no-dashboard",
        "--scheduler-file",
        "at.json",
    ]

    def start(program, *options):
        call = [sys.executable, "-m", f"distributed.cli.dask_{program}", *shared, *options]
        return subprocess.Popen(call, cwd=home, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    processes = [start("scheduler", "--port", "0")]
    processes += [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        from distributed import Client

        deadline = time.monotonic() + 120
        while not ((home / "at.json").exists() and (home / "at.json").read_text().rstrip().endswith("}")):
            assert time.monotonic() < deadline, "the scheduler did not start"
            time.sleep(0.2)
        address = json.loads((home / "at.json").read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address
    finally:
        for process in processes:
            process.kill()
            process.wait()
