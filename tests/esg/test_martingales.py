from dataclasses import replace

import numpy as np
import pytest

from esg.paths import Paths
from esg.simulation import simulate
from esg.validation.martingales import martingale_tests, tally
from tests.support import EQUITY, checked, make_run, paths_of

SETTINGS = {"scenarios.indices.equity": EQUITY, "scenarios.years": 60}


def failures(paths):
    return {test.asset for test in martingale_tests(paths.definition, tally(paths)) if not test.passed}


@pytest.mark.parametrize(
    ("factor", "drift"), [("deflator", 0.0003), ("equity", 0.002), ("equity", -0.002), ("zero_price_10y", 0.001)]
)
def test_a_small_wrong_drift_fails(factor, drift):
    sound = paths_of(make_run(SETTINGS | {"scenarios.paths": 10_000}))
    growth = np.exp(drift * sound.grid.times[:, None])
    wrong = Paths(sound.definition, sound.paths, lambda name: sound[name] * (growth if name == factor else 1))
    assert not failures(sound)
    assert factor in failures(wrong)


def test_sound_sets_rarely_fail_even_with_few_paths_and_heavy_tails():
    definition = checked(make_run(SETTINGS | {"scenarios.paths": 200})).scenarios.definitions["risk_neutral"]
    failed = sum(bool(failures(simulate(replace(definition, seed=seed), range(200)))) for seed in range(500))
    assert failed <= 3
