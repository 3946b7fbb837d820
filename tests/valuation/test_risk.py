import numpy as np
import pytest
from scipy import integrate, stats

import thiele
from tests.support import CASE_II, EQUITY, assert_figure, checked, faults_of, make_run
from valuation.tail import tail_expectation, value_at_risk

IMMORTAL = {"life_tables.base.makeham": {"a": 0, "b": 0, "c": 1}, "scenarios.years": 30, "scenarios.tenors": []}
ENDOWMENT = [{"age": 30, "term": 30, "endowment": 1}]


@pytest.mark.parametrize(
    ("count", "level", "expected"),
    [
        (1000, 0.99, (990, 983, 997, 3.571494, 995.5, 1.955396)),
        (10_000, 0.995, (9950, 9936, 9964, 7.142988, 9975.5, 4.136023)),
    ],
)
def test_estimators_on_the_integers(count, level, expected):
    sample = np.random.default_rng(1).permutation(np.arange(1.0, count + 1))
    var, tce = value_at_risk(sample, level), tail_expectation(sample, level)
    found = (var.value, var.low, var.high, var.standard_error, tce.value, tce.standard_error)
    assert found == pytest.approx(expected, rel=1e-6)


def test_intervals_cover_the_true_values():
    samples = np.random.default_rng(1).lognormal(0, 0.2, (300, 10_000))
    for estimator, truth in ((value_at_risk, 1.6739), (tail_expectation, 1.7863)):
        coverage = np.mean([found.low <= truth <= found.high for found in (estimator(s, 0.995) for s in samples)])
        assert coverage == pytest.approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / len(samples)))


def test_too_few_paths_give_no_upper_bound():
    assert value_at_risk(np.arange(735.0), 0.995).high is None
    assert value_at_risk(np.arange(736.0), 0.995).high == 735


@pytest.mark.parametrize("count", [3, 5, 16, 100])
@pytest.mark.parametrize("level", [0.995, 0.005])
def test_the_error_of_a_tiny_sample_is_not_understated(count, level):
    samples = np.random.default_rng(1).normal(size=(400, count))
    found = [value_at_risk(sample, level) for sample in samples]
    true = np.sqrt(np.mean([(each.value - stats.norm.ppf(level)) ** 2 for each in found]))
    errors = [each.standard_error for each in found]
    assert min(errors) > 0 and true < np.mean(errors) < 3 * true
    assert value_at_risk(np.ones(count), level).standard_error == 0


def test_one_year_in_cash_is_lognormal():
    overrides = {"scenarios.real_world": {"paths": 50_000, "years": 1}, "assets.mix": {"cash": 1}}
    results = thiele.value(make_run(IMMORTAL | overrides | {"risk.levels": [0.75, 0.99, 0.995]}, life=ENDOWMENT))
    for level, scaled in ((0.75, 1.047279), (0.99, 1.133641), (0.995, 1.147289)):
        assert_figure(results.figure("terminal_var", horizon=1, level=level), scaled * results.figure("reserve").value)


def test_a_constant_mix_matches_the_corrected_example_8_4_1():
    mix = {"long_bond": 0.4, "equity": 0.4, "cash": 0.2}
    overrides = {"scenarios.indices.equity": EQUITY, "scenarios.correlations.rates.equity": -0.1, "assets.mix": mix}
    overrides |= {"scenarios.real_world.paths": 40_000, "risk": {"levels": [0.9], "horizons": [30]}}
    run = make_run(IMMORTAL | overrides, life=ENDOWMENT)

    def bond(time):
        return 0.012 * -np.expm1(-0.25 * (30 - time)) / 0.25

    def over_term(function):
        return integrate.quad(function, 0, 30)[0]

    own = 0.4 * 0.19 * np.sqrt(1 - 0.01)
    with_rates = lambda time: 0.4 * bond(time) + 0.4 * 0.019  # noqa: E731
    mean = over_term(
        lambda t: bond(t) ** 2 / 2 - 0.6 * 0.3125 * bond(t) + 0.4 * 0.044 - (with_rates(t) ** 2 + own**2) / 2
    )
    spread = np.sqrt(over_term(lambda t: (bond(t) - with_rates(t)) ** 2 + own**2))
    median = checked(run).scenarios.definitions["real_world"].economy.curve.discount(30) * np.exp(-mean)
    z, results = stats.norm.ppf(0.9), thiele.value(run, only="risk")
    assert_figure(results.figure("terminal_var", horizon=30, level=0.9), median * np.exp(spread * z))
    tce = median * np.exp(spread**2 / 2) * stats.norm.cdf(spread - z) / 0.1
    assert_figure(results.figure("terminal_tce", horizon=30, level=0.9), tce)


@pytest.mark.parametrize("rebalancing", ["continuous", "each-step"])
def test_a_matched_bond_needs_exactly_the_reserve(rebalancing):
    overrides = {"assets": {"mix": {"long_bond": 1}, "rebalancing": rebalancing}, "risk.horizons": [1, 12, 30]}
    results = thiele.value(make_run(IMMORTAL | overrides, life=ENDOWMENT))
    measures = [figure.value for figure in results.figures if figure.figure.startswith(("terminal", "barrier"))]
    np.testing.assert_allclose(measures, [results.figure("reserve").value] * 12, rtol=1e-9)


def test_assets_at_the_capital_var_have_own_funds_equal_to_their_loss():
    overrides = {"scenarios.mortality": CASE_II, "scenarios.paths": 1000, "assets.mix": {"bond_10y": 0.7, "cash": 0.3}}
    run = make_run(overrides | {"risk.horizons": [1, 5]}, life=[{"age": 65, "term": 0, "annuity": 1}])
    first = thiele.value(run, only=["reserves", "risk"])
    capital, reserve = first.figure("terminal_var", horizon=1, level=0.995).value, first.figure("reserve").value
    second = thiele.value(run, only="risk", overrides={"assets.value": capital})
    assert second.figure("own_funds_loss", horizon=1, level=0.995).value == pytest.approx(capital - reserve)
    needed = first.array("total/assets_needed")
    assert (needed["barrier"] >= np.maximum(needed["value"], reserve * (1 - 1e-7))).all()
    assert (needed["barrier"].diff("horizon") >= 0).all()


def test_a_study_that_cannot_run_is_refused():
    overrides = {"assets.mix": {"equity": 0.5, "cash": 0.4}, "risk.horizons": [0.5, 6]}
    faults = " ".join(faults_of(make_run(overrides, life=ENDOWMENT)))
    assert all(text in faults for text in ("'0.5'", "'6'", "assets.mix.equity: unknown asset", "add up to 0.9"))
