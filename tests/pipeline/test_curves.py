"""Curves from the run file, against EIOPA's publications and QuantLib."""

import datetime
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import storage.eiopa
import thiele
from esg.curves import CURVES
from esg.curves.instruments import zero_rates
from esg.curves.smith_wilson import SmithWilsonMethod
from pipeline.inputs.curves import CurveSettings
from pipeline.inputs.files import Files
from storage.tables.reading import read_sheet
from tests.support import SHARED, checked, faults_of, make_run, needs_shared, reference

EIOPA = SHARED / "data/eiopa"
ROUNDING = 5.01e-6
YEARS = np.arange(1.0, 151)
SWAPS = {1: 0.021, 2: 0.0225, 3: 0.024, 5: 0.0255, 7: 0.027, 10: 0.029, 15: 0.031, 20: 0.032, 30: 0.0315}
SMITH_WILSON = {"ultimate_forward_rate": 0.033}


def risk_free(date=None, **settings):
    return CurveSettings.parse(settings).risk_free("curve", Files(Path.cwd()), date)


def table(maturities, **quotes):
    pd.DataFrame({"maturity": list(maturities), **{k: list(v) for k, v in quotes.items()}}).to_csv("q.csv", index=False)
    return "q.csv"


def workbooks(month):
    return {
        "file": str(EIOPA / f"EIOPA_RFR_{month}_Term_Structures.xlsx"),
        "qb": str(EIOPA / f"EIOPA_RFR_{month}_Qb_SW.xlsx"),
    }


def assert_rates(curve, maturities, expected, tolerance=ROUNDING):
    assert zero_rates(curve, maturities) == pytest.approx(expected, abs=tolerance)


@needs_shared
@pytest.mark.parametrize(
    ("month", "count"), [("20201231", 53), ("20221231", 53), ("20251130", 41), ("20251231", 41), ("20260630", 41)]
)
def test_every_published_curve_follows_from_its_qb(month, count, monkeypatch):
    monkeypatch.setattr(storage.eiopa, "read_sheet", cache(read_sheet))
    files = workbooks(month)
    basic, adjusted = (
        pd.read_excel(files["file"], f"RFR_spot_{v}_VA", header=1, engine="calamine") for v in ("no", "with")
    )
    names = [name for name in basic.columns[2:] if not name.startswith("Unnamed")]
    assert len(names) == count
    for name in names:
        found = risk_free(**files, name=name, volatility_adjustment=True)
        assert_rates(found.basic, YEARS, basic[name][8:158].tolist())
        assert_rates(found.curve, YEARS, adjusted[name][8:158].tolist())


@needs_shared
@pytest.mark.parametrize("month", ["20201231", "20221231", "20251130", "20251231", "20260630"])
def test_the_adjusted_euro_curve_and_its_alpha_follow_from_the_basic_one(month):
    found = risk_free(**workbooks(month), name="Euro", volatility_adjustment=True)
    assert (found.last_liquid_point, found.convergence_point, found.credit_risk_adjustment) == (20, 60, 0.001)
    method = SmithWilsonMethod(ultimate_forward_rate=found.ultimate_forward_rate)
    rebuilt = method.adjusted(found.basic, found.volatility_adjustment)
    assert rebuilt.alpha == found.alpha
    assert_rates(rebuilt, YEARS, zero_rates(found.curve, YEARS), 1e-9)


@needs_shared
def test_another_month_s_qb_is_refused():
    curve = workbooks("20251231") | {"qb": workbooks("20251130")["qb"], "name": "Euro", "volatility_adjustment": False}
    assert "Use the file of the same month" in faults_of(make_run({"curve": curve}))[0]


@needs_shared
@pytest.mark.parametrize(("variant", "adjusted", "rate"), [("no_VA", False, 0.03092), ("VA", True, 0.03282)])
def test_csv_exports(variant, adjusted, rate):
    export = {"file": str(EIOPA / f"csv-2022-12-31/Curves_{variant}.csv"), "name": "Euro"}
    assert_rates(risk_free(**export, volatility_adjustment=adjusted).curve, 10, rate, 1e-14)
    exact = risk_free(**export, volatility_adjustment=adjusted, qb=str(EIOPA / f"csv-2022-12-31/Param_{variant}.csv"))
    workbook = risk_free(**workbooks("20221231"), name="Euro", volatility_adjustment=adjusted)
    assert_rates(exact.curve, YEARS / 3, zero_rates(workbook.curve, YEARS / 3), 1e-9)
    assert "file's name says" in faults_of(make_run({"curve": export | {"volatility_adjustment": not adjusted}}))[0]


@needs_shared
def test_smith_wilson_from_swaps():
    case, with_va = (reference("solvency-ii", f"sw-eur-2025-12-31-{name}") for name in ("from-swaps", "va-from-swaps"))
    file = table(case["inputs"]["tenors"], swap_rate=case["inputs"]["par_rates"])
    found = risk_free(file=file, credit_risk_adjustment=0.001, smith_wilson=SMITH_WILSON, volatility_adjustment=0.0014)
    for curve, published in ((found.basic, case["published"]), (found.curve, with_va["published"])):
        assert curve.alpha == published["alpha"]
        assert_rates(curve, published["maturity"], published["spot"])


@needs_shared
def test_smith_wilson_from_zero_rates():
    case = reference("solvency-ii", "sw-eur-2025-11-30-from-rounded-spots")
    curve = risk_free(file=table(range(1, 21), rate=case["inputs"]["zero_rates"]), smith_wilson=SMITH_WILSON).curve
    assert_rates(curve, case["published"]["maturity"], case["recomputed"]["spot"], 1e-8)


def smoothed(inputs, **quotes):
    smoothing = {"first_smoothing_point": 20, "ultimate_forward_rate": 0.033, "weights": inputs["llfr_weights"]}
    file = table(inputs["tenors"], **quotes)
    return risk_free(file=file, credit_risk_adjustment=0.001, smoothing=smoothing, volatility_adjustment=inputs["va"])


@needs_shared
def test_the_extrapolation_of_2027():
    case = reference("solvency-ii", "extrapolation-2027-example")
    found, published = smoothed(case["inputs"], swap_rate=case["inputs"]["par_rates"]), case["published"]
    assert found.basic.last_liquid_forward_rate == pytest.approx(published["llfr_cc"], abs=1e-10)
    assert_rates(found.basic, published["maturity"], published["spot"])
    assert_rates(found.curve, published["va_maturity"], published["va_spot"])
    assert_rates(found.curve, published["va_maturity"], case["recomputed"]["va_spot"], 1e-8)


@needs_shared
@pytest.mark.parametrize(("direction", "sign"), [("up", 1), ("down", -1)])
def test_shocked_rates_are_extrapolated_again(direction, sign):
    case = reference("solvency-ii", "shocked-curves-2027-example")
    shocks, published = reference("solvency-ii", "interest-shocks-2027")["published"], case["published"]
    found = smoothed(case["inputs"], rate=case["inputs"]["zero_rates"])
    rates = found.liquid.rates
    shocked = found.liquid.with_rates(rates + sign * (rates * shocks[f"s_{direction}"] + shocks[f"b_{direction}"]))
    for name, adjustment in ((direction, 0.0), (f"{direction}_va", found.volatility_adjustment)):
        assert_rates(
            found.smoothing.extrapolate(shocked, adjustment, sign * 0.0015), published["maturity"], published[name]
        )


@needs_shared
def test_a_workbook_smoothed_by_the_new_rule_is_called_an_approximation():
    smoothing = {"first_smoothing_point": 20, "ultimate_forward_rate": 0.033}
    curve = {"file": workbooks("20251231")["file"], "name": "Euro", "volatility_adjustment": False}
    run = checked(make_run({"curve": curve | {"smoothing": smoothing, "liquid_tenors": [*range(1, 14), 15, 20]}}))
    assert "approximated" in run.files.records["curve"].summary
    assert_rates(run.scenarios.definitions["risk_neutral"].economy.curve, [10, 20], [0.02863, 0.03209], 1e-12)


@pytest.mark.parametrize("coupons", [1, 2])
def test_the_bootstrap_agrees_with_quantlib(coupons):
    today, basis = ql.Date(15, 1, 2026), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    helpers = []
    for years, rate in SWAPS.items():
        schedule = ql.MakeSchedule(today, today + ql.Period(years, ql.Years), ql.Period(12 // coupons, ql.Months))
        helpers.append(ql.FixedRateBondHelper(ql.makeQuoteHandle(100), 0, 100, schedule, [rate], basis, ql.Unadjusted))
    theirs = ql.PiecewiseLogLinearDiscount(today, helpers, basis)
    ours = risk_free(file=table(SWAPS, swap_rate=SWAPS.values()), coupons_per_year=coupons).curve
    times = np.linspace(0, 30, 77)
    assert ours.discount(times) == pytest.approx([theirs.discount(time) for time in times], abs=1e-10)


@pytest.mark.parametrize("seed", range(5))
def test_smith_wilson_reprices_its_swaps_and_converges(seed):
    rates = np.random.default_rng(seed).normal(0.002, 0.002, len(SWAPS)).cumsum() + 0.01 * (seed - 1)
    curve = risk_free(file=table(SWAPS, swap_rate=rates), coupons_per_year=2, smith_wilson=SMITH_WILSON).curve
    for years, rate in zip(SWAPS, rates, strict=True):
        assert rate / 2 * curve.discount(np.arange(1, 2 * years + 1) / 2).sum() + curve.discount(
            years
        ) == pytest.approx(1, abs=1e-10)
    forward = np.log(curve.discount(69.999) / curve.discount(70.001)) / 0.002
    assert abs(forward - np.log(1.033)) <= 1.0001e-4
    assert CURVES.parse(CURVES.dump(curve)) == curve


def test_svensson_agrees_with_the_usual_formula_and_is_recovered_by_the_fit():
    given = {"level": 0.04, "slope": -0.02, "curvature": -0.03, "second_curvature": 0.02}
    curve = risk_free(svensson=given | {"time_scale": 1.5, "second_time_scale": 9}).curve
    times = np.array([0.25, 0.5, *range(1, 31)])
    (first, x), (second, y) = (((1 - np.exp(-times / scale)) * scale / times, times / scale) for scale in (1.5, 9))
    rates = 0.04 - 0.02 * first - 0.03 * (first - np.exp(-x)) + 0.02 * (second - np.exp(-y))
    assert curve.discount(times) == pytest.approx(np.exp(-rates * times), rel=1e-13)
    fitted = risk_free(file=table(times, rate=rates), compounding="continuous", fit="svensson").curve
    assert fitted.model_dump(exclude={"form"}) == pytest.approx(curve.model_dump(exclude={"form"}), rel=1e-4)


def test_a_nelson_siegel_fit_recovers_its_parameters():
    curve = risk_free(nelson_siegel={"level": 0.045, "slope": -0.02, "curvature": -0.023, "time_scale": 2}).curve
    fitted = risk_free(file=table(SWAPS, price=curve.discount(list(SWAPS))), fit="nelson-siegel").curve
    assert fitted.model_dump(exclude={"form"}) == pytest.approx(curve.model_dump(exclude={"form"}), rel=1e-5)


@needs_shared
@pytest.mark.parametrize(
    ("file", "date", "keys", "rate"),
    [
        ("marketdata.csv", "2025-02-10", "IR_SWAP/RATE/EUR/ESTER/2D/1D/*", 0.02179590),
        ("market_20160205.txt", "2016-02-05", "IR_SWAP/RATE/EUR/2D/6M/*", 0.006948),
    ],
)
def test_swaps_from_market_quotes(file, date, keys, rate):
    curve = risk_free(datetime.date.fromisoformat(date), file=str(SHARED / "data/market" / file), quotes=keys).curve
    assert (1 - curve.discount(10)) / curve.discount(np.arange(1, 11)).sum() == pytest.approx(rate, abs=1e-13)


@needs_shared
def test_a_curve_under_other_names():
    file = str(SHARED / "data/model-points/BasicTerm_ME/disc_rate_ann.xlsx")
    rates = pd.read_excel(file, engine="calamine")["zero_spot"]
    assert_rates(
        risk_free(file=file, columns={"maturity": "year", "rate": "zero_spot"}).curve, YEARS, rates[1:].tolist(), 1e-14
    )


@pytest.mark.parametrize(
    "method", [{"smith_wilson": SMITH_WILSON}, {"smoothing": SMITH_WILSON | {"first_smoothing_point": 30}}]
)
def test_a_stored_set_values_on_the_extrapolated_curve(method):
    curve = {"file": table(SWAPS, swap_rate=SWAPS.values()), **method}
    immortal = {"life_tables.base": {"file": pd.DataFrame({"age": range(100), "qx": 0.0})}}
    run = make_run({"curve": curve, **immortal}, life=[{"age": 30, "term": 45, "endowment": 1}])
    figures = thiele.value(run, only="reserves", store="store").figures
    reserve = next(f.value for f in figures if (f.book, f.figure) == ("life", "reserve"))
    assert reserve == pytest.approx(risk_free(**curve).curve.discount(45), rel=1e-9)


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("maturity,rate\n1,3.2\n", {}, 'units = { rate = "percent" }'),
        ("date,maturity,rate\n2025-11-30,1,0.03\n", {}, "the valuation date is 2025-12-31"),
        ("maturity,rate\n29,0.03\n30,0.003\n", {}, "the forward rate up to 30 years"),
        ("maturity,rate\n1,0.03\n", {"coupons_per_year": 2}, "does not apply to a column rate"),
        ("maturity,rate\n1,0.03\n", {"volatility_adjustment": 0.001}, "Add smith_wilson or smoothing"),
        ("maturity,rate\n1,0.03\n", {"smith_wilson": SMITH_WILSON, "volatility_adjustment": 14}, "14 bp is 0.0014"),
        ("maturity,rate\n1,0.03\n", {"fit": "svensson"}, "needs 6 maturities"),
        ("maturity,swap_rate\n30,0.03\n31,0.3\n", {}, "no forward rate"),
        ("maturity,rate\n10,0.1\n20,0.15\n", {"smith_wilson": SMITH_WILSON | {"alpha": 0.05}}, "prices below zero"),
        ("maturity,rate\n1,0.03\n2,0.03\n", {"smoothing": SMITH_WILSON | {"first_smoothing_point": 1}}, "weights"),
    ],
)
def test_faulty_curves(text, settings, message):
    Path("curve.csv").write_text(text)
    assert message in faults_of(make_run({"curve": {"file": "curve.csv", **settings}}))[0]
