"""The market model behind the with-profit figures of Castellani, De Felice, Moriconi and Pacati (2005)."""

import math

import numpy as np
import pytest

from esg.models.cir import Cir
from esg.numerics.decay import decayed, decayed_square_integral
from tests.support import assert_mean, make_run, needs_shared, paths_of, reference

pytestmark = needs_shared
KEYS = {"r0": "short_rate", "alpha": "mean_reversion", "gamma": "long_run_mean", "rho": "volatility"}


def case(name):
    found = reference("embedded-value", f"ev-{name}")
    return found, {KEYS[symbol]: value for symbol, value in found["inputs"]["cir"].items()}


def test_prices_and_rates_of_table_4():
    (prices, keys), (rates, _) = case("table4-prices"), case("table4-rates")
    curve, years = Cir(**keys).own_curve(), np.array(prices["inputs"]["maturities"])
    found = curve.discount(years)
    assert found == pytest.approx(prices["published"], abs=prices["tolerance"]["absolute"])
    assert 100 * (found ** (-1 / years) - 1) == pytest.approx(rates["recomputed"]["spot"], abs=1e-6)
    assert 100 * (curve.discount(years - 1) / found - 1) == pytest.approx(rates["recomputed"]["forward"], abs=1e-6)


def test_natural_mean_reversion():
    expected, keys = case("natural-parameters")
    found = [
        Cir(**keys, real_world_long_run_mean=mean).real_world_mean_reversion for mean in expected["inputs"]["gamma"]
    ]
    assert found == pytest.approx(expected["recomputed"]["alpha"], abs=1e-6)


@pytest.mark.parametrize(("row", "long_run"), list(enumerate([0.025, 0.05068, 0.055])))
def test_moments_of_the_short_rate(row, long_run):
    expected, keys = case("moments")
    rates = {"model": "cir", **keys, "real_world_long_run_mean": long_run}
    run = make_run({"scenarios": {"paths": 6000, "years": 10, "steps_per_year": 12, "rates": rates}})
    del run["curve"]
    rate = paths_of(run, "real_world")["rates_state"][-1]
    mean, deviation = (expected["recomputed"][moment][row] for moment in ("mean", "sd"))
    assert_mean(rate, mean)
    assert_mean((rate - mean) ** 2, deviation**2)


def test_the_shift_of_equation_86_is_nearly_parallel():
    expected, keys = case("shift-example")
    a, s, shift = keys["mean_reversion"], keys["volatility"], expected["inputs"]["shift"]
    long_run = keys["long_run_mean"] + shift * (math.sqrt(a**2 + 2 * s**2) + a) / (2 * a)
    assert long_run == pytest.approx(expected["recomputed"], abs=1e-6)
    moved, years = Cir(**keys | {"short_rate": keys["short_rate"] + shift, "long_run_mean": long_run}), np.arange(1, 41)
    change = np.log(Cir(**keys).own_curve().discount(years) / moved.own_curve().discount(years)) / years
    assert change == pytest.approx(shift, abs=3e-4)


def test_gaussian_rates_turn_negative_and_prices_pass_par():
    expected = reference("embedded-value", "ev-vasicek")
    start, a, long_run, volatility = expected["inputs"].values()
    years, found = np.array([16.0, 17.0]), expected["recomputed"]
    convexity = volatility**2 * decayed_square_integral(a, years) / 2
    prices = np.exp(convexity - long_run * years - (start - long_run) * decayed(a, years))
    assert prices == pytest.approx([found["v16"], found["v17"]], abs=1e-6)
    rates = {"model": "hull-white", "mean_reversion": a, "volatility": volatility}
    deviation = paths_of(make_run({"scenarios.rates": rates, "scenarios.years": 10, "scenarios.paths": 10_000}))[
        "rates_state"
    ][-1]
    assert_mean(deviation**2, found["sd10"] ** 2)
    assert_mean((found["mean10"] + deviation < 0).astype(float), found["negative10"])
