"""The command that writes docs/validation.md, and the page that is committed."""

import importlib
import math
import re

import pandas as pd
import pytest

from benchmarks.validation import __main__ as command
from benchmarks.validation.comparison import Comparison, Source, Verdict, computed, printed
from esg.sampling import Estimate
from tests.support import SHARED, needs_shared

PAPERS = {
    "Dahl (2005)": "dahl-2005",
    "Castellani et al. (2005)": "castellani-2005",
    "Nijman and Koijen (2005)": "nijman-koijen-2005",
    "MacKay and Wüthrich (2015)": "mackay-wuthrich-2015",
    "Alm and Lindskog (2015)": "alm-lindskog-2015",
}


def figures_beside(page):
    return pd.read_csv(page.with_suffix(".csv"), dtype={"theirs": str}, encoding="utf-8")


def rows_and_verdicts(page):
    cells = [line.split("|") for line in page.read_text(encoding="utf-8").splitlines() if line.startswith("|")]
    return [row[1:3] for row in cells]


def workbooks(rates, qb):
    folder = SHARED / "data/eiopa"
    return [str(folder / f"EIOPA_RFR_{rates}_Term_Structures.xlsx"), str(folder / f"EIOPA_RFR_{qb}_Qb_SW.xlsx")]


@pytest.mark.parametrize(
    ("text", "ours", "verdict"),
    [
        ("1.20", 1.204, Verdict.AGREES),
        ("1.200", 1.204, Verdict.CLOSE),
        ("1.200", 1.189, Verdict.NOT_REPRODUCED),
        ("1.200", Estimate(1.189, 0.003), Verdict.AGREES),
        ("1.200", math.nan, Verdict.NOT_REPRODUCED),
    ],
)
def test_the_verdict_follows_from_digits_errors_and_band(text, ours, verdict):
    assert Comparison("Table", printed(["exact", "other"], f"7 {text}", [7, ours]), band=0.01).verdict == verdict


def test_a_source_with_fewer_paths_has_a_larger_error():
    (pair,) = printed(["figure"], "1.0", [Estimate(1, 0.1)], paths_ratio=3)
    assert pair.allowed == pytest.approx(0.05 + 4 * 0.2)


@pytest.mark.parametrize(
    ("ours", "expected", "status"),
    [(1.0, Verdict.AGREES, 0), (1.1, Verdict.AGREES, 1), (1.1, Verdict.WRONG, 0), (1.0, Verdict.WRONG, 1)],
)
def test_an_unexpected_verdict_fails_the_command_and_is_on_the_page(ours, expected, status, monkeypatch, tmp_path):
    comparison = Comparison("Table 1", computed(["figure"], [1.0], [ours], absolute=0.01), expected)
    monkeypatch.setattr(command, "SOURCES", ())
    monkeypatch.setattr(command, "compare", lambda _: [Source("A", "B", "C", "D", [comparison], "E")])
    assert command.main(["--out", "page.md"]) == status
    assert ("UNEXPECTED" in (tmp_path / "page.md").read_text(encoding="utf-8")) == bool(status)


@pytest.mark.parametrize("name", [name for name in command.SOURCES if name != "lifelib"])
def test_the_set_up_that_is_shared_with_the_tests_can_be_imported(name):
    assert callable(importlib.import_module(f"benchmarks.validation.{name}").compare)


@needs_shared
@pytest.mark.parametrize("source", PAPERS)
def test_each_typed_figure_stands_in_its_paper(source):
    text = (SHARED / f"papers/{PAPERS[source]}.txt").read_text(encoding="utf-8")
    # One of the reports writes 1971.63 as 1.971,63.
    text += re.sub(r"(?:(\d)\.)?(\d+),(?:\\!| )?(\d\d)\b", r"\1\2.\3", text)
    figures = figures_beside(command.PAGE).query("source == @source")
    typed = set(figures["theirs"][~figures["comparison"].str.startswith("Evidence")])
    assert typed and typed - set(re.findall(r"-?\d+(?:\.\d+)?", text)) == set()


@pytest.mark.slow
def test_the_verdicts_hold_and_the_committed_page_is_current(tmp_path):
    pytest.importorskip("lifelib", reason="lifelib is not installed")
    page = tmp_path / "validation.md"
    assert command.main(["--out", str(page)]) == 0
    stale = "Run python -m benchmarks.validation, and commit what it writes."
    assert rows_and_verdicts(page) == rows_and_verdicts(command.PAGE), stale
    # A figure that differs from its source could drift without changing its verdict.
    both = figures_beside(page).merge(figures_beside(command.PAGE), on=["source", "comparison", "figure"])
    assert both[(both["ours_x"] - both["ours_y"]).abs() > 2 * both["allowed_y"]].empty, stale


@needs_shared
@pytest.mark.slow
def test_a_whole_workbook(capsys):
    assert command.main(["--eiopa", *workbooks("20260630", "20260630")]) == 0
    assert capsys.readouterr().out.count("| agrees | 300 of 300 |") == 41


@needs_shared
@pytest.mark.parametrize(("qb", "message"), [("20251130", "the same month"), ("19990101", "19990101")])
def test_workbooks_that_do_not_belong_together_are_refused(qb, message, capsys):
    assert command.main(["--eiopa", *workbooks("20251231", qb)]) == 2
    assert message in capsys.readouterr().err
