"""Each validation passes a sound set and fails one that is subtly wrong."""

from dataclasses import replace

import pytest

import thiele
from esg.paths import Paths
from esg.simulation import simulate
from esg.validation import correlations, distributions, equity_options
from tests.esg.markets import BBB, EVERY_RATES_MODEL, HESTON, JUMPS, PRICES, WAGES, economy_run, failures, rates_keys
from tests.support import EQUITY, HULL_WHITE, checked
from valuation.runner import merge

LOW_RATES = HULL_WHITE | {"mean_reversion": 0.03}
EVERYTHING = {
    "indices": {"equity": EQUITY, "small": HESTON | {"jumps": JUMPS}, "cpi": PRICES, "wages": WAGES | {"over": "cpi"}},
    "credit": {"BBB": BBB},
    "currencies": {"USD": {**rates_keys("hull-white"), "exchange_rate": {"spot": 1, "volatility": 0.1}}},
    "correlations": {
        "rates": {"equity": -0.2, "small": 0.1, "cpi_real_rates": 0.6},
        "equity": {"small": 0.5, "small_variance": -0.35, "BBB": -0.4, "USD": 0.2, "wages": 0.2},
    },
}


def definition_of(measure="risk_neutral", **keys):
    return checked(economy_run(**keys)).scenarios.definitions[measure]


def rows_of(claimed, actual=None):
    """The tests of paths that `actual` gives, as if they were of the set `claimed`."""
    options, shares = equity_options.standard_options(claimed), []
    for start in range(0, claimed.paths, 2048):
        block = simulate(actual or claimed, range(start, min(start + 2048, claimed.paths)))
        paths = Paths(claimed, block.paths, block.__getitem__)
        shares.append(equity_options.tally(paths, options) | correlations.tally(paths) | distributions.tally(paths))
    tally = merge(shares)
    rows = correlations.correlation_tests(claimed, tally) + distributions.distribution_tests(claimed, tally)
    return rows + (equity_options.option_tests(claimed, options, tally) if claimed.measure == "risk_neutral" else [])


def failed(rows):
    return [row for row in rows if not row.passed]


@pytest.mark.parametrize("model", EVERY_RATES_MODEL)
@pytest.mark.parametrize("measure", ["risk_neutral", "real_world"])
def test_sound_sets_pass(model, measure):
    assert not failed(rows_of(definition_of(measure, paths=2048, rates=rates_keys(model)["rates"], **EVERYTHING)))


@pytest.mark.parametrize(
    ("statistic", "subject", "wrong"),
    [
        ("implied_volatility", "equity", {"indices": {"equity": EQUITY | {"volatility": 0.2}}}),
        ("volatility", "equity", {"indices": {"equity": EQUITY | {"volatility": 0.195}}}),
        ("correlation", "rates", {"correlations": {"rates": {"equity": -0.22}}}),
        ("yield_standard_deviation", "zero_price_1y", {"rates": LOW_RATES | {"mean_reversion": 0.04}}),
        ("negative_share", "zero_price_1y", {"rates": LOW_RATES | {"volatility": 0.013}}),
    ],
)
def test_a_slightly_different_model_fails(statistic, subject, wrong):
    keys = {"rates": LOW_RATES, "indices": {"equity": EQUITY}, "correlations": {"rates": {"equity": -0.2}}}
    claimed = definition_of(paths=20_000, **keys)
    rows = rows_of(claimed, definition_of(paths=20_000, **keys | wrong))
    assert (statistic, subject) in {(row.statistic, row.subject) for row in failed(rows)}
    assert next(row.target for row in rows if row.statistic == "correlation") == pytest.approx(-0.2, abs=1e-4)


@pytest.mark.parametrize("factor", ["cpi", "wages", "BBB_survival", "BBB_zero_price_10y", "USD", "cpi_zero_price_1y"])
def test_a_small_wrong_drift_in_a_linked_factor_fails(factor):
    keys = {"rates": HULL_WHITE | {"volatility": 0.005}, "paths": 6000, "years": 5}
    sound = simulate(definition_of(**keys, **EVERYTHING), range(6000))
    growth = (1.008 if factor == "USD" else 1.002) ** sound.grid.times[:, None]
    wrong = Paths(sound.definition, sound.paths, lambda name: sound[name] * (growth if name == factor else 1))
    assert factor in failures(wrong)


@pytest.mark.parametrize("mean_reversion", [0, 0.1, 1])
def test_a_large_sound_set_with_inflation_passes_in_yearly_steps(mean_reversion):
    prices = PRICES | {"volatility": 0.01, "real_rates": {"mean_reversion": mean_reversion, "volatility": 0.01}}
    definition = definition_of(paths=20_480, years=20, indices={"cpi": prices}, correlations={})
    assert not failed(rows_of(definition))


def test_volatility_breaks_within_a_step_do_not_fail_a_sound_set():
    breaks = {"mean_reversion": 0.1, "volatility": [0.004, 0.012, 0.008], "volatility_breaks": [0.5, 2.25]}
    definition = definition_of(
        paths=20_480,
        years=3,
        rates=HULL_WHITE | breaks,
        indices={"equity": EQUITY, "cpi": PRICES | {"real_rates": breaks}},
        correlations={"rates": {"equity": 0.3, "cpi_real_rates": 0.7}},
    )
    assert not failed(rows_of(definition))


@pytest.mark.parametrize(("years", "warned"), [(2, False), (40, True)])
def test_a_noisy_real_world_deflator_is_warned_of(years, warned):
    results = thiele.generate(economy_run(2000, years, indices={"equity": EQUITY}, real_world={}))
    assert any("too noisy to value with" in note for note in results.notes) == warned


@pytest.mark.slow
@pytest.mark.parametrize("sampling", [{}, {"method": "antithetic"}, {"method": "sobol"}, {"moment_matching": True}])
def test_sound_sets_rarely_fail(sampling):
    keys = EVERYTHING | {"indices": EVERYTHING["indices"] | {"small": HESTON}}
    definition = definition_of(paths=800, years=5, sampling=sampling, **keys)
    assert sum(bool(failed(rows_of(replace(definition, seed=seed)))) for seed in range(50)) <= 1


@pytest.mark.slow
@pytest.mark.parametrize(("steps_per_year", "years"), [(1, 50), (12, 5)])
def test_the_gate_rarely_fails_a_sound_set_of_every_family(steps_per_year, years):
    definition = definition_of(paths=200, years=years, steps_per_year=steps_per_year, **EVERYTHING)
    assert sum(bool(failures(simulate(replace(definition, seed=seed), range(200)))) for seed in range(300)) <= 2
