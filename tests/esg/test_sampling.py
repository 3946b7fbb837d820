from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr, stdtrit

from esg.grid import Grid
from esg.sampling import Sampling
from esg.simulation import simulate
from esg.validation.martingales import martingale_tests, tally
from storage.faults import InputError
from tests.esg.markets import BBB, HESTON, JUMPS, assert_blocks_and_manifest_change_nothing, economy_run, simulated
from tests.support import EQUITY, checked
from valuation.runner import merge

METHODS = {
    "antithetic": {"method": "antithetic"},
    "sobol": {"method": "sobol"},
    "matched": {"moment_matching": True},
    "antithetic and matched": {"method": "antithetic", "moment_matching": True},
}
every_method = pytest.mark.parametrize("keys", METHODS.values(), ids=METHODS)


@every_method
def test_a_draw_depends_on_neither_its_block_nor_the_horizon(keys):
    paths = simulated(paths=800, steps_per_year=4, indices={"equity": HESTON | {"jumps": JUMPS}}, sampling=keys)
    assert_blocks_and_manifest_change_nothing(paths)
    short, long = (Sampling(**keys).normals(1, "rates", range(300), Grid(steps, 4)) for steps in (9, 150))
    np.testing.assert_array_equal(short, long[:9])


@every_method
def test_moments_add_up_over_blocks_and_a_constant_has_no_error(keys):
    sampling, values = Sampling(**keys), np.random.default_rng(1).random((2, 1100))
    values[1] = 0.1
    first, second, third = (sampling.moments(values[:, start : start + 512], start) for start in (0, 512, 1024))
    total, whole = first + second + third, sampling.moments(values, 0)
    np.testing.assert_allclose(total.mean, values.mean(axis=1), rtol=1e-13)
    np.testing.assert_allclose(total.standard_error, whole.standard_error, rtol=1e-12)
    assert (total.mean[1], total.standard_error[1]) == (0.1, 0)


@every_method
def test_intervals_cover_an_exchange_options_price_as_often_as_they_should(keys):
    sampling, grid, trials = Sampling(**keys), Grid(6, 2), 400
    exact, misses, estimates, plain = 2 * ndtr(0.15 * np.sqrt(6) / 2) - 1, 0, [], []
    for seed in range(trials):
        first, second = (sampling.normals(seed, driver, range(1600), grid).sum(axis=0) for driver in "ab")
        assets = np.exp(0.15 * np.sqrt(grid.step) * np.array([first, second]) - 0.15**2 * 3 / 2)
        payoff = np.maximum(assets[0] - assets[1], 0)
        moments = sampling.moments(payoff, 0)
        misses += abs(moments.mean - exact) > stdtrit(moments.count - 1, 0.975) * moments.standard_error
        estimates.append(moments.mean)
        plain.append(payoff.std() / 40)
    assert misses == pytest.approx(0.05 * trials, abs=3 * np.sqrt(0.05 * 0.95 * trials))
    assert np.mean(estimates) == pytest.approx(exact, abs=4 * np.std(estimates) / np.sqrt(trials))
    assert np.std(estimates) < 0.8 * np.mean(plain)


def test_sobol_draws_are_uncorrelated_normals_whose_sum_is_stratified():
    draws = Sampling(method="sobol", replicates=8).normals(3, "rates", range(4096), Grid(80, 2))
    assert np.abs(np.cov(draws) - np.eye(80)).max() < 5 / 64
    cells = np.floor(512 * ndtr(draws[:64, ::8].sum(axis=0) / 8))
    assert sorted(cells) == list(range(512))


def test_matched_draws_have_close_moments_and_the_manifest_says_so():
    definition = checked(economy_run(sampling=METHODS["matched"])).scenarios.definitions["risk_neutral"]
    draws = definition.sampling.normals(1, "rates", range(800), definition.grid)
    np.testing.assert_allclose([draws.mean(axis=1) + 1, draws.var(axis=1)], 1, rtol=0.004)
    assert definition.dump()["sampling"] == {"moment_matching": True}


@pytest.mark.parametrize("method", ["matched", "antithetic and matched"])
@pytest.mark.parametrize("strike", [0, 1, 2.5])
def test_matching_does_not_bias_options_in_a_large_set(method, strike):
    sampling = Sampling(**METHODS[method])
    payoff = np.maximum(sampling.normals(1, "equity", range(100_000), Grid(10, 1)) - strike, 0).mean(axis=0)
    exact, price = np.exp(-(strike**2) / 2) / np.sqrt(2 * np.pi) - strike * ndtr(-strike), sampling.estimate(payoff)
    assert price.value == pytest.approx(exact, abs=3.5 * price.standard_error)


@pytest.mark.parametrize(("method", "paths"), [("antithetic", 101), ("sobol", 40), ("matched", 1050)])
def test_paths_that_give_no_honest_error_are_refused(method, paths):
    with pytest.raises(InputError, match="at least"):
        Sampling(**METHODS[method]).check(paths)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, *METHODS.values()], ids=["independent", *METHODS])
def test_sound_sets_rarely_fail_and_the_tests_errors_are_honest(keys):
    indices = {"equity": EQUITY}
    run = economy_run(800, 20, indices=indices, credit={"BBB": BBB | {"volatility": 0.25}}, sampling=keys)
    definition, failed, scores = checked(run).scenarios.definitions["risk_neutral"], 0, []
    for seed in range(200):
        seeded = replace(definition, seed=seed)
        tests = martingale_tests(seeded, merge([tally(simulate(seeded, range(800)))]))
        failed += not all(test.passed for test in tests)
        scores.append([(test.ratio - 1) / test.standard_error for test in tests if test.asset != "cash"])
    assert failed <= 1
    assert 0.92 < np.mean(np.abs(scores) < 2) < 0.985
