"""The rate-linked index and the inflation kernel, against their papers and against their own paths."""

import numpy as np
import pytest

from esg.curves.basic import Flat
from esg.simulation import Simulation
from tests.esg.rates_models import MODELS, model_of, paths_from
from tests.support import assert_mean

CLAIMS = {"claims": {"model": "rate-linked", "trend": -0.002, "volatility": 0.02}}


def test_hjm_follows_the_recursion_of_the_whole_curve():
    paths = paths_from(model_of("hjm"), years=3)
    draws = Simulation(paths.definition, paths.paths)
    shocks = np.stack([draws.shock("rates"), draws.shock("rates_2")], axis=1)
    tenors = np.arange(1, 61) / 4
    sigma = np.column_stack([np.full(60, -0.0137), 0.0121 - 0.0282 * np.exp(-0.2144 * tenors)]) / 8
    drift = np.diff((sigma.cumsum(axis=0) ** 2).sum(axis=1) / 2, prepend=0)
    forwards = np.repeat(-np.diff(np.log(paths.economy.curve.discount(tenors)), prepend=0)[:, None], 8, axis=1)
    cash = np.zeros(8)
    for shock in shocks:
        cash += forwards[0]
        forwards = forwards[1:] + (drift[:, None] + sigma @ shock)[: len(forwards) - 1]
    np.testing.assert_allclose(paths["cash"][-1], np.exp(cash), rtol=1e-12)
    np.testing.assert_allclose(paths.zero_price(tenors[:48], 12), np.exp(-forwards.cumsum(axis=0)), rtol=1e-12)


def test_the_index_has_the_closed_forms_of_alm_and_lindskog():
    paths = paths_from(model_of("hjm"), indices=CLAIMS)
    sigma = np.column_stack([np.full(44, -0.0137), 0.0121 - 0.0282 * np.exp(-0.2144 * np.arange(1, 45) / 4)]) / 8
    v, s, curve = np.vstack([[0, 0], sigma.cumsum(axis=0)]), np.arange(1, 41), paths.economy.curve
    a, b, c = v[44 - s], v[40 - s], v[-s % 4]
    known = curve.discount(10) * curve.discount(1) / curve.discount(11) * np.exp(10 * (-0.002 + 0.02**2 / 2))
    assert paths.linked_price("claims", 10, 0)[0, 0] == pytest.approx(known * np.exp(((a - b) * (a - c)).sum()), 1e-12)
    mean = paths.economy.indices["claims"].real_world_mean(paths.economy, paths.grid, 10) * curve.discount(10)
    assert mean == pytest.approx(known * np.exp(((a - [0.1, 0.05]) * (a - c)).sum()), 1e-12)


@pytest.mark.parametrize("name", ["hull-white", "g2++", "hjm", "discrete-vasicek", "affine-inflation"])
def test_linked_prices_are_the_means_of_deflated_payments(name):
    paths = paths_from(model_of(name), 20_000, years=12, indices=CLAIMS)
    deflator = paths["deflator"]
    for index in ["claims", "prices"] if name == "affine-inflation" else ["claims"]:
        for due in (12, 12.6):
            deflated = deflator * paths.linked_price(index, due - paths.grid.times)
            for date in (1, 7, -1):
                assert_mean(deflated[date], deflated[0, 0])
        np.testing.assert_allclose(paths.linked_price(index, 0), paths[index], rtol=1e-12)


@pytest.mark.parametrize("name", ["hull-white", "hjm", "affine-inflation"])
def test_the_real_world_mean_of_the_index(name):
    paths = paths_from(model_of(name), 20_000, measure="real_world", indices=CLAIMS)
    means = paths.economy.indices["claims"].real_world_mean(paths.economy, paths.grid, paths.grid.times)
    assert_mean(paths["claims"][-1], means[-1])
    assert_mean(paths["claims"][-2], means[-2])


def test_the_index_follows_a_changed_curve():
    rebased = paths_from(model_of("hjm"), indices=CLAIMS).rebased(Flat(rate=0.01))
    direct = paths_from(model_of("hjm"), indices=CLAIMS, curve=Flat(rate=0.01))
    np.testing.assert_allclose(rebased["claims"], direct["claims"], rtol=1e-12)
    np.testing.assert_allclose(rebased.linked_price("claims", 3.3), direct.linked_price("claims", 3.3), rtol=1e-12)


def test_linked_sensitivities_are_the_slopes_across_paths():
    paths = paths_from(model_of("hull-white"), indices=CLAIMS)
    logs = np.log(paths.linked_zero_price("claims", 6.1, 5)[0])
    slope = np.polyfit(paths["rates_state"][5], logs, 1)[0]
    assert paths.linked_sensitivities("claims", 6.1, 5)["rates"].item() == pytest.approx(slope, rel=1e-9)


def test_a_term_premium_gives_the_kernel_loading_and_is_earned():
    real = {"mean": 0.04, "persistence": 0.94, "volatility": 0.011, "term_premium": 0.02, "term_premium_maturity": 50}
    model = model_of("affine-inflation", real_rate=real)
    assert model.real_kernel_loading == pytest.approx(-19.98467, abs=1e-5)
    paths = paths_from(model, 100_000, years=1, measure="real_world")
    assert paths["cash"][1, 0] == pytest.approx(np.exp(0.05))
    assert_mean(np.log(paths.zero_price(49, 1)[0] / paths.zero_price(50, 0)[0]) - 0.05, 0.02)
    assert_mean(paths["rates_inflation"][1], 0.02)


def test_discrete_vasicek_has_its_real_world_persistence():
    raw = {key: np.array(value) for key, value in MODELS["discrete-vasicek"].items()}
    paths = paths_from(model_of("discrete-vasicek"), 20_000, years=30, measure="real_world")
    settled = raw["drift"] / (raw["mean_reversion"] + raw["risk_slope"] * raw["volatility"])
    for level, mean in zip(paths.rates_state(), settled, strict=True):
        assert_mean(level[-1], mean, tolerance=3e-5)


@pytest.mark.parametrize("frequency", [1, 4])
def test_cir_settles_at_the_chosen_real_world_rate(frequency):
    model = model_of("cir")
    paths = paths_from(model, 20_000, years=10, frequency=frequency, measure="real_world")
    assert_mean(paths["rates_state"][-1], 0.042 + (0.01934 - 0.042) * np.exp(-10 * 0.21923 * 0.05068 / 0.042))
