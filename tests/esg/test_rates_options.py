"""Prices of bonds, caps and swaptions: formulas and simulated paths against QuantLib."""

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from esg.calibration.instruments import Basket, Cap, Swaption
from esg.calibration.pricing import model_prices
from esg.curves.basic import Flat
from esg.simulation import simulate
from storage.faults import InputError
from tests.esg.rates_models import CIR, CURVE, definition_of, model_of, paths_from
from tests.support import assert_mean

TODAY, DAYS, CALENDAR = ql.Date(15, 1, 2025), ql.SimpleDayCounter(), ql.NullCalendar()
HANDLE = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.03, DAYS, ql.Compounded, ql.Annual))
SWAPTIONS = [
    Swaption(expiry=5, tenor=10),
    Swaption(expiry=2, tenor=3, strike_offset=0.005),
    Swaption(expiry=4, tenor=1, strike_offset=-0.004),
]
CAP = Cap(maturity=5, strike=0.036, payments_per_year=1)
FELLER_FAILS = {"short_rate": 0.02, "mean_reversion": 0.1, "long_run_mean": 0.03, "volatility": 0.25}


@pytest.fixture(autouse=True)
def _evaluation_date():
    ql.Settings.instance().evaluationDate = TODAY


def index(months):
    period = ql.Period(months, ql.Months)
    return ql.IborIndex("test", period, 0, ql.EURCurrency(), CALENDAR, ql.Unadjusted, False, DAYS, HANDLE)


def schedule(start, end, months):
    dates = range(round(12 * start), round(12 * end) + 1, months)
    return ql.Schedule([TODAY + ql.Period(month, ql.Months) for month in dates], CALENDAR, ql.Unadjusted)


def quantlib_swaption(swaption, strike, engine):
    dates = schedule(swaption.expiry, swaption.expiry + swaption.tenor, 12)
    side = ql.Swap.Receiver if (swaption.strike_offset or 0) < 0 else ql.Swap.Payer
    option = ql.Swaption(
        ql.VanillaSwap(side, 1, dates, strike, DAYS, dates, index(12), 0, DAYS), ql.EuropeanExercise(dates[0])
    )
    option.setPricingEngine(engine)
    return option.NPV()


def by_bond_options(model, swaption, strike):
    """Jamshidian's sum, from a one-factor QuantLib model's bond prices and bond options."""
    expiry, dues = swaption.expiry, swaption.expiry + np.arange(1, swaption.tenor + 1)
    coupons = strike + (dues == dues[-1])
    rate = brentq(lambda r: coupons @ [model.discountBond(expiry, due, r) for due in dues] - 1, -1, 1, xtol=1e-14)
    side = ql.Option.Call if (swaption.strike_offset or 0) < 0 else ql.Option.Put
    return coupons @ [
        model.discountBondOption(side, model.discountBond(expiry, due, rate), expiry, due) for due in dues
    ]


def counterpart(name):
    """Our model, its curve, and QuantLib's prices as a function of (swaption, strike)."""
    flat = Flat(rate=0.03)
    if name == "piecewise":
        theirs = ql.Gsr(
            HANDLE,
            [TODAY + ql.Period(months, ql.Months) for months in (15, 36)],
            [ql.QuoteHandle(ql.SimpleQuote(each)) for each in (0.012, 0.004, 0.009)],
            [ql.QuoteHandle(ql.SimpleQuote(0.05))],
            20,
        )
        engine = ql.Gaussian1dSwaptionEngine(theirs, 400, 8.0)
        return model_of("hull-white", volatility_breaks=[1.25, 3]), flat, lambda *both: quantlib_swaption(*both, engine)
    if name == "g2++":
        engine = ql.G2SwaptionEngine(ql.G2(HANDLE, 0.9, 0.015, 0.04, 0.01, -0.7), 8, 200)
        return model_of(name), flat, lambda *both: quantlib_swaption(*both, engine)
    if name == "hull-white":
        engine = ql.JamshidianSwaptionEngine(ql.HullWhite(HANDLE, 0.05, 0.01))
        return (
            model_of(name, volatility=0.01, volatility_breaks=[]),
            flat,
            lambda *both: quantlib_swaption(*both, engine),
        )
    r, a, g, s = CIR.values()
    theirs = ql.CoxIngersollRoss(r, g, a, s) if name == "cir" else ql.ExtendedCoxIngersollRoss(HANDLE, g, a, s, r)
    return model_of(name), model_of(name).own_curve() or flat, lambda *both: by_bond_options(theirs, *both)


@pytest.mark.parametrize("frequency", [1, pytest.param(12, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["hull-white", "piecewise", "g2++", "cir", "cir++"])
def test_formulas_and_paths_give_quantlibs_swaptions_and_caps(name, frequency):
    model, curve, quantlib = counterpart(name)
    basket = Basket([*SWAPTIONS, CAP], curve)
    expected = [quantlib(each, strike) for each, strike in zip(SWAPTIONS, basket.strikes, strict=False)]
    expected.append(sum(quantlib(Swaption(expiry=year, tenor=1), CAP.strike) for year in range(1, 5)))
    assert model_prices(model, basket) == pytest.approx(expected, rel=1e-4 if name == "piecewise" else 1e-6)
    paths = paths_from(model, 30_000, frequency=frequency, curve=curve)
    for payoffs, price in zip(basket.deflated_payoffs(paths), expected, strict=True):
        assert_mean(payoffs, price)


def test_bond_prices_along_paths_are_quantlibs():
    paths = paths_from(model_of("g2++"), curve=Flat(rate=0.03))
    state = [float(level[-1, 0]) for level in paths.rates_state()]
    expected = ql.G2(HANDLE, 0.9, 0.015, 0.04, 0.01, -0.7).discountBond(5, 17.3, state)
    assert paths.zero_price(12.3)[-1, 0] == pytest.approx(expected, rel=1e-10)
    paths, (r, a, g, s) = paths_from(model_of("cir")), CIR.values()
    expected = ql.CoxIngersollRoss(r, g, a, s).discountBond(5, 17.3, paths["rates_state"][-1, 0])
    assert paths.zero_price(12.3)[-1, 0] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("frequency", [1, pytest.param(12, marks=pytest.mark.slow)])
def test_market_model_caplets_are_blacks_and_its_swaptions_match_their_approximation(frequency):
    model, curve = model_of("market-model"), Flat(rate=0.03)
    basket = Basket([*SWAPTIONS, CAP], curve)
    spreads = np.sqrt(np.cumsum((model.forward_volatilities() ** 2).sum(axis=1)))
    cap = sum(ql.blackFormula(ql.Option.Call, 0.036, 0.03, spreads[n], 1.03 ** -(n + 1), 0.03) for n in range(1, 5))
    prices = model_prices(model, basket)
    assert prices[-1] == pytest.approx(cap, rel=1e-10)
    paths = paths_from(model, 30_000 if frequency == 1 else 10_000, frequency=frequency, curve=curve)
    for payoffs, price in zip(basket.deflated_payoffs(paths), prices, strict=True):
        assert_mean(payoffs, price)


@pytest.mark.slow
def test_market_model_formula_holds_for_long_swaptions():
    model, curve = model_of("market-model", shift=0.1, level=0.056, slope=0, curvature=0, forwards=60), Flat(rate=0.025)
    basket = Basket([Swaption(expiry=years, tenor=years) for years in (10, 20, 30)], curve)
    definition = definition_of(model, 40_000, years=30, frequency=1, curve=curve)
    blocks = (simulate(definition, range(first, first + 2000)) for first in range(0, 40_000, 2000))
    for payoffs, price in zip(
        np.hstack(list(map(basket.deflated_payoffs, blocks))), model_prices(model, basket), strict=True
    ):
        assert_mean(payoffs, price)


@pytest.mark.parametrize("name", ["hjm", "discrete-vasicek", "affine-inflation"])
def test_formulas_match_paths_where_quantlib_has_no_model(name):
    paths = paths_from(model_of(name), 40_000)
    basket = Basket([*SWAPTIONS, CAP, *([Cap(maturity=3)] if name == "hjm" else [])], paths.economy.curve)
    for payoffs, price in zip(basket.deflated_payoffs(paths), model_prices(paths.economy.rates, basket), strict=True):
        assert_mean(payoffs, price)


@pytest.mark.parametrize("measure", ["risk_neutral", "real_world"])
def test_cir_without_the_feller_condition(measure):
    model = model_of("cir", **FELLER_FAILS, real_world_long_run_mean=0.025)
    paths = paths_from(model, 20_000, frequency=12, measure=measure)
    assert paths["rates_state"].min() == 0
    assert_mean(paths["deflator"][-1] * paths.zero_price(10)[-1], model.own_curve().discount(15))
    basket = Basket(SWAPTIONS, model.own_curve())
    for payoffs, price in zip(basket.deflated_payoffs(paths), model_prices(model, basket), strict=True):
        assert_mean(payoffs, price)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("g2++", {"volatility": [0, 0]}),
        ("cir++", {"volatility": 0, "real_world_long_run_mean": None}),
        ("market-model", {"level": 0, "slope": 0, "curvature": 0}),
    ],
)
def test_without_volatility_options_have_no_time_value(name, changes):
    basket = Basket([*SWAPTIONS, Cap(maturity=8, payments_per_year=1)], CURVE)
    model = model_of(name, **changes)
    payoffs = basket.deflated_payoffs(paths_from(model, years=8))[:, 0]
    assert payoffs[-1] > 0
    np.testing.assert_allclose(model_prices(model, basket), payoffs, atol=1e-13)


def test_quotes_are_priced_as_quantlib_prices_them():
    def quote(value):
        return ql.QuoteHandle(ql.SimpleQuote(value))

    normal = Swaption(expiry=5, tenor=10, strike_offset=-0.01, normal_volatility=0.007)
    shifted = Swaption(expiry=1.5, tenor=2, strike=0.04, lognormal_volatility=0.2, shift=0.02)
    cap = ql.Cap(ql.IborLeg([1], schedule(0.5, 10, 6), index(6)), [0.035])
    cap.setPricingEngine(
        ql.BachelierCapFloorEngine(
            HANDLE,
            ql.OptionletVolatilityStructureHandle(
                ql.ConstantOptionletVolatility(TODAY, CALENDAR, ql.Unadjusted, 0.008, DAYS, ql.Normal)
            ),
        )
    )
    expected = [
        quantlib_swaption(normal, 0.02, ql.BachelierSwaptionEngine(HANDLE, quote(0.007), DAYS)),
        quantlib_swaption(shifted, 0.04, ql.BlackSwaptionEngine(HANDLE, quote(0.2), DAYS, 0.02)),
        cap.NPV(),
    ]
    basket = Basket([normal, shifted, Cap(maturity=10, strike=0.035, normal_volatility=0.008)], Flat(rate=0.03))
    assert basket.market_prices() == pytest.approx(expected, rel=1e-9)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(-0.02, 0.05), st.floats(0.002, 0.03), st.floats(0.05, 1), st.integers(2, 30))
def test_implied_volatilities_invert_prices(offset, normal, lognormal, years):
    quotes = [{"normal_volatility": normal}, {"lognormal_volatility": lognormal, "shift": 0.01}]
    instruments = [Swaption(expiry=years / 4, tenor=5, strike_offset=offset, **quote) for quote in quotes]
    instruments += [Cap(maturity=years, strike_offset=offset, **quote) for quote in quotes]
    basket = Basket(instruments, Flat(rate=0.03))
    implied = basket.implied_volatilities(basket.market_prices(), as_quoted=True)
    assert implied == pytest.approx([normal, lognormal] * 2, rel=1e-7)


def test_what_cannot_be_priced_is_refused():
    with pytest.raises(InputError, match="lognormal quote"):
        Basket([Swaption(expiry=1, tenor=1, lognormal_volatility=0.5)], Flat(rate=-0.005))
    with pytest.raises(InputError, match="does not expire on the set's dates"):
        Basket([Cap(maturity=3)], CURVE).deflated_payoffs(paths_from(model_of("g2++"), frequency=1))
    with pytest.raises(InputError, match="between the model's dates"):
        model_prices(model_of("affine-inflation"), Basket([Cap(maturity=3)], CURVE))
