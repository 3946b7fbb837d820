import numba
import numpy as np
import pytest
from scipy import integrate, stats

from esg.numerics import elementary, philox
from esg.numerics.decay import decayed, decayed_integral, decayed_square_integral
from esg.numerics.philox import normals, stream_key


def test_exp_and_log_are_accurate_to_rounding():
    both = numba.njit(lambda x, y: ([elementary.exp(v) for v in x], [elementary.log(v) for v in y]))
    x = np.append(np.random.default_rng(1).uniform(-700, 700, 20_000), [0.0, -np.inf, -800.0])
    y = np.concatenate([np.exp(x[:-2]), 1 + np.linspace(-0.4, 0.5, 5001)])
    exps, logs = both(x, y)
    np.testing.assert_allclose(exps, np.exp(x), rtol=5e-16)
    np.testing.assert_allclose(logs, np.log(y), rtol=7e-16)


def test_philox_matches_the_known_answers_of_random123():
    compiled = numba.njit(lambda key, first, second: philox.philox(key, first, second))
    ones = (0xFFFFFFFF,) * 4
    for counter, key, expected in [
        ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        (ones, ones[:2], (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            (0xA4093822, 0x299F31D0),
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ]:
        words = np.array([*key, *counter], "<u4").view("<u8")
        assert tuple(np.array(compiled(*words), "<u8").view("<u4")) == expected


def test_draws_are_normal_and_independent_of_their_neighbours():
    draws, other = (normals(stream_key(1, driver), 0, 2000, 500) for driver in ("rates", "equity"))
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.001
    for first, second in [(draws[1:], draws[:-1]), (draws[:, 1:], draws[:, :-1]), (draws, other)]:
        for power in (1, 2):
            assert abs(np.corrcoef(first.ravel() ** power, second.ravel() ** power)[0, 1]) < 4 / np.sqrt(first.size)


def test_a_draw_depends_on_its_path_and_step_alone():
    key = stream_key(7, "rates")
    assert np.array_equal(normals(key, 37, 5, 7), normals(key, 0, 100, 20)[:7, 37:42])


@pytest.mark.parametrize("a", [0.0, 1e-6, 0.01, 0.25, 3.0, -0.05])
@pytest.mark.parametrize("span", [1 / 12, 1.9, 60.0])
def test_decay_integrals_match_quadrature(a, span):
    for function, power in ((decayed_integral, 1), (decayed_square_integral, 2)):
        expected = integrate.quad(lambda s, power=power: decayed(a, s) ** power, 0, span, epsabs=0, epsrel=1e-13)[0]
        assert function(a, span) == pytest.approx(expected, rel=1e-12)
