import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration import quantlib_g2, read_market
from esg.calibration.fitting import FitControls
from esg.calibration.instruments import Basket, Cap, Swaption
from esg.calibration.pricing import model_prices
from esg.calibration.rates import RatesCalibration
from esg.curves.basic import Flat
from esg.grid import Grid
from storage.faults import InputError
from tests.esg.rates_models import CURVE, MODELS, model_of
from tests.support import SHARED, needs_shared

MATRIX = [Swaption(expiry=expiry, tenor=tenor) for expiry in (1, 2, 5, 10) for tenor in (1, 3, 10)]
SMILE = [Swaption(expiry=5, tenor=5, strike_offset=offset) for offset in (-0.01, 0.01)]
INFLATION = {"real_rate": {"mean": 0.04}, "inflation": MODELS["affine-inflation"]["inflation"]}


def quoted(model, instruments):
    basket = Basket(instruments, model.own_curve() or CURVE)
    volatilities = basket.implied_volatilities(model_prices(model.on_grid(Grid(12, 12)), basket))
    return [each.model_copy(update={"normal_volatility": v}) for each, v in zip(instruments, volatilities, strict=True)]


@needs_shared
def test_hull_white_comes_back_from_quantlibs_quotes():
    rows = pd.read_csv(SHARED / "acceptance/swaption-calibration/swaptions.csv").to_dict("records")
    fit = RatesCalibration({"model": "hull-white"}, list(map(Swaption.parse, rows)), Flat(rate=0.025)).fit()
    assert fit.parameters == pytest.approx({"mean_reversion": 0.03, "volatility": 0.0075}, rel=1e-5)
    assert fit.warnings == ()


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("hull-white", {"volatility_breaks": [1.3, 3]}, {"mean_reversion": 0.05, "volatility_2": 0.004}),
        ("g2++", {}, {"mean_reversion_1": 0.04, "volatility_2": 0.015, "correlation": -0.7}),
        ("hjm", {"factors": [{"slope": 0, "decay": 0}, {}]}, {"factors_2_decay": 0.2144}),
        ("cir", {}, {"short_rate": 0.01934, "long_run_mean": 0.05068, "volatility": 0.04918}),
        ("cir++", {}, {"mean_reversion": 0.21923, "volatility": 0.04918}),
        ("market-model", {"forwards": 15}, {"shift": 0.03, "correlation": 0.3, "decay": 0.3}),
        ("affine-inflation", INFLATION, {"real_rate_persistence": 0.94, "real_rate_kernel_loading": -19.84}),
        ("discrete-vasicek", {"mean_reversion": [0.16, 0.5214, 0.2728]}, {"volatility_2": 0.0064}),
    ],
)
def test_a_model_is_recovered_from_its_own_quotes(name, given, expected):
    model = model_of(name)
    quotes = quoted(model, [*MATRIX, *SMILE, Cap(maturity=6, payments_per_year=1)])
    fit = RatesCalibration({"model": name, **given}, quotes, model.own_curve() or CURVE).fit()
    assert fit.root_mean_square < 1e-7
    assert {key: fit.parameters[key] for key in expected} == pytest.approx(expected, rel=1e-3)


def test_given_parameters_weights_and_bounds_are_respected_and_a_fit_repeats():
    quotes = quoted(model_of("hull-white", volatility=0.008, volatility_breaks=[]), MATRIX)
    quotes.append(Swaption(expiry=3, tenor=3, normal_volatility=0.05, weight=0))
    table = {"model": "hull-white", "mean_reversion": 0.05, "market_price_of_risk": 0.1}
    fit = RatesCalibration(table, quotes, CURVE).fit()
    assert fit == RatesCalibration(table, quotes, CURVE).fit()
    assert (fit.model.volatility, fit.model.market_price_of_risk) == pytest.approx((0.008, 0.1))
    assert fit.quotes[-1].error < -0.04 and fit.root_mean_square < 1e-9
    bounded = RatesCalibration(table, quotes, CURVE, FitControls(bounds={"volatility": (0, 0.005)})).fit()
    assert bounded.warnings == ("volatility is on its upper bound, 0.005.",)


def test_what_the_quotes_cannot_tell_is_said():
    quotes = quoted(model_of("hull-white"), [*MATRIX, Swaption(expiry=0.5, tenor=5)])
    (warning,) = (
        RatesCalibration({"model": "hull-white", "volatility_breaks": [1.3, 3, 10]}, quotes, CURVE).fit().warnings
    )
    assert warning.startswith("volatility_4 is not identified")
    fit = RatesCalibration({"model": "market-model", "decay": 0.2}, quotes, CURVE).fit()
    assert "shift is not identified" in fit.warnings[0] and "left out: 1, from the 0.5 x 5" in fit.warnings[1]


@pytest.mark.parametrize(
    ("table", "controls", "key"),
    [
        ({"model": "deterministic"}, {}, "model"),
        ({"model": "g2++", "volatility": 0.01}, {}, "volatility"),
        ({"model": "g2++", "volatility": [0.01]}, {}, "volatility.1"),
        ({"model": "hjm", "factors": [3]}, {}, "factors.0"),
        ({"model": "affine-inflation", "real_rate": {"mean": 0.01}}, {}, "inflation"),
        ({"model": "hull-white"}, {"fixed": {"volatilty": 0.01}}, "calibrate.fixed.volatilty"),
    ],
)
def test_faults_are_raised_before_any_fitting(table, controls, key):
    with pytest.raises(InputError) as caught:
        RatesCalibration(table, [Swaption(expiry=1, tenor=1, normal_volatility=0.01)], CURVE, FitControls(**controls))
    assert [fault.key for fault in caught.value.faults] == [key]


@needs_shared
@pytest.mark.slow
def test_g2_fits_the_euro_matrix_as_well_as_quantlibs():
    curve, swaptions = read_market(SHARED / "data/market/marketdata.csv")
    ours = RatesCalibration({"model": "g2++"}, swaptions[::9], curve).fit().root_mean_square
    assert ours <= np.sqrt(np.mean(quantlib_g2(curve, swaptions[::9])[0] ** 2)) + 1e-7
