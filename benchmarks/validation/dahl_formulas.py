"""Evidence on the figures of Dahl (2005), from its Table 8.5.1 alone. Nothing here calls a model of thiele's."""

from itertools import product

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ndtr

from benchmarks.validation.runs import mean
from tests.support import CASE_II, HULL_WHITE, MAKEHAM, NELSON_SIEGEL

ON_RATES, OWN_VOLATILITY, OWN_PRICE_OF_RISK = 0.02, 0.19, 0.2
"""The stock's loadings on the two shocks, and the price of the second."""
UP, DOWN = 1.05, 0.99


def forward(time):
    x = time / NELSON_SIEGEL["time_scale"]
    return NELSON_SIEGEL["level"] + (NELSON_SIEGEL["slope"] + NELSON_SIEGEL["curvature"] * x) * np.exp(-x)


def effect_of_a_coarse_sum():
    """On the level-forward price, of adding the forward rates at 0.04, 0.08, ..., 29.96 in place of their integral."""
    exact = quad(forward, 0, 20)[0] + 10 * forward(20)
    return np.exp(exact - 0.04 * forward(np.minimum(0.04 * np.arange(1, 750), 20)).sum())


def simulated_age_at_death(paths=10_000, step=0.05):
    """Case II by Euler's scheme, as the thesis does it."""
    random, trend, volatility = np.random.default_rng(1), CASE_II["trend"], CASE_II["volatility"]
    factor, alive, age = np.ones(paths), np.ones(paths), np.full(paths, 30.0)
    for middle in np.arange(30 + step / 2, 130, step):
        shock = volatility * np.sqrt(factor * step) * random.standard_normal(paths)
        moved = np.maximum(factor + (volatility**2 / 2 - trend * factor) * step + shock, 0)
        force = (MAKEHAM["a"] + MAKEHAM["b"] * MAKEHAM["c"] ** middle) * (factor + moved) / 2
        left = alive * np.exp(-force * step)
        factor, alive, age = moved, left, age + (alive + left) / 2 * step
    return mean(age)


def _surprises():
    """The log of the 30-year price over its mean, for each of the 32 equally likely courses of the five issues."""
    ups = np.cumsum(list(product((0, 1), repeat=5)), axis=1)
    segments = [quad(forward, start, start + 2)[0] for start in range(20, 30, 2)]
    prices = np.exp(-(DOWN ** np.arange(1, 6) * UP**ups) @ segments)
    return np.log(prices / prices.mean())


def log_of_assets_needed(bonds, stocks, horizon):
    """For a payment at year 30 and a constant mix, over today's reserve. `horizon` is 1 or 30.

    It is an even mixture of normal laws: returns their means, and their common deviation.
    """
    speed, volatility, price = (HULL_WHITE[key] for key in ("mean_reversion", "volatility", "market_price_of_risk"))
    time = (np.arange(100 * horizon) + 0.5) / 100
    longest = np.minimum(20 + 2 * (time // 2), 30)
    payment, bond = (volatility * -np.expm1(-speed * (maturity - time)) / speed for maturity in (30, longest))
    mix, own = bonds * bond + stocks * ON_RATES, stocks * OWN_VOLATILITY
    drift = price * (payment - mix) - OWN_PRICE_OF_RISK * own + (mix**2 + own**2 - payment**2) / 2
    variance = (payment - mix) ** 2 + own**2
    issues = _surprises() if horizon == 30 else np.zeros(1)
    return horizon * drift.mean() + issues, np.sqrt(horizon * variance.mean())


def var_and_tce(means, deviation, level):
    log_var = brentq(lambda x: ndtr((x - means) / deviation).mean() - level, -10, 10)
    beyond = np.exp(means + deviation**2 / 2) * ndtr((means - log_var) / deviation + deviation)
    return np.exp(log_var), beyond.mean() / (1 - level)
