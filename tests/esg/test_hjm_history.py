import numpy as np
import pandas as pd
import pytest

from esg.calibration.belief import Belief, believed_prices_of_risk, with_beliefs
from esg.calibration.hjm_diagnostics import constancy_tests
from esg.calibration.hjm_history import estimate_hjm, fit_loadings
from esg.curves.basic import Tabulated
from esg.models.hjm import Hjm
from storage.faults import InputError
from tests.esg.rates_models import CURVE, model_of, paths_from
from tests.support import SHARED, assert_mean, needs_shared, reference

MATURITIES = np.arange(1, 45) / 4
LEVEL, SIZE = np.sqrt(1.084 * 13.6e-6 / 5) * 8, np.sqrt(1.084 * 3.9e-6) * 8


def papers_model(scale=1.0, prices=(0, 0)):
    level = {"level": -LEVEL * scale, "market_price_of_risk": prices[0]}
    slope = {"level": 0.735 * SIZE * scale, "slope": -1.716 * SIZE * scale, "decay": 0.2144}
    return Hjm(factors=[level, slope | {"market_price_of_risk": prices[1]}], steps_per_year=4)


def histories(paths):
    rates = [-np.log(paths.zero_price(MATURITIES, date)) / MATURITIES[:, None] for date in range(paths.grid.steps + 1)]
    return np.array(rates).transpose(2, 0, 1)


@needs_shared
def test_the_papers_loadings_come_back_from_their_covariance():
    inputs = reference("index-linked-hjm", "fit-round-trip")["inputs"]
    loadings = fit_loadings(np.array(inputs["covariance"]), np.array(inputs["tenors"]), 4)
    assert (loadings.gamma, loadings.alpha, loadings.beta) == pytest.approx((0.0536, 0.73480983, 1.71622326), rel=1e-6)
    assert (loadings.explained, loadings.fitted_norm) == pytest.approx((17.5 / 19.9, 1))
    assert loadings.scaling == pytest.approx(reference("index-linked-hjm", "fit-round-trip")["recomputed"]["kappa"])


@pytest.mark.slow
def test_a_model_and_its_index_are_recovered_from_simulated_histories():
    index = {"claims": {"model": "rate-linked", "trend": 0.01, "volatility": 0.009}}
    paths = paths_from(papers_model(0.3, (0.3, -0.6)), 16, years=30, measure="real_world", indices=index)
    estimates = [
        estimate_hjm(MATURITIES, rates, index_levels=levels)
        for rates, levels in zip(histories(paths), paths["claims"].T, strict=True)
    ]
    found = np.array(
        [
            [
                *(each.model.drivers[0].level, each.model.drivers[1].slope, each.model.drivers[1].decay),
                *each.prices_of_risk,
                each.index.model.volatility,
                each.index.mean_spread,
            ]
            for each in estimates
        ]
    )
    wanted = (-0.3 * LEVEL, -0.3 * 1.716 * SIZE, 0.2144, 0.3, -0.6, 0.009, 0.01)
    for values, expected in zip(found.T, wanted, strict=True):
        assert_mean(values, expected, tolerance=2e-3 * abs(expected))
    assert estimates[0].confidence_radius == pytest.approx(2 * 0.258015 * np.sqrt(90 / 120), rel=1e-5)
    assert sum(bool(each.index.warnings) for each in estimates) <= 3


@pytest.mark.parametrize(("pull", "fewest", "most"), [(0.0, 0, 8), (0.5, 50, 60)])
def test_the_constancy_test_has_its_size_and_power(pull, fewest, most):
    generator, rejections = np.random.default_rng(1), 0
    for _ in range(60):
        shocks, levels = generator.standard_normal((90, 2)), np.zeros((91, 2))
        for step in range(90):
            shocks[step] -= pull * levels[step]
            levels[step + 1] = levels[step] + shocks[step]
        rejections += constancy_tests(shocks, levels, [1, 10])[0].p_value < 0.05
    assert fewest <= rejections <= most


def test_an_index_that_ignores_rates_fails_the_independence_test():
    paths = paths_from(papers_model(0.3), 1, years=30, measure="real_world")
    estimate = estimate_hjm(MATURITIES, histories(paths)[0], index_levels=1.02**paths.grid.times)
    assert estimate.index.correlations["rate"][0] == pytest.approx(-1)
    assert any("with rate at lag 0" in warning for warning in estimate.warnings)


@needs_shared
def test_us_treasury_history_gives_a_level_and_a_slope():
    table = pd.read_csv(SHARED / "data/history/FED-SVENY.csv", index_col=0, parse_dates=True).sort_index()
    estimate = estimate_hjm(range(1, 16), table.loc["1992":"2014"].resample("QE").last().iloc[:, :15] / 100)
    assert estimate.loadings.explained > 0.9 and estimate.loadings.fitted_norm > 0.95
    assert estimate.innovations.std(axis=0) == pytest.approx([1, 1], abs=0.1)


def test_a_faulty_history_is_refused():
    with pytest.raises(InputError) as caught:
        estimate_hjm([1, 2, 5], np.full((5, 3), 3.2), index_levels=np.zeros(5))
    assert len(caught.value.faults) == 5
    with pytest.raises(InputError, match="fewer than two ways"):
        estimate_hjm([1, 5, 20], np.full((30, 3), 0.03))


@needs_shared
def test_beliefs_give_the_reference_prices_of_risk():
    steps = np.arange(1, 81)
    curve = Tabulated(maturities=steps / 4, prices=np.exp(-np.cumsum(0.03 - 0.02 * np.exp(-steps / 16)) / 4))
    beliefs = [Belief(time=5, delay=delay, tenor=0.25, rate=0.01) for delay in (0.75, 9.75)]
    expected = 2 * np.array(reference("index-linked-hjm", "belief-own-curve")["recomputed"])
    assert believed_prices_of_risk(papers_model(), curve, beliefs) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", ["hull-white", "g2++", "hjm"])
def test_real_world_paths_bear_out_the_beliefs(name):
    model = paths_from(model_of(name)).economy.rates
    beliefs = [Belief(time=5, rate=0.025), Belief(time=4, tenor=10, rate=0.035)][: len(model.shocks("rates"))]
    paths = paths_from(with_beliefs(model, CURVE, beliefs), 20_000, measure="real_world")
    for belief in beliefs:
        assert_mean(-np.log(paths.zero_price(belief.tenor, round(4 * belief.time))[0]) / belief.tenor, belief.rate)


def test_beliefs_that_say_the_same_are_refused():
    with pytest.raises(InputError, match="do not determine"):
        with_beliefs(papers_model(), CURVE, [Belief(time=5, rate=0.02), Belief(time=5, rate=0.03)])
