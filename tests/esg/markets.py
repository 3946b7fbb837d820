"""Models and checks that the tests of credit, inflation, equity, currencies and sampling share."""

import numpy as np

from esg.curves.basic import Flat
from esg.paths import forward_path
from esg.validation.martingales import martingale_tests, tally
from tests.support import make_run, paths_of

BBB = {"spread": 0.012, "mean_reversion": 0.2, "long_run_mean": 0.018, "volatility": 0.08}
STRESSED = Flat(rate=0.06)


def economy_run(paths=4000, years=10, steps_per_year=1, **scenarios):
    """Keywords are keys of `[scenarios]`."""
    keys = {"paths": paths, "years": years, "steps_per_year": steps_per_year, **scenarios}
    return make_run({f"scenarios.{key}": value for key, value in keys.items()})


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
