import shutil
from pathlib import Path
from types import SimpleNamespace

import thiele
from tests.support import faults_of, invoke, make_run, write_toml


def test_check_refuses_sets_that_the_disk_cannot_hold(monkeypatch):
    run, both = make_run(), make_run({"scenarios.real_world": {}})
    thiele.generate(run, store="made")
    size = sum(chunk.stat().st_size for chunk in Path("made/sets").glob("*/cube.zarr/value/c/0/0/*"))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=size))
    thiele.check(run)
    assert "other set needs" in faults_of(both)[0]
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=size - 1))
    assert invoke("check", write_toml(run)).exit_code == 2
    thiele.check(run, store="made")
    thiele.check(make_run({"scenarios.store": "made"}))
