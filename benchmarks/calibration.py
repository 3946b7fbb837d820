"""Fits each rates model, and QuantLib's G2, to the euro at-the-money swaption matrix of 10 February 2025.

    python -m benchmarks.calibration FILE [SCALE]

FILE is Examples/Products/Input/marketdata.csv of OpenSourceRisk/Engine. SCALE, at most 1, thins the quotes.
Errors are in normal volatility. QuantLib gets the same curve, quotes, objective, bounds and first start.
"""

import sys
import time

import numpy as np
import pandas as pd
import QuantLib as ql

from esg.calibration.instruments import Basket, Swaption
from esg.calibration.rates import RatesCalibration
from esg.curves.basic import Tabulated

INFLATION = {"last_year": 0.02, "mean": 0.02, "persistence": 0.9, "volatility": 0.004}
MODELS = {
    "hull-white": {"model": "hull-white"},
    "hull-white, 8 periods": {"model": "hull-white", "volatility_breaks": [0.5, 1, 2, 5, 10, 15, 20]},
    "g2++": {"model": "g2++"},
    "hjm": {"model": "hjm"},
    "cir++": {"model": "cir++"},
    "market-model": {"model": "market-model"},
    "cir": {"model": "cir"},
    "discrete-vasicek": {"model": "discrete-vasicek"},
    "affine-inflation": {"model": "affine-inflation", "real_rate": {"mean": 0.005}, "inflation": INFLATION},
}
TODAY, DAYS = ql.Date(10, 2, 2025), ql.SimpleDayCounter()


def years(text):
    return int(text[:-1]) / {"Y": 1, "M": 12, "W": 52}[text[-1]]


def read_market(file):
    """The curve from yearly ESTER swaps, with par rates linear between them, and the swaptions."""
    quotes = pd.read_csv(file, names=["date", "key", "value"], comment="#").set_index("key")["value"]
    swaps = quotes.filter(regex=r"^IR_SWAP/RATE/EUR/ESTER/2D/1D/\d+Y$")
    terms, rates = np.array(sorted((years(key.split("/")[-1]), rate) for key, rate in swaps.items())).T
    prices = []
    for rate in np.interp(np.arange(1, 61), terms, rates):
        prices.append((1 - rate * sum(prices)) / (1 + rate))
    matrix = quotes.filter(regex=r"^SWAPTION/RATE_NVOL/EUR/\w+/\w+/ATM$")
    cells = sorted((*map(years, key.split("/")[3:5]), quote) for key, quote in matrix.items())
    swaptions = [Swaption(expiry=expiry, tenor=tenor, normal_volatility=quote) for expiry, tenor, quote in cells]
    return Tabulated(maturities=range(1, 61), prices=prices, extrapolate=True), swaptions


def quantlib_g2(curve, swaptions):
    """QuantLib's own fit, by its own engine: its errors in normal volatility, and its parameters."""
    ql.Settings.instance().evaluationDate = TODAY
    dates = [TODAY + ql.Period(year, ql.Years) for year in range(62)]
    handle = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, curve.discount(range(62)).tolist(), DAYS))
    year, calendar = ql.Period(1, ql.Years), ql.NullCalendar()
    index = ql.IborIndex("yearly", year, 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, DAYS, handle)
    model = ql.G2(handle, 0.5, 0.008, 0.02, 0.008, -0.7)  # its engine needs the slow factor second
    engine, helpers = ql.G2SwaptionEngine(model, 6, 32), []
    for each in swaptions:
        terms = ql.Period(round(each.expiry * 12), ql.Months), ql.Period(round(each.tenor), ql.Years)
        quote = ql.QuoteHandle(ql.SimpleQuote(each.normal_volatility))
        error = ql.BlackCalibrationHelper.RelativePriceError
        legs = index, year, DAYS, DAYS, handle
        helpers.append(ql.SwaptionHelper(*terms, quote, *legs, error, ql.nullDouble(), 1.0, ql.Normal))
        helpers[-1].setPricingEngine(engine)
    # At the money a price is proportional to its normal volatility, so these weights give our objective.
    weights = [(100 * each.normal_volatility) ** 2 for each in swaptions]
    bounds = ql.NonhomogeneousBoundaryConstraint(ql.Array([0, 0, 0, 0, -1]), ql.Array([5, 0.2, 5, 0.2, 1]))
    criteria = ql.EndCriteria(1000, 100, 1e-8, 1e-8, 1e-8)
    model.calibrate(helpers, ql.LevenbergMarquardt(), criteria, bounds, weights)
    fitted = Basket(swaptions, curve).implied_volatilities([helper.modelValue() for helper in helpers])
    return fitted - [each.normal_volatility for each in swaptions], list(model.params())


def report(title, errors, seconds, more):
    errors = 1e4 * np.asarray(errors)
    sizes = f"rms {np.sqrt(np.mean(errors**2)):.3f} bp, largest {np.abs(errors).max():.1f} bp"
    print(f"{title}: {len(errors)} quotes, {sizes}, {seconds:.1f} s of processor time\n    {more}", flush=True)


def compare(curve, swaptions):
    for title, table in MODELS.items():
        start = time.process_time()
        fit = RatesCalibration(table, swaptions, curve).fit()
        lines = [", ".join(f"{name} {value:.4g}" for name, value in fit.parameters.items()), *fit.warnings]
        if fit.zero_rate_errors:
            lines.append(f"Zero rates: rms {1e4 * np.sqrt(np.mean(np.square(fit.zero_rate_errors))):.1f} bp.")
        report(title, [quote.error for quote in fit.quotes], time.process_time() - start, "\n    ".join(lines))
    start = time.process_time()
    errors, parameters = quantlib_g2(curve, swaptions)
    report("QuantLib G2", errors, time.process_time() - start, np.round(parameters, 4))


def main(file, scale="1"):
    curve, swaptions = read_market(file)
    swaptions = swaptions[:: round(1 / float(scale))]
    print("All expiries")
    compare(curve, swaptions)
    print("\nExpiries of whole years, which every model can price")
    compare(curve, [each for each in swaptions if each.expiry.is_integer()])


if __name__ == "__main__":
    main(*sys.argv[1:])
