import os
import uuid

import pytest

import thiele
from tests.support import CASE_II, EQUITY, make_run, write_toml
from tests.system.servers import FaultyS3, dask_cluster, prefect_server


@pytest.fixture
def cluster(tmp_path):
    """The address of a scheduler with two worker processes."""
    with dask_cluster(tmp_path / "cluster") as running:
        yield running.address


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """A client of a Prefect server."""
    with prefect_server(tmp_path_factory.mktemp("server")) as client:
        yield client


@pytest.fixture(scope="session")
def s3_server():
    server = FaultyS3()
    server.start()
    yield server
    server.stop()


@pytest.fixture
def s3(s3_server, monkeypatch):
    """The server, with the URL of an empty store in `url`."""
    import fsspec

    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3"))]:
        monkeypatch.delenv(name)
    for name, value in s3_server.environment.items():
        monkeypatch.setenv(name, value)
    bucket = f"bucket-{uuid.uuid4().hex}"
    s3_server.fault, s3_server.url = None, f"s3://{bucket}/team"
    fsspec.filesystem("s3").mkdir(bucket)
    return s3_server


@pytest.fixture
def run():
    """A run file with every stage, on six blocks of paths."""
    overrides = {"scenarios.paths": 3000, "scenarios.indices.equity": EQUITY, "scenarios.mortality": CASE_II}
    overrides |= {"assets.mix": {"equity": 0.3, "long_bond": 0.7}, "risk.deaths": "random"}
    return write_toml(make_run(overrides, life=[{"age": 60, "count": 30, "term": 3, "premium": 1, "annuity": 1}]))


@pytest.fixture
def undisturbed(run):
    return thiele.value(run, store="undisturbed", workers=1)
