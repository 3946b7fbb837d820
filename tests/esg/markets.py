"""Models and checks that the tests of credit, inflation, equity, currencies and sampling share."""

import json

import numpy as np

from esg.components import RATES
from esg.curves.basic import Flat
from esg.definition import SetDefinition
from esg.paths import forward_path
from esg.simulation import simulate
from esg.validation.martingales import martingale_tests, tally
from tests.esg.rates_models import MODELS
from tests.support import make_run, paths_of

BBB = {"spread": 0.012, "mean_reversion": 0.2, "long_run_mean": 0.018, "volatility": 0.08}
STRESSED = Flat(rate=0.06)


def economy_run(paths=4000, years=10, steps_per_year=1, **scenarios):
    """Keywords are keys of `[scenarios]`."""
    keys = {"paths": paths, "years": years, "steps_per_year": steps_per_year, **scenarios}
    run = make_run({f"scenarios.{key}": value for key, value in keys.items()})
    if RATES.parse(run["scenarios"]["rates"]).own_curve():
        del run["curve"]
    return run


def rates_keys(model):
    """The `rates` of a run or of a currency, and a `curve` if they need one."""
    rates = {"model": model, **MODELS.get(model, {})}
    return {"rates": rates} | ({} if RATES.parse(rates).own_curve() else {"curve": {"flat": 0.04}})


def simulated(measure="risk_neutral", **scenarios):
    return paths_of(economy_run(**scenarios), measure)


def failures(paths):
    return {test.asset for test in martingale_tests(paths.definition, tally(paths)) if not test.passed}


def assert_views_agree(paths, index):
    """A linked factor on another curve and on the forward path, against the identities that define them."""
    rebased, times = paths.rebased(STRESSED), paths.grid.times
    assert not failures(rebased)
    for name, (linked, tenor) in paths.economy.linked_bonds(paths.definition.tenors).items():
        np.testing.assert_allclose(rebased[name], rebased.linked_zero_price(linked, tenor), rtol=1e-12)
    np.testing.assert_allclose(rebased.until(2).linked_price(index, 3), rebased.linked_price(index, 3)[:3])
    forward = forward_path(paths.definition)
    for view, certain in (
        (paths, forward),
        (rebased, forward.rebased(STRESSED)),
        (rebased, forward_path(rebased.definition)),
    ):
        today = view.linked_price(index, times, 0)[:, :1]
        np.testing.assert_allclose(certain["deflator"] * certain[index], today, rtol=1e-12)
        later = certain["deflator"] * certain.linked_price(index, times[-1] - times)
        np.testing.assert_allclose(later, today[-1, 0], rtol=1e-12)


HESTON = {
    "model": "heston",
    "volatility": 0.17,
    "long_run_volatility": 0.21,
    "mean_reversion": 1.2,
    "volatility_of_variance": 0.6,
    "correlation": -0.7,
}
JUMPS = {"intensity": 0.3, "mean": -0.12, "volatility": 0.15}
PRICES = {
    "model": "jarrow-yildirim",
    "inflation_swaps": {"maturities": [1, 5, 30], "rates": [0.018, 0.02, 0.023], "extrapolate": "flat-forward"},
    "real_rates": {"mean_reversion": 0.08, "volatility": 0.007, "market_price_of_risk": 0.1},
    "volatility": 0.015,
}
WAGES = {"model": "wages", "over": "prices", "real_growth": 0.01, "volatility": 0.012}
EVERY_RATES_MODEL = [*MODELS, "deterministic"]


def assert_blocks_and_manifest_change_nothing(paths, part=range(131, 238)):
    loaded = SetDefinition.load(json.loads(json.dumps(paths.definition.dump())))
    assert loaded.id == paths.definition.id
    block = simulate(loaded, part)
    for factor in loaded.factors:
        np.testing.assert_array_equal(block[factor.name], paths[factor.name][:, part.start : part.stop])
