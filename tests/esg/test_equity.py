from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from esg.calibration.equity import OptionQuote, fit_equity
from esg.calibration.equity_options import Expiry, option_prices
from esg.calibration.fitting import FitControls
from esg.components import INDICES
from esg.curves.basic import Flat
from esg.economy import Economy
from esg.models.deterministic import Deterministic
from esg.models.hull_white import HullWhite
from tests.esg.markets import HESTON, JUMPS, assert_views_agree, economy_run, failures, simulated
from tests.support import EQUITY, assert_mean, faults_of

STRIKES = [0.7, 1.0, 1.4]
RATES = {"model": "hull-white", "mean_reversion": 0.05, "volatility": 0.012}
TERM_STRUCTURE = EQUITY | {"volatility": [0.25, 0.15, 0.2], "volatility_breaks": [0.5, 3]}


def economy_of(index, rates=None, correlation=0.0):
    indices = {"equity": INDICES.parse(index | {"dividend_yield": 0.02})}
    model = HullWhite(**rates) if rates else Deterministic()
    return Economy(Flat(rate=0.03), model, indices, correlations={"rates": {"equity": correlation}})


def quantlib_puts(index, years, rates=None, correlation=0.0):
    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    curve, dividends = (ql.YieldTermStructureHandle(ql.FlatForward(today, q, days)) for q in (np.log(1.03), 0.02))
    spot = ql.QuoteHandle(ql.SimpleQuote(1.0))
    short_rate = rates and ql.HullWhite(curve, rates["mean_reversion"], rates["volatility"])
    if index["model"] == "black-scholes":
        flat = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), index["volatility"], days))
        process = ql.BlackScholesMertonProcess(spot, dividends, curve, flat)
        engine = ql.AnalyticBSMHullWhiteEngine(correlation, process, short_rate)
    else:
        variance = (index["volatility"] ** 2, index["mean_reversion"], index["long_run_volatility"] ** 2)
        common = (curve, dividends, spot, *variance, index["volatility_of_variance"], index["correlation"])
        if "jumps" in index:
            engine = ql.BatesEngine(ql.BatesModel(ql.BatesProcess(*common, *index["jumps"].values())), 192)
        else:
            engine = ql.AnalyticHestonHullWhiteEngine(ql.HestonModel(ql.HestonProcess(*common)), short_rate, 192)
    prices = []
    for strike in STRIKES:
        exercise = ql.EuropeanExercise(today + round(365 * years))
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise)
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return np.array(prices)


CASES = {
    "black-scholes": (EQUITY, RATES, -0.4),
    "heston": (HESTON, RATES, 0.0),
    "bates": (HESTON | {"jumps": JUMPS}, None, 0.0),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("years", [0.2, 1, 20])
def test_formulas_agree_with_quantlib(case, years):
    index, *rest = CASES[case]
    _, puts = option_prices(economy_of(index, *rest), "equity", years, STRIKES)
    np.testing.assert_allclose(puts, quantlib_puts(index, years, *rest), atol=2e-8)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("steps_per_year", [1, 12])
def test_prices_from_paths_agree_with_quantlib(case, steps_per_year):
    index, rates, correlation = CASES[case]
    paths = simulated(
        paths=20_000,
        years=5,
        steps_per_year=steps_per_year,
        rates=rates or {"model": "deterministic"},
        indices={"equity": index | {"dividend_yield": 0.02}},
        correlations={"rates": {"equity": correlation}},
    ).rebased(Flat(rate=0.03))
    for years in (1, 5):
        date = years * steps_per_year
        for strike, expected in zip(STRIKES, quantlib_puts(index, years, rates, correlation), strict=True):
            assert_mean(paths["deflator"][date] * np.maximum(strike - paths["equity_price"][date], 0), expected)


@pytest.mark.parametrize("mean_reversion", [0, 2])
def test_heston_without_noise_in_its_variance_is_black_scholes(mean_reversion):
    still = {"volatility": 0.19, "long_run_volatility": 0.19, "volatility_of_variance": 0}
    index = HESTON | still | {"mean_reversion": mean_reversion}
    heston, plain = (option_prices(economy_of(each, RATES, 0.3), "equity", 7, STRIKES) for each in (index, EQUITY))
    np.testing.assert_allclose(heston, plain, atol=1e-6)
    levels = [simulated(paths=50, steps_per_year=12, indices={"equity": each})["equity"] for each in (index, EQUITY)]
    np.testing.assert_allclose(*levels, rtol=5e-3)


@pytest.mark.parametrize("index", [TERM_STRUCTURE, HESTON | {"jumps": JUMPS, "long_run_volatility": 0.17}])
@pytest.mark.parametrize("steps_per_year", [1, 12])
def test_the_real_world_earns_the_premium_and_its_deflator_prices(index, steps_per_year):
    keys = {"years": 4, "steps_per_year": steps_per_year, "indices": {"equity": index | {"risk_premium": 0.03}}}
    real, neutral = (simulated(measure, **keys) for measure in ("real_world", "risk_neutral"))
    gain = (real.excess_returns("equity") - neutral.excess_returns("equity")).sum(axis=0) / 4
    assert_mean(gain, 0.03, tolerance=0.0015 if index["model"] == "heston" else 1e-12)
    assert not failures(real)


def test_a_term_structure_gives_each_period_its_variance():
    paths = simulated(paths=20_000, years=4, indices={"equity": TERM_STRUCTURE})
    for returns, variance in zip(paths.excess_returns("equity"), [0.0425, 0.0225, 0.0225, 0.04], strict=True):
        assert_mean((returns + variance / 2) ** 2, variance)


def test_the_price_level_on_rebased_and_forward_paths():
    assert_views_agree(simulated(indices={"equity": EQUITY | {"dividend_yield": 0.03}}), "equity_price")


@pytest.mark.parametrize(
    ("truth", "start"),
    [
        (TERM_STRUCTURE, {"volatility": [0.1, 0.1, 0.1]}),
        (HESTON, {"volatility": 0.3, "mean_reversion": 3, "volatility_of_variance": 0.3, "correlation": -0.2}),
    ],
)
def test_a_fit_recovers_the_parameters_behind_its_quotes(truth, start):
    economy = economy_of(truth, RATES, 0.3)
    model = economy.indices["equity"]
    quotes = [
        OptionQuote(expiry, volatility, strike)
        for expiry in (0.5, 3, 10)
        for strike, volatility in zip(
            STRIKES, Expiry.of(economy, "equity", expiry).volatilities(model, STRIKES), strict=True
        )
    ]
    fitted, fit = fit_equity(economy_of(truth | start, RATES, 0.3), "equity", quotes)
    assert fit.root_mean_square < 1e-7 and not fit.warnings
    assert fitted.volatility == pytest.approx(model.volatility, abs=1e-5)
    assert fitted.risk_premium == model.risk_premium


def test_a_fit_leaves_room_for_the_rates_and_warns_of_what_it_cannot_see():
    economy, quote = economy_of(EQUITY, RATES), OptionQuote(20, 0.2)
    fitted, _ = fit_equity(economy, "equity", [quote])
    bond_variance = (0.012 / 0.05) ** 2 * (20 + 2 * np.expm1(-1) / 0.05 - np.expm1(-2) / 0.1)
    assert fitted.volatility == pytest.approx(np.sqrt(0.04 - bond_variance / 20), abs=1e-7)
    controls = FitControls(fixed={"volatility_1": 0.3})
    fitted, fit = fit_equity(economy_of(TERM_STRUCTURE), "equity", [replace(quote, expiry=2)], controls)
    assert fitted.volatility[0] == 0.3 and fit.warnings[0].startswith("volatility_3 is not identified")


def test_hestons_correlation_is_given_once():
    run = economy_run(indices={"equity": HESTON}, correlations={"equity": {"equity_variance": -0.5}})
    assert "the parameters of equity fix this correlation" in faults_of(run)[0]


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    expiry=st.floats(0.1, 30),
    mean_reversion=st.floats(0, 10),
    volatility_of_variance=st.floats(0, 1.5),
    correlation=st.floats(-0.9, 0.5),
)
def test_hestons_puts_rise_convexly_with_the_strike(expiry, **parameters):
    strikes = np.linspace(0.5, 2, 16)
    _, puts = option_prices(economy_of(HESTON | parameters), "equity", expiry, strikes)
    slopes = np.diff(puts) / np.diff(strikes) * 1.03**expiry
    assert (np.diff([0, *slopes, 1]) > -1e-6).all()
