"""Clients that die, and clients that meet in one store."""

import datetime
import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import thiele
from storage.closes import list_closes, read_object
from storage.store import Store
from thiele.sets import clean_store

pytestmark = pytest.mark.slow

DYING = """
import os, signal, sys, thiele
from storage.cube import Cube
def write(self, block, name, values, write=Cube.write):
    if (block, name) == (3, "equity"):
        os.kill(os.getpid(), signal.SIGKILL)
    return write(self, block, name, values)
Cube.write = write
thiele.value(sys.argv[1], workers=1)
"""
# Each process waits for the other just before its first write to `place`, having seen nothing there.
MEETING = """
import datetime, json, os, pathlib, sys, time, thiele
from storage.location import Location
def meet_at(place, create=Location.create):
    def meeting(self, *parts):
        if place in self.url:
            pathlib.Path(f"arrived-{os.getpid()}").touch()
            deadline = time.monotonic() + 120
            while len(list(pathlib.Path().glob("arrived-*"))) < 2:
                assert time.monotonic() < deadline
                time.sleep(0.005)
        return create(self, *parts)
    Location.create = meeting
"""
GENERATING = """
meet_at("/value/c/")
print(json.dumps(thiele.value(sys.argv[2], store=sys.argv[1]).to_dict()["figures"]))
"""
PUBLISHING = """
from storage.closes import CloseExistsError, publish_close
from storage.store import Store
meet_at("/_v000001.json")
store, set_id, mode = sys.argv[1:]
content = "same" if mode == "same" else str(os.getpid())
try:
    print(publish_close(
        Store.at(store), "company", datetime.date(2025, 12, 31), fingerprint=content, sets=[set_id],
        objects={"results.json": content.encode()}, supersede=mode == "supersede",
    ).version)
except CloseExistsError:
    print(0)
"""


@pytest.fixture(params=["folder", "s3"])
def store(request):
    return request.getfixturevalue("s3").url if request.param == "s3" else "store"


def twice_at_once(code, *arguments):
    for earlier in Path().glob("arrived-*"):
        earlier.unlink()
    call = [sys.executable, "-c", MEETING + code, *arguments]
    processes = [subprocess.Popen(call, stdout=subprocess.PIPE) for _ in range(2)]
    printed = [process.communicate()[0] for process in processes]
    assert [process.returncode for process in processes] == [0, 0] and len(list(Path().glob("arrived-*"))) == 2
    return [json.loads(text) for text in printed]


def test_a_killed_client_is_rerun_and_its_blocks_are_kept(run, undisturbed):
    assert subprocess.run([sys.executable, "-c", DYING, run], check=False).returncode == -signal.SIGKILL
    assert thiele.list_scenarios() == []
    chunks = {path: path.stat() for path in Path("thiele-store/sets").glob("*/cube.zarr/value/c/0/*/*")}
    assert 7 < len(chunks) < 6 * 7
    assert thiele.value(run).figures == undisturbed.figures
    assert all(path.stat().st_mtime_ns == before.st_mtime_ns for path, before in chunks.items())


def test_two_processes_generate_the_same_set(run, undisturbed, store):
    assert twice_at_once(GENERATING, store, run) == [undisturbed.to_dict()["figures"]] * 2
    sets = thiele.list_scenarios(store=store)
    assert len(sets) == 2 and all(thiele.verify_scenarios(found.id, store=store) == [] for found in sets)


@pytest.mark.parametrize(("mode", "versions"), [("same", [1, 1]), ("different", [0, 1]), ("supersede", [1, 2])])
def test_two_processes_publish_a_close(run, store, mode, versions):
    set_id = thiele.generate(run, store=store, overrides={"scenarios.paths": 100}).scenarios["risk_neutral"].id
    assert sorted(twice_at_once(PUBLISHING, store, set_id, mode)) == versions
    opened = Store.at(store)
    closes = list_closes(opened)
    assert [close.version for close in closes] == list(range(1, max(versions) + 1))
    for close in closes:
        assert close.valuation_date == datetime.date(2025, 12, 31)
        assert read_object(opened, close, "results.json") == close.fingerprint.encode()
    assert clean_store(store=store, older_than_hours=0) == []
