"""What every rates model must do."""

import numpy as np
import pytest

from esg.curves.basic import Flat
from esg.definition import SetDefinition
from esg.simulation import simulate
from tests.esg.rates_models import MODELS, YEARLY, definition_of, model_of, paths_from
from tests.support import assert_mean, faults_of, make_run

every_model = pytest.mark.parametrize("name", MODELS)
STILL = {
    "hull-white": {"volatility": [0, 0, 0]},
    "g2++": {"volatility": [0, 0]},
    "hjm": {"factors": [{}]},
    "cir": {"volatility": 0, "real_world_long_run_mean": None},
    "cir++": {"volatility": 0, "mean_reversion": 0, "real_world_long_run_mean": None},
    "market-model": {"level": 0, "slope": 0, "curvature": 0},
    "discrete-vasicek": {"volatility": [0, 0, 0]},
    "affine-inflation": {
        "real_rate": {"mean": 0.04, "persistence": 1, "volatility": 0, "kernel_loading": 0},
        "inflation": {"last_year": 0.03, "mean": 0.02, "persistence": 0.9, "volatility": 0},
    },
}
UNREVERTING = {
    "hull-white": {"mean_reversion": 0},
    "g2++": {"mean_reversion": [0, 0]},
    "cir": {"mean_reversion": 0, "volatility": 0.2, "real_world_long_run_mean": None},
    "discrete-vasicek": {"mean_reversion": [0, 0, 0]},
}


def assert_martingales(paths):
    deflator, curve = paths["deflator"], paths.economy.curve
    for date in (paths.grid.steps - 1, paths.grid.steps):
        time = paths.grid.times[date]
        for tenor, price in zip((0, 0.4, 17.3), paths.zero_price([0, 0.4, 17.3], date), strict=True):
            assert_mean(deflator[date] * price, curve.discount(time + tenor))


@every_model
@pytest.mark.parametrize("measure", ["risk_neutral", "real_world"])
def test_deflated_bonds_are_martingales(name, measure):
    assert_martingales(paths_from(model_of(name), 20_000, measure=measure))


@pytest.mark.parametrize("name", UNREVERTING)
def test_without_mean_reversion(name):
    assert_martingales(paths_from(model_of(name, **UNREVERTING[name]), 20_000, frequency=1))


@every_model
def test_without_volatility_rates_follow_any_curve(name):
    paths = paths_from(model_of(name, **STILL[name]), curve=Flat(rate=0.02))
    np.testing.assert_allclose(paths["cash"][:, 0], 1.02**paths.grid.times, rtol=1e-12)
    np.testing.assert_allclose(paths.zero_price(6.7), 1.02**-6.7, rtol=1e-12)


@every_model
def test_a_path_does_not_depend_on_its_block_and_survives_the_manifest(name):
    definition = definition_of(model_of(name), 40, measure="real_world")
    loaded = SetDefinition.load(definition.dump())
    whole, part = simulate(definition, range(40)), simulate(loaded, range(13, 20))
    assert loaded.id == definition.id
    assert all(np.array_equal(whole[factor.name][:, 13:20], part[factor.name]) for factor in definition.factors)


@every_model
def test_prices_agree_however_they_are_asked_for(name):
    paths = paths_from(model_of(name))
    tenors = np.linspace(0, 70, paths.grid.steps + 1)
    by_date = [paths.zero_price(tenors, date)[date] for date in range(len(tenors))]
    np.testing.assert_allclose(paths.zero_price(tenors), by_date, rtol=1e-12)
    np.testing.assert_allclose(paths.zero_price(tenors, 0)[:, 0], paths.economy.curve.discount(tenors), rtol=1e-12)


@every_model
def test_sensitivities_and_volatilities_give_the_variance_of_a_bond_return(name):
    paths = paths_from(model_of(name), 20_000, years=1, frequency=1 if name in YEARLY else 12)
    rates, step = paths.economy.rates, paths.grid.step
    middle, state = np.array([[step / 2]]), paths.rates_state(0)
    parts = zip(rates.sensitivities(middle, 8 - middle, state), rates.volatilities(middle, state), strict=True)
    variance = step * sum(np.mean(slope * volatility) ** 2 for slope, volatility in parts)
    returns = np.log(paths.zero_price(8 - step, 1)[0] / paths["cash"][1])
    assert_mean((returns - returns.mean()) ** 2, variance)


@every_model
def test_every_model_serves_under_another_name(name):
    model = model_of(name)
    names = [*model.shocks("dollar"), *(factor.name for factor in model.factors("dollar"))]
    assert all(each.startswith("dollar") for each in names)


@pytest.mark.parametrize(
    ("name", "changes", "others", "message"),
    [
        ("hull-white", {"volatility": 0.01}, {}, "1 values for 3 periods"),
        ("hull-white", {"volatility": [0.01, 7, 0.01]}, {}, "scenarios.rates.volatility.1, value '7'"),
        ("hull-white", {"volatility_breaks": [3, 1]}, {}, "positive and rising"),
        ("g2++", {}, {"scenarios.correlations.rates.rates_2": 0.5}, "independent"),
        ("hjm", {"steps_per_year": 4}, {}, "once in each step"),
        ("hjm", {"factors": [{"levl": 0.01}]}, {}, "scenarios.rates.factors.0.levl: unknown key"),
        ("cir++", {"real_world_long_run_mean": 0.025}, {}, "steps_per_year to at least 3"),
        ("cir++", {"volatility": 0}, {}, "no price of risk"),
        ("cir++", {}, {"scenarios.indices.claims": {"model": "rate-linked"}}, "needs Gaussian rates"),
        ("market-model", {"shift": 0}, {"curve": {"flat": -0.005}}, "Raise it above 0.005"),
        ("discrete-vasicek", {"drift": [0.01]}, {}, "differ in length"),
        ("discrete-vasicek", {"risk_slope": [-50, 0, 0]}, {}, "explodes"),
        ("affine-inflation", {}, {"scenarios.steps_per_year": 12}, "once a year"),
    ],
)
def test_senseless_settings_are_refused(name, changes, others, message):
    run = make_run({"scenarios.rates": {"model": name, **MODELS[name], **changes}, **others})
    if name in YEARLY:
        del run["curve"]
    (fault,) = faults_of(run)
    assert message in fault
