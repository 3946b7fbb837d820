import datetime
import errno
import json
import os
import pickle
import time
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import thiele
from pipeline import executor
from storage import cleaning, location
from storage.closes import CloseExistsError, find_close, publish_close, read_object
from storage.cube import Cube
from storage.history import checked_name
from storage.leases import lease
from storage.outages import without_credentials
from storage.settings import digest
from storage.store import Store
from tests.support import faults_of, invoke, make_run
from thiele.sets import clean_store, copy_scenarios, name_scenarios, repair_scenarios, scenario_history

POLICIES = [{"age": 60, "term": 3, "premium": 1, "annuity": 1, "annuity_term": 10}]
DATE = datetime.date(2025, 12, 31)
BLOCKS = {"scenarios.paths": 1100}


def generated(overrides=None, **options):
    return thiele.generate(make_run(overrides), **options).scenarios["risk_neutral"]


def ids(**filters):
    return [found.id for found in thiele.list_scenarios(**filters)]


def during_writes(monkeypatch, action, block=1):
    """Do something once, part-way through a block."""
    write, done = Cube.write, []

    def writing(self, number, name, values):
        if (number, name) == (block, "cash") and not done:
            done.append(action())
        return write(self, number, name, values)

    monkeypatch.setattr(Cube, "write", writing)
    return done


def test_sets_are_found_by_date_measure_model_and_name(monkeypatch):
    monkeypatch.setenv("THIELE_USER", "anna")
    first = generated({"scenarios.real_world": {}})
    second = generated({"valuation_date": "2026-01-31", "scenarios.rates": {"model": "deterministic"}})
    assert invoke("scenarios", "name", first.id, "eur/2025-12/base").exit_code == 0
    assert ids(date="2026-01") == ids(model="deterministic") == [second.id]
    assert ids(date=DATE, measure="risk-neutral") == ids(name="eur/*") == [first.id]
    assert len(ids()) == 3 and ids(name="usd/*") == []
    row = invoke("scenarios", "list", "--name", "eur/2025-12/base").stdout.splitlines()[1].split()
    assert row[0] == first.id and row[-3:] == ["passed", "anna", "eur/2025-12/base"]
    assert "eur/2025-12/base" in invoke("scenarios", "show", "eur/2025-12/base").stdout


def test_a_name_keeps_its_history_and_a_run_records_the_id():
    first, second = generated(), generated({"scenarios.seed": 2})
    for reference, note in ((first, ""), (second, "new seed"), (second, "again")):
        name_scenarios(reference.id, "eur", note=note)
    name_scenarios(first.id, "eur/old")
    assert [(entry.id, entry.note) for entry in scenario_history("eur")] == [(first.id, ""), (second.id, "new seed")]
    assert "new seed" in invoke("scenarios", "history", "eur").stdout
    run = {"valuation_date": "2025-12-31", "scenarios": {"id": "eur"}}
    assert thiele.generate(run).scenarios["risk_neutral"].id == second.id
    assert thiele.generate(run, overrides={"scenarios.id": "eur@1"}).scenarios["risk_neutral"].id == first.id
    assert "Did you mean 'eur'" in faults_of(run | {"scenarios": {"id": "euro"}})[0]


@pytest.mark.parametrize(
    "name", ["../out", "a/../../out", "/out", "a//b", "a\\..\\b", "c:/out", "a/.", "a\n", "_v1", ""]
)
def test_names_that_would_escape_the_store_are_refused(name):
    set_id, before = generated().id, set(Path().rglob("*"))
    assert invoke("scenarios", "name", set_id, name).exit_code == 2
    assert invoke("scenarios", "verify", name).exit_code == 2
    with pytest.raises(thiele.InputError):
        publish_close(Store.at("thiele-store"), name, DATE, fingerprint="", sets=[], objects={})
    assert set(Path().rglob("*")) == before


@given(st.text("ab./\\:_-\x00", max_size=8))
def test_whatever_is_accepted_stays_inside(name):
    root = Store.at("/store").location
    for place in (lambda: root / name, lambda: root / checked_name(name)):
        try:
            url = place().url
        except thiele.ThieleError:
            continue
        assert os.path.normpath(url.replace("\\", "/")).startswith(os.path.normpath(root.url) + os.sep)


def absurd(manifest, key, size):
    manifest["layout"][key] = manifest["definition"][key] = size
    manifest["id"] = digest(manifest["definition"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda manifest: absurd(manifest, "paths", 10**15), "layout paths should be less than"),
        (lambda manifest: absurd(manifest, "steps", 10**9), "layout steps should be less than"),
        (lambda manifest: absurd(manifest, "paths", 10**8), "one checksum for each chunk"),
        (lambda manifest: manifest["layout"].update(paths=10), "disagrees with its own definition on paths"),
        (lambda manifest: manifest["definition"]["economy"]["rates"].update(volatility=0.013), "its id stands for"),
        (lambda manifest: manifest["object_hashes"].update({"../../../../x": ""}), "would lead outside"),
        (lambda manifest: manifest.update(format_version=2), "format version 2, and this thiele reads up to 1"),
    ],
)
def test_a_manifest_that_cannot_be_true_is_refused(change, message):
    bad, good = generated(), generated({"scenarios.seed": 2})
    file = Path(bad.url).with_name("manifest.json")
    manifest = json.loads(file.read_text())
    change(manifest)
    file.write_text(json.dumps(manifest))
    done = invoke("scenarios", "verify", bad.id)
    assert done.exit_code == 1 and message in done.stderr
    assert good.id in ids()


def test_credentials_are_kept_out_of_urls_and_messages(monkeypatch):
    done = invoke("scenarios", "list", "--store", "s3://me:hunter/two@bucket/team")
    assert done.exit_code == 2 and "hunter" not in done.stderr
    monkeypatch.setenv("AWS_SESSION_TOKEN", "dummy-token")
    assert (
        without_credentials("dummy-token at x://a:b@host/k?Signature=abc&n=1")
        == "*** at x://***@host/k?Signature=***&n=1"
    )


@pytest.mark.parametrize("damage", ["flip", "truncate", "remove"])
@pytest.mark.parametrize("name", ["value/c/0/1/0", "zarr.json"])
def test_a_damaged_set_is_rebuilt_from_its_manifest_alone(damage, name):
    reference = generated(BLOCKS)
    file = Path(reference.url, name)
    data = file.read_bytes()
    file.unlink()
    if damage != "remove":
        file.write_bytes(data[:-9] if damage == "truncate" else data[:99] + bytes([data[99] ^ 1]) + data[100:])
    assert invoke("scenarios", "verify", reference.id).exit_code == 1
    assert invoke("scenarios", "copy", reference.id, "other").exit_code == 1 and ids(store="other") == []
    assert invoke("scenarios", "repair", reference.id).exit_code == 0
    assert thiele.verify_scenarios(reference.id) == []
    assert json.loads(file.read_bytes()) == json.loads(data) if name == "zarr.json" else file.read_bytes() == data


def test_a_repair_never_changes_a_sets_numbers():
    reference = generated()
    file = Path(reference.url).with_name("manifest.json")
    manifest = json.loads(file.read_text())
    manifest["chunk_checksums"]["cash"][0] ^= 1  # as if another kind of processor had made it
    file.write_text(json.dumps(manifest))
    with pytest.raises(thiele.ThieleError, match="does not have the checksum in the manifest"):
        repair_scenarios(reference.id)


def test_a_copy_is_the_same_set_and_mends_a_damaged_one():
    original = generated(BLOCKS)
    copy = copy_scenarios(original.id, "other [1]", name="eur/base")
    assert (copy.names, copy.created) == (("eur/base",), original.created)
    Path(copy.url, "value/c/0/2/1").unlink()
    copy_scenarios(original.id, "other [1]")
    for file in (path for path in Path(original.url).parent.rglob("*") if path.is_file()):
        assert Path("other [1]", file.relative_to(Path("thiele-store").absolute())).read_bytes() == file.read_bytes()


def test_a_read_only_folder_serves_its_sets(monkeypatch):
    run = make_run({"assets.mix": {"cash": 1}}, life=POLICIES)
    expected, theirs = thiele.value(run, store="expected"), generated(store="theirs")
    create = location._create_file

    def read_only(path, *others, **options):
        if "theirs" in path.parts:
            raise OSError(errno.EROFS, "Read-only file system")
        create(path, *others, **options)

    monkeypatch.setattr(location, "_create_file", read_only)
    for results in (thiele.value(run, store="theirs"), thiele.value(run, overrides={"scenarios.store": "theirs"})):
        assert results.figures == expected.figures and results.scenarios["risk_neutral"].url == theirs.url
        assert "thiele-store" in results.scenarios["real_world"].url


@pytest.mark.parametrize("place", ["value/c/0/1", "results"])
def test_a_full_disk_is_named_and_the_rerun_is_exact(monkeypatch, place):
    run, opened = make_run(BLOCKS, life=POLICIES), Path.open

    def full(path, mode="r", *others, **options):
        if mode == "wb" and place in path.as_posix().partition("thiele-store")[2]:
            with opened(path, mode) as file:
                file.write(b"half")
            raise OSError(errno.ENOSPC, "No space left on device")
        return opened(path, mode, *others, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", full)
        with pytest.raises(thiele.ThieleError, match=r"No space left on device\. Free"):
            thiele.value(run, workers=1)
    assert len(ids()) == (place == "results") and not list(Path().rglob("*.partial"))
    assert thiele.value(run).figures == thiele.value(run, store="other").figures


def test_a_reader_and_a_clean_up_during_a_write(monkeypatch):
    def look():
        (set_id,) = Store.at("thiele-store").set_ids()
        with pytest.raises(thiele.InputError, match="still being written"):
            thiele.open_scenarios(set_id)
        return ids(), clean_store(unused=True, older_than_hours=0, delete=True)

    seen = during_writes(monkeypatch, look)
    assert thiele.verify_scenarios(generated(BLOCKS, workers=1).id) == []
    assert seen == [([], [])]


def test_a_chunk_that_vanishes_during_a_write_leaves_no_set(monkeypatch):
    during_writes(monkeypatch, lambda: next(Path().rglob("value/c/0/1/0")).unlink())
    with pytest.raises(thiele.ThieleError, match="is missing or cut short"):
        generated(BLOCKS, workers=1)
    assert ids() == []


def test_clean_up_takes_only_what_nothing_uses():
    store = Store.at("thiele-store")
    named, closed, unused, abandoned = (generated({"scenarios.seed": seed}).id for seed in range(4))
    name_scenarios(named, "base")
    close = publish_close(store, "company", DATE, fingerprint="a", sets=[closed], objects={"results.json": b"{}"})
    publish_close(store, "company", DATE, fingerprint="b", sets=[], objects={}, supersede=True)
    store.manifest_location(abandoned).remove()
    (store.location / "sets/notes.txt").create(b"a user's own")

    assert clean_store(unused=True) == []
    assert [removal.place for removal in clean_store(older_than_hours=0)] == [f"sets/{abandoned}"]
    assert "dry run" in invoke("scenarios", "clean", "--unused", "--older-than", 0).stdout
    assert len(store.set_ids()) == 4
    assert invoke("scenarios", "clean", "--unused", "--older-than", 0, "--delete").exit_code == 0
    assert set(store.set_ids()) == {named, closed} and unused not in ids()
    assert read_object(store, close, "results.json") == b"{}" and (store.location / "sets/notes.txt").exists()


def test_a_clean_up_and_a_run_give_way_to_each_other():
    store, first, second = Store.at("thiele-store"), generated().id, generated({"scenarios.seed": 2}).id
    removals = cleaning.find_removals(store, unused=True, older_than=0)
    name_scenarios(first, "since-the-dry-run")
    with lease(store, "use", [f"sets/{second}"]) as held:
        assert len(removals) == 2 and cleaning.remove(store, removals) == []
        os.utime(held.location.url, (0, time.time() - 3600))  # its holder has died
        assert {removal.reason for removal in clean_store(unused=True, older_than_hours=0)} == {
            "unused set",
            "expired lease",
        }
    with lease(store, "remove", [f"sets/{second}"]), pytest.raises(thiele.ThieleError, match="clean-up is removing"):
        publish_close(store, "company", DATE, fingerprint="", sets=[second], objects={})


def test_a_close_is_written_after_its_objects_and_never_changed(monkeypatch):
    store, create = Store.at("thiele-store"), location.Location.create

    def publish(fingerprint, sets=(), **options):
        objects = {"a/b.json": fingerprint.encode()}
        return publish_close(store, "eur/life", DATE, fingerprint=fingerprint, sets=sets, objects=objects, **options)

    with monkeypatch.context() as patch:
        patch.setattr(location.Location, "create", lambda at, *parts: 1 / 0 if "_v0" in at.url else create(at, *parts))
        with pytest.raises(ZeroDivisionError):
            publish("a")
    assert find_close(store, "eur/life", DATE) is None
    assert [removal.reason for removal in clean_store(older_than_hours=0, delete=True)] == ["abandoned write"]
    first = publish("a")
    assert publish("a") == first
    with pytest.raises(CloseExistsError):
        publish("b")
    with pytest.raises(thiele.InputError, match="has no scenario set"):
        publish("b", ["0" * 20], supersede=True)
    assert publish("b", supersede=True) == find_close(store, "eur/life", DATE)
    assert find_close(store, "eur/life", DATE, 1) == first
    (store.location / first.folder / "a/b.json").replace(b"c")
    with pytest.raises(thiele.ThieleError, match="not what was published"):
        read_object(store, first, "a/b.json")


def test_the_graph_stays_small_at_a_million_paths(monkeypatch):
    def measure(graph, *_, **__):
        raise InterruptedError(len(graph), len(pickle.dumps(graph)))

    monkeypatch.setattr(executor, "get", measure)
    with pytest.raises(InterruptedError) as caught:
        generated(
            {"scenarios.paths": 10**6, "scenarios.years": 60, "scenarios.steps_per_year": 12}, store="memory://big"
        )
    tasks, size = caught.value.args
    assert tasks <= 257 and size < 100_000


def test_a_filter_that_could_match_nothing_is_refused():
    found = generated()
    assert ids(model="Hull_White", date=DATE) == [found.id]
    for date in ("31.12.2025", "2025-1"):
        with pytest.raises(thiele.InputError, match="is not a date"):
            ids(date=date)


def test_a_set_with_changed_metadata_is_not_opened():
    found = generated()
    Path(found.url, "zarr.json").write_text("{")
    with pytest.raises(thiele.ThieleError, match="scenarios repair"):
        thiele.open_scenarios(found.id)
