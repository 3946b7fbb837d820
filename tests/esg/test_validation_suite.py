"""The gates together: they pass sound sets of every rates model, and fail subtly wrong ones."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import thiele
from esg.paths import Paths
from esg.simulation import simulate
from esg.validation.market import IndexQuote, market_volatility
from esg.validation.suite import LEAST_PATHS, Suite
from pipeline.stages.comparisons import comparison_outcome
from tests.esg.markets import BBB, EVERY_RATES_MODEL, HESTON, economy_run, failures, rates_keys
from tests.esg.rates_models import MODELS, YEARLY
from tests.support import EQUITY, HULL_WHITE, checked
from valuation.runner import merge


def definition_of(rates, **keys):
    markets = {"indices": {"equity": EQUITY}, "correlations": {"rates": {"equity": -0.2}}}
    return checked(economy_run(rates=rates, **markets | keys)).scenarios.definitions["risk_neutral"]


def rows_of(claimed, actual=None, change=lambda name, values: values):
    """The comparisons of paths that `actual` gives, as if they were of the set `claimed`."""
    shares, suite = [], Suite(claimed)
    for start in range(0, claimed.paths, 4096):
        block = simulate(actual or claimed, range(start, min(start + 4096, claimed.paths)))
        paths = Paths(claimed, block.paths, lambda name, block=block: change(name, block[name]))
        shares.append(suite.tally(paths))
    return suite.comparisons(merge(shares))


def failed_gates(rows):
    return {gate.name for gate in comparison_outcome(rows, "risk_neutral").gates if not gate.passed}


@pytest.mark.parametrize("model", EVERY_RATES_MODEL)
def test_a_large_sound_set_passes_in_yearly_steps(model):
    rows = rows_of(definition_of(rates_keys(model)["rates"], paths=8192, years=20))
    assert not failed_gates(rows)
    assert sum(row.judged for row in rows if row.statistic == "swaption_volatility") == (25 if model in MODELS else 0)


@pytest.mark.parametrize(
    ("model", "wrong"),
    [
        ("hull-white", {"mean_reversion": 0.065}),
        ("g2++", {"correlation": -0.6}),
        ("cir++", {"volatility": 0.053}),
        ("market-model", {"level": 0.09}),
    ],
)
def test_swaptions_show_a_slightly_different_model(model, wrong):
    rates = rates_keys(model)["rates"]
    rows = rows_of(definition_of(rates, paths=30_000, years=5), definition_of(rates | wrong, paths=30_000, years=5))
    assert "swaption_volatility" in {row.statistic for row in rows if not row.passed}
    assert "option_tests" in failed_gates(rows)


def test_yields_that_are_five_basis_points_high_fail():
    def shifted(name, values):
        return values * np.exp(-0.0005) if name == "zero_price_1y" else values

    rows = rows_of(definition_of(HULL_WHITE, paths=20_000, years=3), change=shifted)
    assert {row.statistic for row in rows if not row.passed} <= {"mean_yield", "negative_share"}
    assert failed_gates(rows) == {"distribution_tests"}


def test_a_wrong_correlation_fails_its_gate_alone():
    keys = {"paths": 20_000, "years": 10}
    actual = definition_of(HULL_WHITE, correlations={"rates": {"equity": -0.22}}, **keys)
    assert failed_gates(rows_of(definition_of(HULL_WHITE, **keys), actual)) == {"correlation_tests"}


@pytest.mark.parametrize(
    "keys", [{"paths": 2}, {"years": 0.25, "steps_per_year": 12}, {"tenors": []}, {"precision": "float32"}]
)
@pytest.mark.parametrize("volatility", [0, 0.01])
def test_limiting_sets_pass(keys, volatility):
    indices = {"equity": EQUITY | {"volatility": 20 * volatility, "risk_premium": 0}}
    run = economy_run(**{"paths": 600, "indices": indices, "rates": HULL_WHITE | {"volatility": volatility}} | keys)
    assert thiele.generate(run, out="out").passed


def test_market_volatilities_are_interpolated_and_never_extrapolated():
    quotes = [
        IndexQuote(expiry=e, strike=k, volatility=v) for e, k, v in [(1, 0.8, 0.3), (1, 1.2, 0.1), (3, None, 0.3)]
    ]
    assert market_volatility(quotes, lambda time: 1.0, 1, 0.9) == pytest.approx(0.25)
    assert market_volatility(quotes, lambda time: 1.0, 2, 1) == pytest.approx(((0.04 + 0.27) / 4) ** 0.5)
    assert [market_volatility(quotes, lambda time: 1.0, *at) for at in [(2, 0.9), (4, 1), (1, 1.3)]] == [None] * 3


def false_alarms(model, steps_per_year, sets, years=10):
    definition = definition_of(
        rates_keys(model)["rates"], paths=LEAST_PATHS, years=years, steps_per_year=steps_per_year
    )
    alarms, suite = 0, Suite(definition)
    for seed in range(sets):
        paths = simulate(replace(definition, seed=seed), range(definition.paths))
        rows = suite.comparisons(suite.tally(paths))
        alarms += bool(failures(paths)) or not all(row.passed for row in rows)
    return alarms


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_the_gates_together_rarely_fail_a_sound_set(model):
    """benchmarks/false_alarms.py counts them over many more sets."""
    assert false_alarms(model, 1, 60) + (0 if model in YEARLY else false_alarms(model, 12, 20, years=3)) <= 1


@pytest.mark.slow
def test_rough_targets_do_not_fail_large_sound_sets():
    """Rates far from normal, and a correlation whose parts through rates and through the spread cancel."""
    skewed = {"model": "cir++", "short_rate": 0.02, "mean_reversion": 0.1, "long_run_mean": 0.03, "volatility": 0.25}
    assert not failed_gates(rows_of(definition_of(skewed, paths=50_000, years=20)))
    markets = {
        "indices": {"equity": HESTON | {"volatility_of_variance": 1.0, "mean_reversion": 3.4}},
        "credit": {"B": BBB | {"volatility": 0.2}},
        "correlations": {"rates": {"equity": 0.3}, "equity": {"B": -0.4}},
    }
    rates = HULL_WHITE | {"mean_reversion": 0.02}
    assert not failed_gates(rows_of(definition_of(rates, paths=50_000, years=20, **markets)))


def test_a_blocks_share_does_not_grow_with_its_paths():
    definition = definition_of(HULL_WHITE, years=3)
    sizes = {len(pickle.dumps(Suite(definition).tally(simulate(definition, range(count))))) for count in (300, 3000)}
    assert len(sizes) == 1


def test_a_correlations_error_is_that_of_normal_returns():
    """Of n independent pairs, it is (1 - correlation^2) / sqrt(n); and a volatility's is 1 / sqrt(2 n) of itself."""
    rows = rows_of(definition_of(HULL_WHITE, paths=8192, years=10, correlations={"rates": {"equity": -0.7}}))
    for row in rows:
        if row.statistic in ("correlation", "volatility"):
            error = 1 - row.target**2 if row.statistic == "correlation" else row.target / np.sqrt(2)
            assert row.standard_error == pytest.approx(error / np.sqrt(81_920), rel=0.05)
    assert sum(row.statistic == "correlation" for row in rows) == 1


def test_a_factor_that_overflows_is_refused():
    wild = HULL_WHITE | {"mean_reversion": 0, "volatility": 0.1}
    with pytest.raises(thiele.ThieleError, match="overflows on some paths"):
        thiele.generate(economy_run(paths=10, years=140, rates=wild), out="out")
