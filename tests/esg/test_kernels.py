"""The compiled building blocks against plain numpy and scipy."""

import numpy as np
import pytest
from scipy import signal, stats

from esg.numerics.linear import affine_price, autoregression, combination, compounded, exponential
from esg.numerics.remembered import remembered
from esg.numerics.square_root import square_root_paths
from esg.numerics.sums import all_finite
from esg.sampling import Moments

RANDOM = np.random.default_rng(1)


@pytest.mark.parametrize("count", [1, 4, 5])
@pytest.mark.parametrize("paths", [1, 45])
def test_weighted_sums_match_numpy(count, paths):
    random = np.random.default_rng(count)
    terms = [(random.normal(size=(6, 1)), random.normal(size=(6, paths))) for _ in range(count - 1)]
    terms.append((0.3, random.normal(size=(1, paths))))
    constant = random.normal(size=(6, 1))
    total = constant + sum(weight * values for weight, values in terms)
    np.testing.assert_allclose(combination(terms, constant), total, atol=1e-14)
    np.testing.assert_allclose(exponential(terms, constant), np.exp(total), rtol=1e-14)
    filtered = signal.lfilter([1], [1, -0.9], np.vstack([np.full(paths, 2.0), total]), axis=0)
    np.testing.assert_allclose(autoregression(terms, 0.9, constant, 2.0), filtered, atol=1e-13)
    level = np.exp(np.cumsum(np.vstack([np.zeros(paths), total]), axis=0))
    for multiplier in (random.random((7, 1)), random.random((7, paths))):
        np.testing.assert_allclose(compounded(terms, constant, multiplier), level * multiplier, rtol=1e-13)


@pytest.mark.parametrize(("tenors", "states"), [((3, 1), (1, 40)), ((), (3, 40)), ((40,), (3, 1)), ((0, 1), (1, 40))])
def test_affine_prices_broadcast(tenors, states):
    intercept, slope, state = (np.asarray(RANDOM.random(shape)) for shape in (tenors, tenors, states))
    np.testing.assert_allclose(affine_price(intercept, [slope], [state]), np.exp(intercept - slope * state), rtol=1e-14)


@pytest.mark.parametrize("start", [0.0, 0.0005, 0.04], ids=["zero", "exponential", "quadratic"])
def test_a_square_root_step_has_its_moments_and_its_surprise_a_mean_of_one(start):
    a, g, s, step, count = 0.5, 0.02, 0.4, 0.25, 200_000
    draws = stats.norm.ppf((np.arange(count) + 0.5) / count)[None]
    stepped = square_root_paths(draws, step, start=start, mean_reversion=a, long_run_mean=g, volatility=s, weight=-3)
    scale = s**2 * -np.expm1(-a * step) / (4 * a)
    law = stats.ncx2(4 * a * g / s**2, start * np.exp(-a * step) / scale, scale=scale)
    assert (stepped.state[1].mean(), stepped.state[1].var()) == pytest.approx(law.stats(), rel=1e-3)
    assert np.exp(stepped.surprise).mean() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("paths", [1, 31, 77])
def test_moments_match_numpy(paths):
    values = 1e6 + np.random.default_rng(paths).normal(size=(2, 3, paths))
    moments = Moments.of(values)
    np.testing.assert_allclose(moments.mean, values.mean(axis=-1), rtol=1e-15)
    np.testing.assert_allclose(moments.squares, paths * values.var(axis=-1), rtol=1e-12)


@pytest.mark.parametrize("value", [np.inf, -np.inf, np.nan, -1.7e308, 0.0])
def test_one_value_that_is_not_finite_is_found(value):
    values = np.ones((3, 50))
    values[1, 17] = value
    assert all_finite(values) == np.isfinite(value)


def test_a_remembered_result_follows_its_arguments_and_cannot_be_changed():
    calls = []

    @remembered
    def scaled(factor, values):
        calls.append(factor)
        return (factor * values,)

    times = np.arange(4.0)
    assert scaled(2, times)[0] is scaled(2, times.copy())[0]
    assert scaled(2, times[:, None])[0].shape == (4, 1)
    times[0] = 5
    assert (scaled(2, times)[0][0], scaled(3, times)[0][0], len(calls)) == (10, 15, 4)
    assert not scaled(2, times)[0].flags.writeable
