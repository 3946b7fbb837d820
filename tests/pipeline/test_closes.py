"""Gates, publication and what can be done with a published close."""

import datetime
import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import thiele
from pipeline.closing.months import last_month_end, month_ends
from pipeline.stages import valuation
from storage.closes import CloseExistsError
from tests.closes import DECEMBER, NOVEMBER, POLICIES, as_expected, closed, company, moved, write
from tests.support import checked, faults_of, invoke, write_toml
from thiele.closes import diff_closes, list_closes, open_close, reproduce_close
from thiele.scheduling import backfill, schedule


def failed(results):
    return {gate.name: gate.detail for gate in results.gates if not gate.passed}


def test_control_totals_stop_the_close_before_any_computing():
    totals = {"rows": 3, "count": 150, "endowment": 3001}
    results = closed(company(NOVEMBER, {"gates.control_totals.life": totals}), out="out")
    assert failed(results) == {"control_totals": "life has endowment 3,000, and should have 3,001."}
    assert not results.passed
    assert results.figures == ()
    assert list_closes() == []
    assert "is not published" in Path("out/report.html").read_text(encoding="utf-8")
    assert closed(company(NOVEMBER, {"gates.control_totals.life": totals | {"endowment": 3000}})).close


def test_a_file_in_other_units_fails_the_data_gate():
    closed(company(NOVEMBER))
    in_cents = [POLICIES[0] | {"premium": 24000}, *POLICIES[1:]]
    results = closed(company(DECEMBER, {"gates.data_change": 0.25}, in_cents))
    assert "premium of life from 240 to 24,000" in failed(results)["data_change"]


def test_limits_on_the_scenarios_and_the_sampling_error():
    assert list(failed(closed(company(NOVEMBER, {"gates.martingale_error": 1e-6})))) == ["martingale_error"]
    row = {"policy_id": 1, "life_table": "base", "age": 50, "term": 4, "premium_type": "single", "sum_insured": 100}
    policies = write("savings.csv", [row | {"technical_rate": 0.02, "participation": 0.9}])
    book = {"kind": "with-profit", "policies": policies, "fund": {"cash": 100}}
    run = company(NOVEMBER, {"books.savings": book, "gates.sampling_error": 1e-6}, None)
    assert list(failed(closed(run))) == ["sampling_error"]


def test_a_poor_fit_fails_the_calibration_gate():
    quotes = [{"expiry": e, "tenor": 2, "normal_volatility": v} for e, v in ((1, 0.004), (2, 0.012), (3, 0.004))]
    rates = {"model": "hull-white", "mean_reversion": 0.1, "calibrate": {"swaptions": write("swaptions.csv", quotes)}}
    assert list(failed(closed(company(NOVEMBER, {"scenarios.rates": rates})))) == ["calibration_error_rates"]
    assert closed(company(NOVEMBER, {"scenarios.rates": rates, "gates.calibration_error": 0.005})).close
    assert reproduce_close(NOVEMBER).same_figures


def test_an_override_needs_a_reason_and_is_recorded(monkeypatch):
    monkeypatch.setenv("THIELE_USER", "ada")
    run = company(NOVEMBER, {"gates.control_totals.life.rows": 4})
    refused = invoke("close", write_toml(run), "--override-gate", "control_totals")
    assert (refused.exit_code, "an override needs a reason" in refused.stderr) == (2, True)
    assert closed(run, gate_overrides={"sampling_error": "Another gate"}).close is None
    results = closed(run, gate_overrides={"control_totals": "One was cancelled", "sampling_error": "Not needed"})
    assert results.passed
    published = open_close(results.close)
    assert (published.published_by, published.gate_overrides) == ("ada", {"control_totals": "One was cancelled"})
    assert b"overridden by ada: One was cancelled" in published.read("report.html")
    assert "OVERRIDDEN (One was cancelled)" in invoke("closes", "show", NOVEMBER).stdout


def test_a_rerun_computes_and_publishes_nothing(monkeypatch):
    closed(company(NOVEMBER))
    run = company(DECEMBER, {"curve.flat": 0.02})
    first = closed(run)
    kept = {path for path in Path("thiele-store").rglob("*") if path.is_file() and "leases" not in path.parts}
    monkeypatch.setattr("pipeline.executor.Executor.fold", None)
    again = closed(run)
    assert (again.close, again.figures) == ("company/2025-12-31@1", first.figures)
    assert kept == {path for path in Path("thiele-store").rglob("*") if path.is_file() and "leases" not in path.parts}


def test_only_the_changed_book_is_valued_again(monkeypatch):
    run = company(NOVEMBER)
    run["books"]["second"] = dict(run["books"]["life"])
    closed(run)
    valued, value_book = [], valuation.value_book
    monkeypatch.setattr(valuation, "value_book", lambda book, on: valued.append(book.name) or value_book(book, on))
    run["books"]["second"]["expenses"] = {"per_policy": 5}
    closed(run, correction="Expenses were left out")
    assert valued == ["second"]


def test_a_correction_is_a_new_version_and_leaves_the_first():
    opening = closed(company(NOVEMBER)).figure("reserve").value
    corrected = company(NOVEMBER, {"curve.flat": 0.02})
    with pytest.raises(CloseExistsError, match="--correction"):
        closed(corrected)
    results = closed(corrected, correction="Wrong curve")
    assert [(close.version, close.correction) for close in list_closes()] == [(1, ""), (2, "Wrong curve")]
    assert open_close("company/2025-11-30@1").figure("reserve").value == opening
    difference = diff_closes("2025-11-30@1", "2025-11-30")
    assert difference.settings == {"curve.flat": ("0.03", "0.02")}
    assert (difference.inputs, list(difference.scenarios)) == ({}, ["risk_neutral"])
    assert difference.figures[0]["change"] == results.figure("reserve").value - opening
    assert "curve.flat" in difference._repr_html_() and "Wrong curve" in list_closes()._repr_html_()
    assert open_close(NOVEMBER).notes == results.notes
    assert "curve.flat" in invoke("closes", "diff", "2025-11-30@1", "2025-11-30@2").stdout
    assert open_close(closed(company(DECEMBER)).close).previous == "company/2025-11-30@2"


def test_a_close_is_reproduced_without_its_files_and_against_its_own_predecessor():
    closed(company(NOVEMBER))
    closed(write_toml(company(DECEMBER, {"curve.flat": 0.02}, as_expected(POLICIES))))
    closed(company(NOVEMBER, {"curve.flat": 0.04}), correction="Later")
    for name in ("life.csv", "run.toml"):
        Path(name).unlink()
    done = invoke("closes", "reproduce", DECEMBER, "--json")
    comparison = json.loads(done.stdout)
    assert (done.exit_code, comparison["figures"], comparison["scenarios"]) == (0, [], {})
    assert comparison["compared"] == len(open_close(DECEMBER).figures) > 24
    shown = json.loads(invoke("closes", "show", DECEMBER, "--json", "--out", "copy").stdout)
    assert (shown["previous"], shown["settings"]["curve"]) == ("company/2025-11-30@1", {"flat": 0.02})
    assert Path("copy/inputs", shown["inputs"][-1]["sha256"]).read_text().startswith("policy_id")


def test_reproducing_really_computes(monkeypatch):
    closed(company(NOVEMBER))
    monkeypatch.setattr("esg.curves.basic.Flat.log_discount", lambda _, times: -0.031 * times)
    done = invoke("closes", "reproduce", NOVEMBER)
    assert (done.exit_code, "reserve" in done.stdout) == (1, True)


def test_a_close_on_a_named_set_is_reproduced_after_the_name_has_moved():
    def name(rate):
        set_id = thiele.generate(company(NOVEMBER, {"curve.flat": rate})).scenarios["risk_neutral"].id
        thiele.name_scenarios(set_id, "base")

    name(0.03)
    run = {key: table for key, table in company(NOVEMBER).items() if key != "curve"}
    closed(run | {"scenarios": {"id": "base"}})
    name(0.01)
    assert reproduce_close(NOVEMBER).same_figures


def test_a_changed_input_in_the_store_is_noticed():
    closed(company(NOVEMBER))
    next(Path("thiele-store/closes/_objects").glob("*/inputs/*")).write_text("policy_id\n")
    done = invoke("closes", "reproduce", NOVEMBER)
    assert (done.exit_code, "is not what was published" in done.stderr) == (1, True)


@pytest.mark.slow
def test_a_product_is_never_run_from_the_store():
    run = thiele.init("own", example="own-product")
    run.write_text(run.read_text() + "\n[gates]\nsampling_error = 1\nunexplained_movement = 1\n")
    date = checked(run).valuation_date
    closed(run)
    with pytest.raises(thiele.InputError, match="never run from a store"):
        reproduce_close(str(date))
    assert reproduce_close(str(date), products="own").same_figures
    product = Path("own/withdrawals.py")
    product.write_text(product.read_text() + "    pay.extra = 1.0\n")
    with pytest.raises(thiele.InputError, match="not the file that the close used"):
        reproduce_close(str(date), products="own")
    run.write_text(run.read_text().replace(str(date), "2026-01-31"))
    assert list(moved(closed(run))) == ["model_changes"]


def test_faults_in_the_tables_are_found_by_check():
    overrides = {"close": {"name": "Our Company", "previous": DECEMBER}}
    overrides["gates.control_totals"] = {"lfie": {"rows": 1}, "life": {"premiums": 1}}
    faults = faults_of(company(NOVEMBER, overrides))
    keys = ["close.name", "close.previous", "gates.control_totals.lfie", "gates.control_totals.life.premiums"]
    assert [fault.partition(":")[0] for fault in faults] == keys


@pytest.mark.parametrize("reference", ["2025-02-30", "../x/2025-11-30", "2025-11-30@9", "last"])
def test_an_unknown_close_is_bad_input(reference):
    assert invoke("closes", "show", reference).exit_code == 2


def test_a_backfill_checks_every_month_first():
    run = company(NOVEMBER)
    run["books"]["life"]["policies"] = "life-{date:%Y%m}.csv"
    Path("life.csv").rename("life-202511.csv")
    with pytest.raises(thiele.InputError) as caught:
        backfill(run, "2025-11", "2026-01")
    assert [fault.file for fault in caught.value.faults] == ["life-202512.csv", "life-202601.csv"]
    assert not Path("thiele-store").exists()


def test_a_schedule_needs_a_dated_file():
    with pytest.raises(thiele.InputError, match="no file name has a date"):
        schedule(write_toml(company(NOVEMBER)))


@given(st.dates(datetime.date(2000, 1, 1), datetime.date(2090, 1, 1)), st.integers(0, 800))
def test_month_ends_follow_each_other(first, days):
    ends = month_ends(first, first + datetime.timedelta(days))
    assert (ends[0].year, ends[0].month) == (first.year, first.month)
    assert [last_month_end(end) for end in ends[1:]] == ends[:-1]
    assert all((end + datetime.timedelta(1)).day == 1 for end in ends)
