import json

import pytest
import xarray as xr

from tests.support import CASE_II, EQUITY, command, make_run, write_toml

pytestmark = pytest.mark.slow


def test_a_cluster_gives_the_same_cubes_and_figures_as_one_thread(cluster):
    overrides = {"scenarios.paths": 3000, "scenarios.indices.equity": EQUITY, "scenarios.mortality": CASE_II}
    overrides |= {"assets.mix": {"equity": 0.3, "long_bond": 0.7}, "risk.deaths": "random"}
    run = write_toml(make_run(overrides, life=[{"age": 60, "count": 30, "term": 3, "premium": 1, "annuity": 1}]))
    runs = [
        command("value", run, "--json", "--store", "local", "--workers", 1),
        command("value", run, "--json", "--store", "remote", "--scheduler", cluster),
    ]
    assert [done.returncode for done in runs] == [0, 0], runs[1].stderr
    local, remote = (json.loads(done.stdout) for done in runs)
    assert local["figures"] == remote["figures"]
    for measure in ("risk_neutral", "real_world"):
        assert xr.open_zarr(local["scenarios"][measure]["url"]).equals(
            xr.open_zarr(remote["scenarios"][measure]["url"])
        )
