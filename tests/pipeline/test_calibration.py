"""Calibration from the run file: quotes in each layout, histories, the stored fit, and faults."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import thiele
from esg.calibration.rates import RatesCalibration
from esg.simulation import simulate
from pipeline.calibration.histories import zero_rates_from_par
from tests.support import EQUITY, checked, faults_of, invoke, make_run, write_toml
from thiele.runs import calibrate

SPEED, VOLATILITY, RATE = 0.04, 0.009, 0.03
EXPIRIES, TENORS = (1, 2, 5), (2, 5, 10)


def normal_volatility(expiry, tenor):
    """Of Hull-White, from QuantLib's bond options by Jamshidian's decomposition."""
    from scipy.optimize import brentq

    curve = ql.FlatForward(0, ql.NullCalendar(), math.log1p(RATE), ql.Actual365Fixed())
    model = ql.HullWhite(ql.YieldTermStructureHandle(curve), SPEED, VOLATILITY)
    coupons = {float(expiry + year): RATE + (year == tenor) for year in range(1, tenor + 1)}
    rate = brentq(lambda r: sum(c * model.discountBond(expiry, t, r) for t, c in coupons.items()) - 1, -1, 1)
    price = sum(
        c * model.discountBondOption(ql.Option.Put, model.discountBond(expiry, t, rate), expiry, t)
        for t, c in coupons.items()
    )
    return price / sum((1 + RATE) ** -t for t in coupons) / math.sqrt(expiry / (2 * math.pi))


@pytest.fixture
def quotes():
    table = pd.DataFrame([(e, t, normal_volatility(e, t)) for e in EXPIRIES for t in TENORS])
    table.columns = ["expiry", "tenor", "normal_volatility"]
    table.to_csv("swaptions.csv", index=False)
    return table


def run_of(swaptions="swaptions.csv", others=None, **fit):
    rates = {"model": "hull-white", "calibrate": {"swaptions": swaptions, **fit}}
    return make_run({"curve": {"flat": RATE}, "scenarios.rates": rates, **(others or {})})


def parameters(results, figure="rates"):
    return {f.labels["parameter"]: f.value for f in results.figures if f.figure == figure}


def write_keyed(quotes, date="2025-12-31", kind="NVOL", scale=1):
    lines = [f"{date},SWAPTION/RATE_{kind}/EUR/{e}Y/{t}Y/ATM,{v * scale!r}\n" for e, t, v in quotes.itertuples(False)]
    Path("market.csv").write_text("".join(lines))
    return {"file": "market.csv", "quotes": f"SWAPTION/RATE_{kind}/EUR/*/*/ATM"}


def write_matrix(quotes):
    matrix = 1e4 * quotes.pivot(index="expiry", columns="tenor", values="normal_volatility")
    matrix.rename(index="{}Y".format, columns="{}Y".format).rename_axis("Option").to_csv(
        "matrix.csv", sep=";", decimal=","
    )
    return {"file": "matrix.csv", "volatility": "normal", "units": {"volatility": "basis-points"}}


@pytest.mark.parametrize("write", [lambda quotes: quotes[::-1], write_keyed, write_matrix])
def test_each_layout_recovers_the_parameters(quotes, write):
    results = calibrate(run_of(write(quotes)))
    assert parameters(results) == pytest.approx({"mean_reversion": SPEED, "volatility": VOLATILITY}, rel=1e-4)
    assert results.figure("largest_calibration_error", "scenarios", model="rates").value < 1e-7
    assert not results.scenarios


def test_weights_bounds_and_fixed_parameters(quotes):
    quotes.loc[0, "normal_volatility"] += 0.003
    unweighted = {"file": quotes, "weights": [{"expiries": [0, 1], "tenors": [0, 2], "weight": 0}]}
    results = calibrate(run_of(unweighted))
    assert parameters(results)["mean_reversion"] == pytest.approx(SPEED, rel=1e-3)
    assert results.array("scenarios/calibration/rates_errors")["value"][0, 0] == pytest.approx(-30, abs=0.01)
    assert results.figure("largest_calibration_error", "scenarios", model="rates").value < 1e-7
    assert parameters(calibrate(run_of(fixed={"mean_reversion": 0.1})))["mean_reversion"] == 0.1
    bounded = calibrate(run_of(bounds={"mean_reversion": [0.06, 0.2]}))
    assert bounded.notes == ("Calibration of rates: mean_reversion is on its lower bound, 0.06.",)
    errors = 1e-4 * bounded.array("scenarios/calibration/rates_quotes")["value"].to_numpy()
    assert bounded.figure("calibration_error", "scenarios", model="rates").value == pytest.approx(
        np.mean(errors**2) ** 0.5
    )


def test_a_fit_runs_once_and_stays_with_its_set(quotes, monkeypatch):
    fits, fit = [], RatesCalibration.fit
    monkeypatch.setattr(RatesCalibration, "fit", lambda self: fits.append(1) or fit(self))
    run = run_of(others={"scenarios.real_world": {}})
    assert "9 swaptions are used" in thiele.check(run)[0].summary
    assert (fits, sorted(path.name for path in Path().iterdir())) == ([], ["swaptions.csv"])
    first, again = thiele.generate(run), thiele.generate(run)
    assert (len(fits), again.scenarios, again.figures) == (1, first.scenarios, first.figures)
    assert len(first.figures) == 4

    by_id = thiele.value({"valuation_date": "2025-12-31", "scenarios": {"id": first.scenarios["risk_neutral"].id}})
    assert by_id.figures == first.figures
    table = "scenarios/calibration/rates_quotes"
    assert by_id.array(table).identical(first.array(table))
    market = by_id.array("scenarios/risk_neutral/swaptions_market")["market"].to_numpy().ravel()
    np.testing.assert_allclose(market, 1e4 * quotes["normal_volatility"])

    (kept,) = Path().rglob("fit.json")
    kept.write_text("{")
    assert (thiele.generate(run).scenarios, len(fits)) == (first.scenarios, 2)
    quotes.assign(normal_volatility=quotes["normal_volatility"] * 1.01).to_csv("swaptions.csv", index=False)
    assert thiele.generate(run).scenarios["risk_neutral"].id != first.scenarios["risk_neutral"].id


def test_the_command(quotes):
    done = invoke("calibrate", write_toml(run_of()), "--json", "--out", "out")
    assert json.loads(done.stdout)["figures"][-1]["value"] == pytest.approx(VOLATILITY, rel=1e-4)
    assert "5 x 10 swaption" in Path("out/report.html").read_text(encoding="utf-8")
    assert invoke("calibrate", write_toml(make_run())).exit_code == 2


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (lambda q: q.rename(columns={"normal_volatility": "lognormal_volatility"}), "like normal volatilities"),
        (lambda q: q.assign(normal_volatility=q["normal_volatility"] * 100), "It may be lognormal"),
        (lambda q: q.assign(date="2025-11-30"), "the quotes are of 2025-11-30"),
        (lambda q: q.assign(tenor=q["tenor"] + 0.5), "not a whole number of periods"),
        (lambda q: q.assign(tenor=2), "quotes the same instrument"),
        (lambda q: q.assign(normal_volatility=[None, *q["normal_volatility"][1:]]), "has no volatility"),
        (lambda q: {"file": q, "expiries": [20, 30]}, "no quote with a positive weight"),
        (lambda q: write_keyed(q, date="2025-11-30"), "the quotes are of 2025-11-30"),
        (lambda q: write_keyed(q, kind="LNVOL"), "like normal volatilities"),
        (lambda q: write_keyed(q, scale=100), "is not from 0 to 0.05"),
        (lambda q: write_keyed(q) | {"volatility": "lognormal"}, "the quotes are normal"),
        (lambda q: write_matrix(q) | {"units": {}}, "It may be lognormal"),
        (lambda q: write_matrix(q)["file"], "the kind of the quotes is not stated"),
    ],
)
def test_implausible_quotes_are_refused(quotes, source, message):
    assert message in " ".join(faults_of(run_of(source(quotes))))


def test_faults_of_several_tables_come_together(quotes):
    others = {
        "scenarios.indices.equity": {"model": "black-scholes", "calibrate": {"options": "absent.csv"}},
        "scenarios.mortality": {"calibrate": {"sex": "men"}},
        "scenarios.correlations": {"rates": {"equity": "high"}},
    }
    found = "\n".join(faults_of(run_of(others=others, fixed={"reversion": 0.1})))
    for part in (
        "scenarios.rates.calibrate.fixed.reversion",
        "absent.csv",
        "calibrate.sex",
        "correlations.rates.equity",
    ):
        assert part in found


def test_a_model_with_its_own_curve_takes_the_curve_as_a_target(quotes):
    run = run_of(others={"scenarios.rates.model": "cir"})
    economy = checked(run).scenarios.definitions["risk_neutral"].economy
    assert economy.curve == economy.rates.own_curve()
    assert calibrate(run).figure("largest_zero_rate_error", "scenarios", model="rates").value < 0.001
    del run["curve"]
    assert "Add [curve]" in faults_of(run)[0]


def test_a_belief_is_the_real_world_mean(quotes):
    run = run_of(others={"scenarios.paths": 20_000}, beliefs=[{"time": 5, "rate": 0.02}])
    definition = checked(run).scenarios.definitions["real_world"]
    rates = -np.log(simulate(definition, range(20_000))["zero_price_1y"][5])
    assert rates.mean() == pytest.approx(0.02, abs=4 * rates.std() / math.sqrt(20_000))


def test_indices_at_home_and_abroad_are_fitted_after_their_rates(quotes):
    options = pd.DataFrame({"expiry": [1, 3, 5], "volatility": [0.16, 0.18, 0.2]})
    index = {"model": "black-scholes", "calibrate": {"options": options, "term_structure": True}}
    still = {"model": "hull-white", "mean_reversion": 0.1, "volatility": 0}
    abroad = {"curve": {"flat": RATE}, "exchange_rate": {"spot": 1, "volatility": 0.1}, "indices": {"equity": index}}
    others = {
        "scenarios.indices.equity": index,
        "scenarios.correlations": {"rates": {"equity": 0.3}},
        "scenarios.currencies": {
            "USD": abroad | {"rates": still},
            "GBP": abroad | {"rates": run_of()["scenarios"]["rates"]},
        },
        "scenarios.paths": 6000,
    }
    results = thiele.generate(run_of(others=others))
    last = {
        name: results.figure("index", "scenarios", index=name, parameter="volatility_3").value
        for name in ("equity", "GBP_equity", "USD_equity")
    }
    assert last["USD_equity"] == pytest.approx(math.sqrt((5 * 0.2**2 - 3 * 0.18**2) / 2), rel=1e-6)
    assert last["equity"] < last["GBP_equity"] < last["USD_equity"]
    assert results.figure("rates", "scenarios", currency="GBP", parameter="volatility").value == pytest.approx(
        VOLATILITY, rel=1e-4
    )
    paths = results.array("scenarios/risk_neutral/options_equity_market").sel(percent_of_forward=100, expiry=[1, 3, 5])
    np.testing.assert_allclose(paths["market"], [16, 18, 20])
    assert (abs(paths["value"]) < 4 * paths["standard_error"]).all()
    assert results.passed


def test_heston_holds_what_its_table_gives():
    options = pd.DataFrame([(e, k, 0.2 - 0.2 * (k - 1) / e) for e in (1, 2) for k in (0.8, 1, 1.2)])
    options.columns = ["expiry", "strike", "volatility"]
    index = {"model": "heston", "mean_reversion": 1.1, "calibrate": {"options": options}}
    results = thiele.generate(make_run({"scenarios.indices.equity": index}))
    assert parameters(results, "index")["mean_reversion"] == 1.1
    assert results.figure("calibration_error", "scenarios", model="equity").value < 0.006
    assert list(results.array("scenarios/risk_neutral/options_equity_market")["percent_of_level"]) == [80, 100, 120]
    index["calibrate"] = {"options": options.assign(strike=options["strike"] * 100)}
    assert "not shares of today's level" in faults_of(make_run({"scenarios.indices.equity": index}))[0]


def test_histories_recover_the_model_that_made_them():
    """The first shock of this HJM model lowers rates, so its correlation with equity has the other sign."""
    hjm = {"model": "hjm", "factors": [{"slope": -0.008, "decay": 0.1}]}
    keys = {"scenarios.rates": hjm, "scenarios.steps_per_year": 12, "scenarios.years": 100}
    truth = {"scenarios.indices.equity": EQUITY, "scenarios.correlations": {"rates": {"equity": 0.5}}}
    paths = simulate(checked(make_run(keys | truth)).scenarios.definitions["real_world"], range(1))
    history = pd.DataFrame({"date": pd.date_range(end="2025-12-31", periods=1201, freq="ME")})
    levels = history.assign(level=paths["equity"][:, 0], cash=paths["cash"][:, 0])
    yields = history.assign(rate=-np.log(paths["zero_price_10y"][:, 0]) / 10)
    keys |= {
        "scenarios.indices.equity": {"model": "black-scholes", "calibrate": {"history": levels}},
        "scenarios.correlations": {"calibrate": {"history": {"rates": yields, "equity": levels}}},
    }
    results = calibrate(make_run(keys))
    for name in ("volatility", "risk_premium"):
        found = results.figure("index", "scenarios", index="equity", parameter=name)
        assert found.value == pytest.approx(EQUITY[name], abs=4 * found.standard_error)
    assert results.figure("correlation", "scenarios", pair="rates.equity").value == pytest.approx(-0.5, abs=0.09)
    fitted = checked(make_run(keys)).scenarios.definitions["risk_neutral"].economy
    assert fitted.correlation.between("rates", "equity") == pytest.approx(0.5, abs=0.09)


def test_par_yields_reprice_their_bonds():
    maturities = np.arange(1, 21) / 2
    yields = 0.01 + 0.004 * maturities
    prices = np.exp(-zero_rates_from_par(maturities, yields[None])[0] * maturities)
    np.testing.assert_allclose(yields / 2 * prices.cumsum() + prices, 1, rtol=1e-12)


def test_an_imported_set_is_described_as_far_as_its_factors_allow():
    keys = {"scenarios.paths": 600, "scenarios.indices.equity": EQUITY, "scenarios.tenors": [1, 2, 5, 10]}
    own = thiele.generate(make_run(keys))
    bonds = "deflator,cash,equity," + ",".join(f"zero_price_{tenor}y" for tenor in (1, 2, 5, 10))
    assert invoke("scenarios", "export", own.scenarios["risk_neutral"].id, "out", "--factors", bonds).exit_code == 0
    set_id = thiele.import_scenarios("out/import.toml").id
    theirs = thiele.generate({"valuation_date": "2025-12-31", "scenarios": {"id": set_id}}, out="report")
    assert [gate.name for gate in theirs.gates] == ["martingale_tests"]
    for name, tolerance in (("swaptions", 0.01), ("options_equity", 1e-6), ("correlations", 0.02)):
        found, known = (each.array(f"scenarios/risk_neutral/{name}") for each in (theirs, own))
        assert "target" not in found
        assert abs(found["value"] - known["realised"]).max() <= tolerance * max(known["realised"].max(), 1)
