"""Published quotes and histories, unedited, through the run file."""

import math

import numpy as np
import pytest

import thiele
from tests.support import SHARED, checked, faults_of, make_run, needs_shared
from thiele.runs import calibrate

pytestmark = needs_shared
DATA = SHARED / "data"
NEW, OLD = str(DATA / "market/marketdata.csv"), str(DATA / "market/market_20160205.txt")
DAYS = {NEW: ("2025-02-10", "IR_SWAP/RATE/EUR/ESTER/2D/1D/*"), OLD: ("2016-02-05", "IR_SWAP/RATE/EUR/2D/6M/*")}
PERCENT = {"units": {"rate": "percent"}}


def history(name, **options):
    return {"file": str(DATA / "history" / name), **options}


CPI = history("cpiai.csv", columns={"level": "Index"}, since="1985-01-01")
HICP = history("cpi.csv", columns={"date": "Category", "rate": "Euro area"}, **PERCENT)
EURIBOR = history("rates.csv", columns={"date": 1, "rate": 2}, **PERCENT)
ECB = history("eur_sr_30y.csv", header_row=5, header=["date", "rate"], **PERCENT)
FED = history("FED-SVENY.csv", maturities="SVENY*", units={"SVENY*": "percent"}, compounding="continuous")
H15 = history(
    "FRB_H15.csv",
    header_row=6,
    columns={"date": "Time Period"},
    maturities={f"RIFLGFCY{years:02}_N.B": years for years in (1, 2, 3, 5, 7, 10, 20, 30)} | {"RIFLGFCM03_N.B": 0.25},
    units={"RIFLG*": "percent"},
    compounding="par",
)


def market_run(file, keys):
    date, swaps = DAYS[file]
    curve = {"file": file, "quotes": swaps, "extrapolate": "flat-forward"}
    return make_run({"valuation_date": date, "curve": curve, **keys})


def step_of(run):
    """The run's last calibration, read and not fitted."""
    from pipeline.inputs.run import load_run
    from storage.store import Store

    return load_run(run, Store.at("store"), calibrate=False).scenarios.calibrated.args[1][-1]


@pytest.mark.parametrize(
    ("file", "kind", "patterns", "count", "terms", "volatility"),
    [
        (NEW, "swaptions", "SWAPTION/RATE_NVOL/EUR/*/*/ATM", 280, {"expiry": 10, "tenor": 10}, 0.00680606),
        (
            NEW,
            "swaptions",
            "SWAPTION/RATE_NVOL/EUR/*/*/Smile/*",
            2310,
            {"expiry": 10, "tenor": 10, "strike_offset": 0.01},
            0.00716131,
        ),
        (NEW, "caps", "CAPFLOOR/RATE_NVOL/EUR/*/6M/0/0/*", 195, {"maturity": 10, "strike": -0.01}, 0.00790451),
        (OLD, "swaptions", "SWAPTION/RATE_NVOL/EUR/*/*/ATM", 154, {"expiry": 10, "tenor": 10}, 0.007611),
        (OLD, "caps", "CAPFLOOR/RATE_NVOL/EUR/*/6M/0/0/*", 684, {"maturity": 10, "strike": 0.01}, 0.0063954),
    ],
)
def test_rate_quotes(file, kind, patterns, count, terms, volatility):
    rates = {"model": "hull-white", "calibrate": {kind: {"file": file, "quotes": patterns}}}
    quotes = step_of(market_run(file, {"scenarios.rates": rates})).instruments
    assert len(quotes) == count
    assert [q.volatility for q in quotes if q.model_dump(include=set(terms)) == terms] == [volatility]


def test_a_lognormal_quote_is_priced_by_black():
    source = {"file": OLD, "quotes": "SWAPTION/RATE_LNVOL/EUR/*/*/ATM", "expiries": [10, 10], "tenors": [10, 10]}
    rates = {"model": "hull-white", "mean_reversion": 0.02, "calibrate": {"swaptions": source}}
    run = market_run(OLD, {"scenarios.rates": rates})
    fitted = calibrate(run).array("scenarios/calibration/rates_quotes")
    floating = -np.diff(checked(run).scenarios.definitions["risk_neutral"].economy.curve.discount([10, 20])).item()
    assert fitted["quoted"].item() == 0.59656
    assert fitted["model_price"].item() == pytest.approx(floating * math.erf(0.59656 * math.sqrt(10 / 8)), rel=1e-6)


def test_options_by_strike_take_the_side_out_of_the_money():
    options = {
        "file": NEW,
        "quotes": "EQUITY_OPTION/RATE_LNVOL/RIC:.STOXX50E/EUR/*/*/*",
        "spot": "EQUITY/PRICE/RIC:.STOXX50E/EUR",
        "expiries": [9.5, 10],
    }
    run = market_run(NEW, {"scenarios.indices.equity": {"model": "heston", "calibrate": {"options": options}}})
    assert [q.volatility for q in step_of(run).options if q.strike == 5400 / 5377.88761975] == [0.13778271]
    del options["spot"]
    assert (
        "not shares"
        in faults_of(
            market_run(NEW, {"scenarios.indices.equity": {"model": "heston", "calibrate": {"options": options}}})
        )[0]
    )


def test_options_at_the_forward():
    options = {"file": OLD, "quotes": "EQUITY_OPTION/RATE_LNVOL/SP5/USD/*/ATMF"}
    index = {"model": "black-scholes", "calibrate": {"options": options}}
    assert [
        q.volatility for q in step_of(market_run(OLD, {"scenarios.indices.sp": index})).options if q.expiry == 10
    ] == [0.1981]


def test_curves_of_the_federal_reserve():
    def curves(source):
        rates = {"model": "hjm", "calibrate": {"history": source | {"since": "1987-01-01", "until": "2008-12-31"}}}
        found = step_of(make_run({"scenarios.rates": rates})).curves
        return dict(zip(found.maturities, found.zero_rates.T, strict=True))

    zeros, par = curves(FED), curves(H15)
    assert [zeros[years][-1] for years in (1, 10, 30)] == pytest.approx([0.00385, 0.028791, 0.025021], abs=1e-6)
    assert par[0.25][-1] == pytest.approx(0.0011, abs=1e-6)
    assert np.median(np.abs(par[5] - zeros[5])) < 0.0005
    rates = {"model": "hjm", "calibrate": {"history": FED}}
    assert "has no rate near 1971" in faults_of(make_run({"scenarios.rates": rates}))[0]
    rates["calibrate"]["history"] = FED | {"units": {}}
    assert "percent" in faults_of(make_run({"scenarios.rates": rates}))[0]


def test_hjm_with_beliefs_and_a_linked_index():
    beliefs = [{"time": 5, "rate": 0.04}, {"time": 5, "rate": 0.045, "tenor": 10}]
    source = FED | {"since": "1990-01-01", "until": "2019-12-31"}
    keys = {
        "scenarios.rates": {"model": "hjm", "calibrate": {"history": source, "beliefs": beliefs}},
        "scenarios.indices.claims": {"model": "rate-linked", "calibrate": {"history": CPI}},
    }
    results = thiele.generate(make_run(keys), out="out")
    assert results.array("scenarios/calibration/rates_history")["value"].sel(statistic="explained") > 0.9
    assert 0.005 < results.figure("index", "scenarios", index="claims", parameter="volatility").value < 0.03
    assert results.figure("calibration_observations", "scenarios", model="rates").value in (119, 120)


@pytest.mark.parametrize(
    ("source", "until", "rate"),
    [(ECB | {"tenor": 30}, "2008-12-31", 0.03674164), (EURIBOR | {"tenor": 0.25}, "2020-01-01", -0.00391136363636364)],
)
def test_histories_of_one_yield(source, until, rate):
    rates = {"model": "hull-white", "calibrate": {"history": source | {"until": until, "compounding": "continuous"}}}
    assert step_of(make_run({"scenarios.rates": rates})).yields[0][-1] == pytest.approx(rate, rel=1e-12)


@pytest.mark.parametrize(
    ("source", "until", "last_year"), [(HICP, "2022-10-31", 1.106), (CPI, "2020-01-31", 257.971 / 251.712)]
)
def test_inflation(source, until, last_year):
    real = {"mean": 0.02, "persistence": 0.94, "volatility": 0.011, "kernel_loading": -10}
    fit = {"inflation": source | {"until": until}}
    run = make_run(
        {
            "scenarios.rates": {
                "model": "affine-inflation",
                "one_year_rate": 0.03,
                "real_rate": real,
                "calibrate": fit,
            }
        }
    )
    del run["curve"]
    model = checked(run).scenarios.definitions["risk_neutral"].economy.rates
    assert model.inflation.last_year == pytest.approx(np.log(last_year), rel=1e-6)


def test_a_price_index_its_correlation_and_mortality():
    real_rates = ECB | {"tenor": 30, "compounding": "continuous"}
    prices = {
        "model": "jarrow-yildirim",
        "inflation_swaps": {"flat": 0.02},
        "calibrate": {"history": CPI, "real_rates": real_rates},
    }
    files = {"death_rates": str(DATA / "mortality/Mx_1x1.txt"), "exposures": str(DATA / "mortality/Exposures_1x1.txt")}
    keys = {
        "scenarios.indices.prices": prices,
        "scenarios.correlations": {"calibrate": {"history": {"rates": ECB, "prices": CPI}}},
        "scenarios.mortality": {"calibrate": files | {"sex": "male", "ages": [65, 65], "years": [1970, 2016]}},
    }
    years, ages, rates, exposures = step_of(make_run({"scenarios.mortality": keys["scenarios.mortality"]})).columns
    assert (years[-1], ages[-1], rates[-1], exposures[-1]) == (2016, 65, 0.012531, 332707.61)
    results = calibrate(make_run(keys))
    assert results.figure("mortality", "scenarios", parameter="trend").value == pytest.approx(
        np.log(rates[0] / rates[-1]) / 46
    )
    assert 0.005 < results.figure("index", "scenarios", index="prices", parameter="volatility").value < 0.02
    assert results.figure("calibration_observations", "scenarios", model="correlations").value == 149
    keys["scenarios.mortality"]["calibrate"] |= {"death_rates": files["exposures"], "exposures": files["death_rates"]}
    assert "this is above 10" in faults_of(make_run(keys))[0]
