"""format-1/ is a store as version 1 wrote it. It is never written again: every later thiele must read it."""

import datetime
import hashlib
import json
import shutil
from pathlib import Path

import google_crc32c
import numpy as np
import pytest
import xarray as xr

import thiele
from storage.closes import find_close, read_object
from storage.store import Store
from tests.support import make_run

KEPT = Path(__file__).with_name("format-1")
DATE = datetime.date(2025, 12, 31)
POLICIES = [{"age": 60, "term": 1, "endowment": 100, "annuity": 10, "annuity_term": 5}]


@pytest.fixture
def store():
    return Store.at(shutil.copytree(KEPT, "thiele-store"))


def test_a_set_is_read_as_the_manual_describes_without_thiele():
    name = json.loads((KEPT / "names/eur/2025-12/base/_v000001.json").read_bytes())
    folder = KEPT / "sets" / name["id"]
    manifest = json.loads((folder / "manifest.json").read_bytes())
    text = json.dumps([manifest["definition"]], sort_keys=True, separators=(",", ":"))
    assert hashlib.sha256(text.encode()).hexdigest()[:20] == name["id"]
    layout, cube = manifest["layout"], xr.open_zarr(folder / "cube.zarr")["value"]
    for number, label in enumerate(layout["labels"]):
        data = (folder / f"cube.zarr/value/c/0/0/{number}").read_bytes()
        checksum = int.from_bytes(data[-4:], "little")
        assert google_crc32c.value(data[:-4]) == checksum == manifest["chunk_checksums"][label["name"]][0]
        values = np.frombuffer(data[:-4], "<f8").reshape(layout["steps"] + 1, layout["paths"])
        assert np.array_equal(cube.sel(factor=label["name"]), values)


def test_the_kept_set_still_gives_its_closes_figures(store):
    close = find_close(store, "company", DATE)
    published = json.loads(read_object(store, close, "results.json"))["figures"]
    run = {key: table for key, table in make_run(life=POLICIES).items() if key != "curve"}
    results = thiele.value(run | {"scenarios": {"id": "eur/2025-12/base"}}, only="reserves")
    assert (results.scenarios["risk_neutral"].id,) == close.sets
    assert thiele.verify_scenarios(close.sets[0]) == []
    assert [row["figure"] for row in published] == ["reserve", "deflated_cash_flows"]
    for row in published:
        assert results.figure(row["figure"]).value == pytest.approx(row["value"], rel=1e-9)


@pytest.mark.parametrize("record", ["sets/*/manifest.json", "names/*/*/*/*.json", "closes/company/*/*.json"])
def test_a_newer_format_is_refused(store, record):
    file = next(Path("thiele-store").glob(record))
    file.write_text(json.dumps(json.loads(file.read_text()) | {"format_version": 2, "new": True}))
    with pytest.raises(thiele.ThieleError, match=r"has format version 2, and this thiele reads up to 1\. Upgrade"):
        find_close(store, "company", DATE) and thiele.open_scenarios("eur/2025-12/base")
