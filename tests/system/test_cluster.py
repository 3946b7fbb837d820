import json
import os
import shutil
import signal
from pathlib import Path

import dask
import pytest
import xarray as xr

import thiele
from pipeline.executor import Executor
from pipeline.inputs.run import load_run
from pipeline.session import Session
from pipeline.stages.valuation import reserves
from storage.store import Store
from tests.support import command
from tests.system.servers import dask_cluster

pytestmark = pytest.mark.slow

# The first worker to be part-way through a block of each place kills `victim`, or else itself.
SABOTAGE = """
import os, signal
from storage.cube import Cube
def write(self, block, name, values, write=Cube.write):
    checksum = write(self, block, name, values)
    for place in places:
        if block >= 2 and f"/{place}/" in self.location.url:
            try:
                os.mkdir(f"struck-{place}")
            except FileExistsError:
                continue
            os.kill(victim or os.getpid(), signal.SIGKILL)
    return checksum
Cube.write = write
"""
OTHER_NUMPY = """
import importlib.metadata, pipeline.cluster
version = importlib.metadata.version
importlib.metadata.version = lambda name: "1.0" if name == "numpy" else version(name)
pipeline.cluster.software.cache_clear()
"""


def test_a_cluster_gives_one_threads_numbers_and_names_what_is_wrong_with_it(run, undisturbed, tmp_path):
    with dask_cluster(tmp_path / "cluster") as cluster:
        done = command("value", run, "--json", "--store", "remote", "--scheduler", "cluster/at.json")
        assert done.returncode == 0, done.stderr
        remote = json.loads(done.stdout)
        assert remote["figures"] == undisturbed.to_dict()["figures"]
        for measure, reference in undisturbed.scenarios.items():
            assert reference.open().equals(xr.open_zarr(remote["scenarios"][measure]["url"]))

        product = load_run(thiele.init("own", example="own-product"), Store.at("remote"), {"scenarios.paths": 600})
        expected = thiele.value("own/run.toml", only="reserves", overrides={"scenarios.paths": 600})
        shutil.rmtree("own")  # so the policies and the product can only come with the tasks
        with Executor(scheduler=cluster.address) as executor:
            reserves(session := Session(product, Store.at("remote"), executor))
        assert session.results().figures == expected.figures

        private = f"memory://{tmp_path.name}"  # every process has its own
        with pytest.raises(thiele.ThieleError, match=r"The worker tcp://127.0.0.1:\d+ cannot see the store"):
            thiele.value(run, store=private, scheduler=cluster.address)
        assert thiele.list_scenarios(store=private) == []

        cluster.execute(OTHER_NUMPY, only_one=True)
        with pytest.raises(thiele.ThieleError, match=r"The worker \S+ has numpy 1.0, not 2"):
            thiele.value(run, store="untouched", scheduler=cluster.address)
        assert not Path("untouched").exists()


def test_workers_killed_during_generation_and_valuation(run, undisturbed, tmp_path, monkeypatch):
    with dask_cluster(tmp_path / "cluster", workers=3) as cluster:
        cluster.execute(SABOTAGE, places=["sets", "results"], victim=None)
        results = thiele.value(run, scheduler=cluster.address)
        assert sorted(worker.poll() or 0 for worker in cluster.workers) == [-signal.SIGKILL, -signal.SIGKILL, 0]
        assert results.figures == undisturbed.figures
        assert all(results.array(name).equals(undisturbed.array(name)) for name in results.cubes)
        assert all(thiele.verify_scenarios(reference.id) == [] for reference in results.scenarios.values())

        for worker in cluster.workers:
            worker.kill()
            worker.wait()
        monkeypatch.setenv("THIELE_CLUSTER_PATIENCE", "1")
        with pytest.raises(thiele.ThieleError, match="had no workers"):
            thiele.value(run, store="other", scheduler=cluster.address)


def test_the_scheduler_is_lost(run, undisturbed, tmp_path):
    with dask_cluster(tmp_path / "cluster", workers=1) as cluster:
        cluster.execute(SABOTAGE, places=["sets"], victim=cluster.scheduler.pid)
        done = command("value", run, "--scheduler", cluster.address, timeout=180)
    assert done.returncode == 1 and "was lost. Run again" in done.stderr and "Traceback" not in done.stderr, done.stderr
    assert thiele.list_scenarios() == []
    assert thiele.value(run).figures == undisturbed.figures


def test_a_close_over_tls_on_workers_that_share_only_s3(run, undisturbed, s3, tmp_path):
    from distributed import Security

    security = Security.temporary()
    (tmp_path / "cert.pem").write_text(security.tls_ca_file)
    (tmp_path / "key.pem").write_text(security.tls_client_key)
    keys = {f"{role}.{kind}": f"{kind}.pem" for role in ("client", "scheduler", "worker") for kind in ("cert", "key")}
    settings = {
        f"distributed.comm.tls.{key}": str(tmp_path / file) for key, file in (keys | {"ca_file": "cert.pem"}).items()
    }
    environment = {f"DASK_{key.upper().replace('.', '__')}": value for key, value in settings.items()}
    with dask.config.set(settings), dask_cluster(tmp_path / "cluster", 2, environment, "tls") as cluster:
        assert cluster.address.startswith("tls://")
        arguments = ("close", run, "--json", "--store", s3.url, "--scheduler", cluster.address)
        done = command(
            *arguments, env=os.environ | environment | {"PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180"}
        )
    assert done.returncode == 0, done.stderr
    figures = json.loads(done.stdout)["figures"]
    assert all(row in figures for row in undisturbed.to_dict()["figures"])
