"""QuantLib's prices, beside thiele's formulas and beside means over its stored paths."""

import numpy as np
import pandas as pd
import QuantLib as ql

import thiele
from benchmarks.validation.comparison import Comparison, Source, computed
from benchmarks.validation.runs import factors, market, mean
from esg.calibration.equity_options import option_prices
from esg.calibration.instruments import Basket
from esg.calibration.pricing import model_prices
from esg.components import RATES
from tests.esg.test_equity import CASES, STRIKES, economy_of, quantlib_puts
from tests.esg.test_rates_options import SWAPTIONS, TODAY, counterpart
from tests.pipeline.test_calibration import EXPIRIES, RATE, SPEED, TENORS, VOLATILITY, normal_volatility
from tests.pipeline.test_curves import SWAPS

PATHS, CURVE, BASIS_POINTS = 20_000, {"flat": 0.03}, 1e4
RATES_MODELS = {
    "hull-white": "Hull-White",
    "piecewise": "Hull-White with volatility steps",
    "g2++": "G2++",
    "cir": "CIR",
    "cir++": "CIR++",
}
EQUITY_MODELS = {"black-scholes": "Black-Scholes with Hull-White", "heston": "Heston with Hull-White", "bates": "Bates"}


def deflated_payoff(stored, swaption, strike):
    """From the stored bonds alone, as another program would price it."""
    date, side = round(swaption.expiry), -1 if (swaption.strike_offset or 0) < 0 else 1
    bonds = [stored[f"zero_price_{term}y"][date] for term in range(1, round(swaption.tenor) + 1)]
    return stored["deflator"][date] * np.maximum(side * (1 - bonds[-1] - strike * sum(bonds)), 0)


def swaptions():
    ql.Settings.instance().evaluationDate = TODAY
    formulas = []
    for name, title in RATES_MODELS.items():
        model, curve, price = counterpart(name)
        basket = Basket(SWAPTIONS, curve)
        struck = list(zip(SWAPTIONS, basket.strikes, strict=True))
        theirs = [BASIS_POINTS * price(*each) for each in struck]
        labels = [f"{swaption.expiry:g}y into {swaption.tenor:g}y" for swaption in SWAPTIONS]
        # QuantLib integrates the model with steps on a grid.
        accuracy = 1e-4 if name == "piecewise" else 1e-6
        ours = BASIS_POINTS * model_prices(model, basket)
        formulas += computed([f"{title}, {label}" for label in labels], theirs, ours, relative=accuracy)
        run = market(None if model.own_curve() else CURVE, PATHS, 5, tenors=list(range(1, 11)), rates=RATES.dump(model))
        stored = factors(run)
        ours = [mean(BASIS_POINTS * deflated_payoff(stored, *each)) for each in struck]
        yield Comparison(f"Swaptions on paths: {title}", computed(labels, theirs, ours))
    yield Comparison("Swaptions by formula, in those five models †", formulas)


def puts():
    formulas = []
    for name, title in EQUITY_MODELS.items():
        index, rates, correlation = CASES[name]
        keys = {
            "indices": {"equity": index | {"dividend_yield": 0.02}},
            "correlations": {"rates": {"equity": correlation}},
        }
        stored, pairs = (
            factors(market(CURVE, PATHS, 5, 4, tenors=[], rates=rates or {"model": "deterministic"}, **keys)),
            [],
        )
        for years in (1, 5):
            theirs = BASIS_POINTS * quantlib_puts(index, years, rates, correlation)
            labels = [f"{years}y, strike {strike}" for strike in STRIKES]
            deflator, level = BASIS_POINTS * stored["deflator"][4 * years], stored["equity_price"][4 * years]
            pairs += computed(labels, theirs, [mean(deflator * np.maximum(strike - level, 0)) for strike in STRIKES])
            ours = BASIS_POINTS * option_prices(economy_of(index, rates, correlation), "equity", years, STRIKES)[1]
            formulas += computed([f"{title}, {label}" for label in labels], theirs, ours, absolute=BASIS_POINTS * 2e-8)
        yield Comparison(f"Puts on paths: {title}", pairs)
    yield Comparison("Puts by formula, in those three models †", formulas)


def calibration():
    rows = [(expiry, tenor, normal_volatility(expiry, tenor)) for expiry in EXPIRIES for tenor in TENORS]
    rates = {
        "model": "hull-white",
        "calibrate": {"swaptions": pd.DataFrame(rows, columns=["expiry", "tenor", "normal_volatility"])},
    }
    results = thiele.calibrate(market({"flat": RATE}, 2, 5, rates=rates))
    ours = [results.figure("rates", "scenarios", parameter=name) for name in ("mean_reversion", "volatility")]
    pairs = computed(["mean reversion", "volatility"], [SPEED, VOLATILITY], ours, relative=1e-4)
    yield Comparison(f"Hull-White recovered from {len(rows)} of QuantLib's swaption prices", pairs)


def bootstrap():
    ql.Settings.instance().evaluationDate = TODAY
    basis, helpers = ql.Thirty360(ql.Thirty360.BondBasis), []
    for years, rate in SWAPS.items():
        schedule = ql.MakeSchedule(TODAY, TODAY + ql.Period(years, ql.Years), ql.Period(1, ql.Years))
        helpers.append(ql.FixedRateBondHelper(ql.makeQuoteHandle(100), 0, 100, schedule, [rate], basis, ql.Unadjusted))
    curve, years = ql.PiecewiseLogLinearDiscount(TODAY, helpers, basis), range(1, max(SWAPS) + 1)
    swaps = {"file": pd.DataFrame({"maturity": list(SWAPS), "swap_rate": list(SWAPS.values())})}
    ours = factors(market(swaps, 2, years[-1], tenors=[], rates={"model": "deterministic"}))["deflator"][1:, 0]
    pairs = computed(
        [f"{year}y" for year in years], [curve.discount(float(year)) for year in years], ours, absolute=1e-10
    )
    yield Comparison(f"Discount factors from {len(SWAPS)} swaps", pairs)


def compare():
    return Source(
        "QuantLib",
        "Swaptions, equity options, calibration",
        f"QuantLib {ql.__version__}, through its Python package, run by this command.",
        f"""Options are priced in basis points of the notional or of the index. The rows on paths average the payoff
        over a stored set of {PATHS:,} independent paths, in yearly steps for [rates](rates-models.md) and quarterly
        ones for [equity](market-models.md).""",
        [*swaptions(), *puts(), *calibration(), *bootstrap()],
        "the other rates models, inflation, credit and currencies.",
    )
