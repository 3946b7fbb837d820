import numba
import numpy as np
import pytest
from scipy import integrate

from esg.numerics import elementary
from esg.numerics.decay import decayed, decayed_integral, decayed_square_integral


def test_exp_and_log_are_accurate_to_rounding():
    both = numba.njit(lambda x, y: ([elementary.exp(v) for v in x], [elementary.log(v) for v in y]))
    x = np.append(np.random.default_rng(1).uniform(-700, 700, 20_000), [0.0, -np.inf, -800.0])
    y = np.concatenate([np.exp(x[:-2]), 1 + np.linspace(-0.4, 0.5, 5001)])
    exps, logs = both(x, y)
    np.testing.assert_allclose(exps, np.exp(x), rtol=5e-16)
    np.testing.assert_allclose(logs, np.log(y), rtol=7e-16)


@pytest.mark.parametrize("a", [0.0, 1e-6, 0.01, 0.25, 3.0, -0.05])
@pytest.mark.parametrize("span", [1 / 12, 1.9, 60.0])
def test_decay_integrals_match_quadrature(a, span):
    for function, power in ((decayed_integral, 1), (decayed_square_integral, 2)):
        expected = integrate.quad(lambda s, power=power: decayed(a, s) ** power, 0, span, epsabs=0, epsrel=1e-13)[0]
        assert function(a, span) == pytest.approx(expected, rel=1e-12)
