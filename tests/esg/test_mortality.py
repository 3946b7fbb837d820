"""Expected values are those of Dahl (2005), section 4.9, recomputed from the exact laws."""

import numpy as np
import pytest

import thiele
from tests.support import CASE_I, CASE_II, assert_mean, faults_of, make_run, paths_of

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


@pytest.mark.parametrize(
    ("model", "quantiles"),
    [
        (CASE_I | {"volatility": 0.02}, [0.838016, 0.866428, 0.886549, 0.906977, 0.936908]),
        (CASE_I | {"volatility": 0.02, "mean_reversion": 1}, [0.837528, 0.850121, 0.858949, 0.867838, 0.880732]),
        (CASE_I, [0.814024, 0.856069, 0.886128, 0.916877, 0.962337]),
        (CASE_I | {"mean_reversion": 1}, [0.82687, 0.845647, 0.858866, 0.87222, 0.891675]),
        (CASE_II, [0.728367, 0.801269, 0.853993, 0.908397, 0.989616]),
    ],
)
def test_quantiles_after_twenty_years(model, quantiles):
    paths = paths_of(make_run({"scenarios.mortality": model, "scenarios.paths": 40_000, "scenarios.years": 20}))
    for level, quantile in zip(LEVELS, quantiles, strict=True):
        assert_mean((paths["mortality"][-1] <= quantile).astype(float), level)


def reserves_without_interest(model, policies):
    settings = {"curve": {"flat": 0}, "books.life.payments": "continuous"}
    run = make_run(settings | ({"scenarios.mortality": model} if model else {}), life=policies)
    return thiele.value(run, only="reserves").array("life/reserve_by_policy")["value"].to_numpy()


@pytest.mark.parametrize(
    ("model", "age_at_death"),
    [(None, 75.823), (CASE_II | {"volatility": 0}, 79.0159), (CASE_I, 78.5864), (CASE_II, 79.0318)],
)
def test_expected_lifetime(model, age_at_death):
    (years,) = reserves_without_interest(model, [{"age": 30, "term": 0, "annuity": 1}])
    assert 30 + years == pytest.approx(age_at_death, abs=0.001)


@pytest.mark.parametrize(
    ("model", "expected"),
    [(CASE_II, [0.9025856759, 0.2172957704, 0.3383176626]), (CASE_I, [0.8993968912, 0.2029726824, 0.3260057344])],
)
def test_survival_probabilities(model, expected):
    policies = [{"age": age, "term": term, "endowment": 1} for age, term in ((30, 30), (30, 60), (65, 20))]
    np.testing.assert_allclose(reserves_without_interest(model, policies), expected, rtol=1e-6)


def test_a_factor_that_could_reach_zero_is_refused():
    model = CASE_I | {"mean_reversion": 0.001, "volatility": 0.1}
    assert "mortality could reach zero" in faults_of(make_run({"scenarios.mortality": model}))[0]
