import numpy as np
import pytest
import QuantLib as ql

from esg.curves.basic import Flat
from esg.paths import forward_path
from tests.support import EQUITY, assert_mean, make_run, paths_of

WITH_EQUITY = {"scenarios.indices.equity": EQUITY, "scenarios.correlations.rates.equity": -0.4}


def quantlib_model(rate, a, c):
    curve = ql.FlatForward(ql.Date(31, 12, 2025), rate, ql.Actual365Fixed(), ql.Compounded, ql.Annual)
    return ql.HullWhite(ql.YieldTermStructureHandle(curve), a, c)


@pytest.mark.parametrize("steps_per_year", [1, 12])
@pytest.mark.parametrize("rate", [0.03, -0.005])
def test_bonds_and_their_options_match_quantlib(rate, steps_per_year):
    settings = {"curve": {"flat": rate}, "scenarios.paths": 40_000, "scenarios.steps_per_year": steps_per_year}
    paths, model = paths_of(make_run(settings)), quantlib_model(rate, 0.25, 0.012)
    short_rate = paths["rates_state"][-1, 0] + np.log1p(rate) + (0.012 * -np.expm1(-1.25) / 0.25) ** 2 / 2
    bond = paths["zero_price_10y"][-1]
    assert bond[0] == pytest.approx(model.discountBond(5, 15, short_rate), rel=1e-9)
    strike = (1 + rate) ** -10
    call = model.discountBondOption(ql.Option.Call, strike, 5, 15)
    assert_mean(paths["deflator"][-1] * np.maximum(bond - strike, 0), call)


def test_one_step_has_the_covariance_of_the_ito_isometry():
    paths = paths_of(make_run({"scenarios.paths": 400_000, "scenarios.years": 1}))
    state, integral = paths["rates_state"][1], np.log(paths["cash"][1])
    integral = integral - integral.mean()
    assert_mean(state**2, 0.000113319170003)
    assert_mean(state * integral, 5.63663157924e-05)
    assert_mean(integral**2, 3.99627536163e-05)


@pytest.mark.parametrize("mean_reversion", [0.0, 0.25])
@pytest.mark.parametrize("measure", ["risk_neutral", "real_world"])
def test_deflated_prices_are_martingales(measure, mean_reversion):
    settings = WITH_EQUITY | {"scenarios.paths": 100_000, "scenarios.rates.mean_reversion": mean_reversion}
    paths = paths_of(make_run(settings), measure)
    deflator, curve = paths["deflator"][-1], paths.economy.curve
    assert_mean(deflator, curve.discount(5))
    assert_mean(deflator * paths.zero_price(23.5)[-1], curve.discount(28.5))
    assert_mean(deflator * paths["equity"][-1], 1)
    assert_mean(deflator * paths["cash"][-1], 1, tolerance=1e-12)


def test_real_world_paths_have_the_stated_premiums_and_correlation():
    paths = paths_of(make_run(WITH_EQUITY | {"scenarios.paths": 100_000}), "real_world")
    excess = paths["equity"][-1] / paths["cash"][-1]
    assert_mean(excess, np.exp(0.044 * 5))
    assert_mean(paths["rates_state"][-1], -0.012 * 0.3125 * -np.expm1(-1.25) / 0.25)
    brownian = paths["rates_state"][-1] + 0.25 * np.log(paths["cash"][-1])
    assert np.corrcoef(brownian, np.log(excess))[0, 1] == pytest.approx(-0.4, abs=4 / np.sqrt(paths.count))


def test_zero_volatility_gives_the_forward_path():
    paths = paths_of(make_run({"scenarios.rates.volatility": 0}))
    forward = forward_path(paths.definition)
    np.testing.assert_allclose(paths["deflator"][:, :1], forward["deflator"], rtol=1e-14)
    np.testing.assert_allclose(paths.zero_price(7)[:, :1], forward.zero_price(7), rtol=1e-14)


def test_a_new_index_leaves_the_others_unchanged():
    before = paths_of(make_run(WITH_EQUITY))
    added = {"scenarios.indices.property": EQUITY, "scenarios.correlations.equity.property": 0.5}
    after = paths_of(make_run(WITH_EQUITY | added))
    assert all(np.array_equal(before[name], after[name]) for name in ("deflator", "equity"))


def test_a_rebased_view_equals_the_set_generated_on_that_curve():
    rebased = paths_of(make_run(WITH_EQUITY)).rebased(Flat(rate=0.01))
    direct = paths_of(make_run(WITH_EQUITY | {"curve": {"flat": 0.01}}))
    for factor in direct.definition.factors:
        np.testing.assert_allclose(rebased[factor.name], direct[factor.name], rtol=1e-12)
    np.testing.assert_allclose(rebased.zero_price([2, 30], date=3), direct.zero_price([2, 30], date=3), rtol=1e-12)
