import sys
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest

from benchmarks import __main__ as command
from benchmarks import environments, page, record
from benchmarks.catalogue import TABLES
from benchmarks.harness import Bench
from benchmarks.measurement import Failure, Measurement, Unavailable, require_agreement


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the command with the rows of made-up benchmarks, on a page and a record of its own."""
    places = (f"<!-- measured: {name} -->\n<!-- end -->" for name in ("machine", "chart", *TABLES))
    monkeypatch.setattr(page, "PAGE", tmp_path / "page.md")
    monkeypatch.setattr(record, "FILE", tmp_path / "record.json")
    monkeypatch.setattr(command.psutil, "cpu_percent", lambda seconds: 0)
    page.PAGE.write_text("\nProse.\n".join(places), encoding="utf-8")

    def run(*options, **benchmarks):
        for name, rows in benchmarks.items():
            monkeypatch.setitem(sys.modules, f"benchmarks.{name}", SimpleNamespace(measure=lambda _, rows=rows: rows))
        return command.main([*benchmarks, *options]), page.PAGE.read_text(encoding="utf-8")

    return run


def test_a_run_replaces_its_own_rows_and_says_which_targets_are_missed(run):
    run(life=[Measurement("Lives", 132.4, "s", at_most=180)], close=[Measurement("A close", 531, "s", at_most=600)])
    status, text = run(close=[Measurement("A close", 601, "s", at_most=600), Measurement("Gain", 2, "x", at_least=1.8)])
    assert status == 3 and "531" not in text and text.count("Prose.") == len(TABLES) + 1
    assert "| `life` | Lives | 132 s | at most 180 s: met |" in text
    assert "| `close` | A close | 601 s | at most 600 s: **missed** |\n|  | Gain | 2x | at least 1.8x: met |" in text


@pytest.mark.parametrize("option", ["--scale=0.5", "--processor-time"])
def test_a_trial_records_nothing(run, option):
    assert run(option, life=[Measurement("Lives", 1, "s")])[0] == 0
    assert not record.FILE.exists()


@pytest.mark.parametrize("theirs", [[1, 2.1], [1, np.nan], [1, 2, 2]])
def test_results_that_disagree_fail_and_record_nothing(run, theirs):
    def rows():
        yield Measurement("Ours", 1, "s")
        require_agreement("Reserves", [1, 2], theirs, relative=0.01)

    assert run(projection=rows())[0] == 1
    assert not record.FILE.exists()


def test_the_chart_s_bars_are_logarithmic(run, tmp_path):
    run(paths=[Measurement(f"Peer <{value}>", value, "ns", chart="Paths") for value in (2, 20, 200)])
    bars = ElementTree.parse(tmp_path / page.CHART).findall("{*}g/{*}rect")
    short, middle, long = (float(bar.get("width")) for bar in bars)
    assert short > 0 and long - middle == pytest.approx(middle - short, abs=0.2) and long > middle


def test_a_peer_without_its_python_cannot_be_run(tmp_path, monkeypatch):
    monkeypatch.setitem(environments.PEERS, "ancient", {"python": "1.0", "packages": ["ancient==1"]})
    with pytest.raises(Unavailable, match=r"needs Python 1\.0"):
        Bench(tmp_path).peer("ancient", "ancient.py")


def test_a_process_that_fails_gives_no_time(tmp_path):
    with pytest.raises(Failure, match="status 1:\nno luck"):
        Bench(tmp_path).python("-c", "raise SystemExit('no luck')")


def test_the_page_shows_the_recorded_measurements():
    text = page.PAGE.read_text(encoding="utf-8")
    assert all(f"<!-- measured: {table} -->" in text for table in TABLES)
    assert page.filled(text, record.read()) == text
