"""A mortality stress takes a table's q to 1 years before its end. That must not spoil the interpolation of ages."""

import numpy as np
import pytest

from tests.support import CASE_II, checked, make_run
from tests.valuation.with_profit_support import table
from valuation.books.life.cohorts import Cohorts


@pytest.mark.parametrize("multiplier", [1.15, 2])
def test_interpolated_ages_agree_with_exact_ones(multiplier):
    q = np.append(-np.expm1(-1.34e-4 - 3e-5 * 1.1 ** (np.arange(120) + 0.5)), 1)
    keys = {"life_tables.base": {"file": table("q.csv", {"age": np.arange(121), "q": q}), "column": "q"}}
    ages = np.random.default_rng(1).uniform(20, 40, 150)
    rows = [{"age": age, "term": 65 - age, "annuity": 1} for age in ages]
    run = checked(make_run(keys | {"scenarios.mortality": CASE_II}, life=rows))
    portfolio = run.books["life"].portfolio.stressed(None, mortality=multiplier)
    pooled, exact = (
        Cohorts.of(portfolio, run.scenarios.definitions["risk_neutral"], pooled=pooled) for pooled in (True, False)
    )
    assert pooled.count < exact.count
    found, expected = pooled.values_today(), exact.values_today()
    assert found == pytest.approx(expected, rel=1e-4) and found.sum() == pytest.approx(expected.sum(), rel=1e-5)
