import itertools
import os
import threading
from pathlib import Path

import pytest

import thiele
from storage.store import Store
from tests.support import command, invoke
from tests.system.servers import KEY, SECRET
from thiele.sets import clean_store, copy_scenarios, name_scenarios, repair_scenarios

pytestmark = pytest.mark.slow
SMALL = {"scenarios.paths": 600}


def test_s3_works_like_a_folder_and_credentials_go_nowhere(run, undisturbed, s3):
    done = command("value", run, "--store", s3.url, "--json")
    assert done.returncode == 0, done.stderr
    results = thiele.value(run, store=s3.url)
    assert results.figures == undisturbed.figures
    set_id = results.scenarios["risk_neutral"].id
    assert thiele.open_scenarios(set_id, store=s3.url).equals(undisturbed.scenarios["risk_neutral"].open())

    store = Store.at(s3.url)
    saved = [path.read_bytes() for path in Path("thiele-results").rglob("*") if path.is_file()]
    stored = [(store.location / name).read() for name in store.location.objects() if "/value/c/" not in name]
    for content in (done.stdout.encode(), done.stderr.encode(), *saved, *stored):
        assert SECRET.encode() not in content and KEY.encode() not in content

    store.open(set_id).cube.chunk(1, "cash").replace(b"short")
    assert invoke("scenarios", "verify", set_id, "--store", s3.url).exit_code == 1
    assert len(repair_scenarios(set_id, store=s3.url)) == 1
    assert copy_scenarios(set_id, "home", store=s3.url).open().equals(undisturbed.scenarios["risk_neutral"].open())


def test_a_team_with_read_only_access_values_on_the_store(run, undisturbed, s3):
    set_id = copy_scenarios(undisturbed.scenarios["risk_neutral"].id, s3.url, store="undisturbed", name="eur/base").id
    before = Store.at(s3.url).location.objects()
    s3.fault = lambda method, _: method not in ("GET", "HEAD") and 403
    for options in (
        {"store": s3.url, "overrides": {"scenarios.id": "eur/base"}},
        {"store": "own", "overrides": {"scenarios.store": s3.url}},
    ):
        results = thiele.value(run, **options)
        assert results.figures == undisturbed.figures
        assert results.scenarios["risk_neutral"].url.startswith(s3.url)
        assert Path(results.scenarios["real_world"].url).is_dir()
    with pytest.raises(thiele.ThieleError, match="Check your credentials and rights") as caught:
        name_scenarios(set_id, "mine", store=s3.url)
    assert SECRET not in str(caught.value) and KEY not in str(caught.value)
    assert Store.at(s3.url).location.objects() == before


def test_500_503_and_lost_answers_are_ridden_out(run, s3):
    statuses, given = itertools.cycle([*[0] * 6, 500, *[0] * 5, 503, 503, *[0] * 5, -500]), []
    s3.fault = lambda *_: given.append(next(statuses)) or given[-1]
    results = thiele.value(run, store=s3.url, overrides=SMALL, only="reserves")
    assert results.figures == thiele.value(run, overrides=SMALL, only="reserves").figures
    assert min(given.count(status) for status in (500, 503, -500)) >= 3
    assert name_scenarios(results.scenarios["risk_neutral"].id, "base", store=s3.url).version == 1
    assert thiele.verify_scenarios("base", store=s3.url) == []


def test_s3_goes_away_for_a_while(run, undisturbed, s3):
    reached = threading.Event()

    def outage():
        reached.wait(120)
        s3.stop()
        threading.Event().wait(3)
        s3.start()

    s3.fault = lambda method, path: reached.set() if method == "PUT" and "/value/c/0/2/" in path else None
    thread = threading.Thread(target=outage)
    thread.start()
    try:
        assert thiele.value(run, store=s3.url).figures == undisturbed.figures
        assert reached.is_set() and not thread.is_alive()
    finally:
        reached.set()
        thread.join()


def test_s3_stays_down_and_the_rerun_is_exact(run, undisturbed, s3):
    down = []
    s3.fault = lambda method, path: (down.append(path) if "/value/c/0/3/" in path else None) or (down and 503)
    done = command("value", run, "--store", s3.url, env=os.environ | {"THIELE_STORE_PATIENCE": "0.5"})
    assert done.returncode == 1 and "The store failed for" in done.stderr
    assert not any(text in done.stderr for text in ("Traceback", SECRET, KEY))
    s3.fault = None
    assert thiele.list_scenarios(store=s3.url) == []
    assert thiele.value(run, store=s3.url).figures == undisturbed.figures


def test_listings_of_more_than_a_thousand_objects(run, s3):
    from moto.core import DEFAULT_ACCOUNT_ID
    from moto.s3.models import s3_backends

    real = thiele.generate(run, store=s3.url, overrides=SMALL).scenarios
    backend, bucket = s3_backends[DEFAULT_ACCOUNT_ID]["aws"], s3.url.split("/")[2]
    for number in range(1100):  # these sort before the real sets, which are thus not on the first page
        backend.put_object(bucket, f"team/sets/{number:020x}/cube.zarr/zarr.json", b"{}")
        backend.put_object(bucket, f"team/results/{0:020x}/life.zarr/value/c/0/{number}/0", b"1")
    store = Store.at(s3.url)
    assert len(store.set_ids()) == 1102
    assert {found.id for found in thiele.list_scenarios(store=s3.url)} == {found.id for found in real.values()}
    removals = clean_store(store=s3.url, older_than_hours=0)
    assert len(removals) == 1101 and removals[0].bytes == 1100
    store.result_folder(f"{0:020x}").remove()
    assert (store.location / "results").objects() == {}
