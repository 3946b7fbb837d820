from pathlib import Path

import numpy as np
import pytest

from tests.esg.markets import (
    EVERY_RATES_MODEL,
    PRICES,
    STRESSED,
    WAGES,
    assert_blocks_and_manifest_change_nothing,
    assert_views_agree,
    economy_run,
    failures,
    rates_keys,
    simulated,
)
from tests.support import assert_mean, faults_of

CORRELATIONS = {"rates": {"cpi_real_rates": 0.6, "cpi": 0.2}, "cpi": {"cpi_real_rates": -0.5}}
INDICES = {"cpi": PRICES | {"risk_premium": -0.002}, "wages": WAGES | {"over": "cpi"}}
UNFITTED = {key: value for key, value in PRICES.items() if key != "inflation_swaps"}


@pytest.mark.parametrize("model", EVERY_RATES_MODEL)
@pytest.mark.parametrize("measure", ["risk_neutral", "real_world"])
def test_inflation_swaps_are_repriced_with_every_rates_model(model, measure):
    paths = simulated(measure, rates=rates_keys(model)["rates"], indices=INDICES, correlations=CORRELATIONS)
    nominal = paths.economy.curve.discount
    assert_mean(paths["deflator"][5] * paths["cpi"][5], nominal(5) * 1.02**5)
    assert_mean(paths["deflator"][10] * paths.linked_price("wages", 20)[10], nominal(30) * (1.023 * 1.01) ** 30)
    assert not failures(paths)


def test_the_real_rates_drift_by_their_covariance_with_prices():
    paths = simulated(paths=20_000, indices={"cpi": PRICES | {"volatility": 0.2}}, correlations=CORRELATIONS)
    assert_mean(paths["cpi_real_rates_state"][10], 0.5 * 0.2 * 0.007 * -np.expm1(-0.8) / 0.08)


@pytest.mark.parametrize(
    ("model", "indices", "index"),
    [
        ("hull-white", INDICES, "cpi"),
        ("cir", INDICES, "wages"),
        ("affine-inflation", {"wages": WAGES}, "prices"),
        ("affine-inflation", {"wages": WAGES}, "wages"),
        ("hjm", {"prices": {"model": "rate-linked", "trend": 0.0, "volatility": 0.01}, "wages": WAGES}, "wages"),
    ],
)
def test_rebased_and_forward_paths(model, indices, index):
    assert_views_agree(simulated(rates=rates_keys(model)["rates"], indices=indices), index)


def test_a_stress_of_the_curve_leaves_inflation_as_it_is():
    paths = simulated(paths=300, indices=INDICES, correlations=CORRELATIONS)
    np.testing.assert_array_equal(paths.rebased(STRESSED)["cpi"], paths["cpi"])
    assert_blocks_and_manifest_change_nothing(paths)


def test_real_rates_and_swaps_come_from_numbers_or_files():
    real = simulated(paths=300, indices={"cpi": UNFITTED | {"real_curve": {"flat": 0.005}}})
    np.testing.assert_allclose(real["cpi_zero_price_10y"][0], 1.005**-10)
    assert_blocks_and_manifest_change_nothing(real)
    Path("swaps.csv").write_text("maturity,rate\n10,0.021\n20,0.022\n")
    swaps = simulated(paths=2, indices={"cpi": UNFITTED | {"inflation_swaps": "swaps.csv"}})
    np.testing.assert_allclose(swaps["cpi_zero_price_10y"][0] / swaps["zero_price_10y"][0], 1.021**10)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"indices": {"cpi": UNFITTED}}, "Give real_curve or inflation_swaps"),
        ({"indices": {"cpi": UNFITTED | {"inflation_swaps": {"maturities": [5], "rates": [0.02]}}}}, "end at 5 years"),
        ({"indices": {"cpi": UNFITTED | {"inflation_swaps": {"maturities": [50], "rates": [2]}}}}, "swaps.rates.0"),
        ({"indices": {"wages": WAGES, "prices": PRICES}}, "defined above this one"),
        ({"indices": INDICES, "correlations": {"wages": {"cpi": 0.3}}}, "independent of rates and prices"),
    ],
)
def test_refusals(keys, message):
    (fault,) = faults_of(economy_run(**keys))
    assert message in fault
