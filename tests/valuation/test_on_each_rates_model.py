"""A monthly life book, its hedge and an asset mix, on each rates model."""

import numpy as np
import pytest

from esg.simulation import simulate
from tests.esg.rates_models import MODELS, YEARLY, model_of
from tests.support import EQUITY, assert_mean, checked, make_run
from valuation.assets import BondMarket, Market
from valuation.book import Request

POLICIES = [{"age": 61.4, "term": 2.5, "premium": 40, "death_benefit": 900, "annuity": 100, "annuity_term": 12}]


def run_on(name, paths):
    rates = {"model": name, **MODELS[name]}
    overrides = {"scenarios.rates": rates, "scenarios.paths": paths, "scenarios.indices.equity": EQUITY}
    overrides |= {"scenarios.steps_per_year": 1 if name in YEARLY else 4, "scenarios.correlations.rates.equity": -0.4}
    run = make_run(overrides, life=POLICIES)
    if model_of(name).own_curve():
        del run["curve"]
    loaded = checked(run)
    return loaded, simulate(loaded.scenarios.definitions["risk_neutral"], range(paths))


@pytest.mark.parametrize("name", MODELS)
def test_payments_so_far_plus_the_reserve_keep_their_value(name):
    run, paths = run_on(name, 4000)
    projection = run.books["life"].projector(Request(paths.definition, exposures=True))(paths)
    paid, last = np.cumsum(projection.deflated(paths["deflator"]), axis=0), paths.grid.steps
    assert_mean(paid[last - 1] + paths["deflator"][last] * projection.reserve[last], projection.reserve[0, 0])
    assert len(projection.exposures.rates) == len(paths.economy.rates.shocks("rates"))


@pytest.mark.parametrize("name", MODELS)
def test_a_constant_mix_is_a_martingale(name):
    _, paths = run_on(name, 10_000)
    mix = {"bond_20y": 0.6, "long_bond": 0.2, "equity": 0.2}
    assert_mean(paths["deflator"][-1] * Market(BondMarket(), 5).mix_growth(mix, paths, "continuous")[-1], 1)
