"""format-1-close.zip is a store with a close as version 1 published it. Every later thiele must read it."""

import hashlib
import json
import shutil
from pathlib import Path

import pytest

from tests.closes import DECEMBER, POLICIES, as_expected, closed, company, steps
from thiele.closes import reproduce_close

KEPT = Path("thiele-store")


@pytest.fixture(autouse=True)
def unpacked(in_scratch_folder):
    shutil.unpack_archive(Path(__file__).with_name("format-1-close.zip"), KEPT)


def test_a_close_is_read_as_the_manual_describes_without_thiele():
    entry = json.loads((KEPT / "closes/company/2025-11-30/_v000001.json").read_bytes())
    objects = {name: (KEPT / entry["folder"] / name).read_bytes() for name in entry["objects"]}
    assert {name: hashlib.sha256(data).hexdigest() for name, data in objects.items()} == entry["objects"]
    record = json.loads(objects["record.json"])
    (policies,) = record["inputs"]
    assert len(objects[f"inputs/{policies['sha256']}"].splitlines()) == 1 + record["totals"][policies["key"]]["rows"]
    assert list(record["sets"].values()) == entry["sets"]


def test_the_kept_close_is_reproduced_and_the_next_month_starts_from_it():
    assert not [row for row in reproduce_close("2025-11-30").figures if row["figure"] == "reserve"]
    results = closed(company(DECEMBER, policies=as_expected(POLICIES)))
    found, opening = steps(results), results.figure("reserve_movement", step="opening").value
    assert found["unwinding"] == pytest.approx(opening * (1.03 ** (1 / 12) - 1))
    assert abs(found["model_changes"]) + abs(found["remainder"]) < 1e-6 * opening
