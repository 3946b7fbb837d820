"""Pooled books against the same policies with a cohort each, whose survival comes from Runge-Kutta steps."""

import numpy as np
import pandas as pd
import pytest

import thiele
from esg.simulation import simulate
from tests.support import CASE_I, CASE_II, checked, make_run
from valuation.book import Request
from valuation.books.life import pooling
from valuation.books.life.cohorts import Cohorts
from valuation.stress import BookOptions, Stress

STRESSES = {
    "none": Stress(),
    "mortality": Stress(mortality=1.15),
    "longevity": Stress(mortality=0.8),
    "catastrophe": Stress(catastrophe=0.0015),
    "expense": Stress(expenses=1.1, inflation=0.01),
    "revision": Stress(revision=1.03),
    "lapse up": Stress(lapse=1.5),
    "lapse down": Stress(lapse=0.5, lapse_limit=0.2),
    "mass lapse": Stress(mass_lapse=0.4),
}


def book_of(policies, mortality, overrides=None):
    """On a yearly table, whose q reaches 1 under the mortality stress. Also its risk-neutral definition."""
    q = np.append(-np.expm1(-1.34e-4 - 3e-5 * 1.1 ** (np.arange(120) + 0.5)), 1)
    pd.DataFrame({"age": range(121), "qx": q}).to_csv("q.csv")
    keys = {"life_tables.base": {"file": "q.csv"}, "scenarios.mortality": mortality, "books.life.payments": "yearly"}
    run = make_run(keys | (overrides or {}), life=policies)
    loaded = checked(run)
    return run, loaded.books["life"], loaded.scenarios.definitions["risk_neutral"]


def pensions(count, youngest=25, oldest=29):
    """From the 67th or 85th birthday, which is the hardest to interpolate."""
    ages = np.random.default_rng(1).uniform(youngest, oldest, count)
    return [{"age": age, "term": (67, 85)[row % 2] - age, "annuity": 1000} for row, age in enumerate(ages)]


def mixed_policies():
    others = [
        {"age": 40.3, "term": 30, "death_benefit": 1e5, "annuity": 0, "payments": "monthly"},
        {"age": 50.9, "term": 20, "endowment": 1e4, "surrender_value": 3e3, "annuity": 0, "payments": "continuous"},
        {"age": 55.2, "term": 9.8, "annuity": 1000, "guarantee_term": 10},
        {"age": 103.6, "term": 0, "annuity": 1000},
        {"age": 70.4, "term": 0, "annuity": 1, "partner_annuity": 900, "partner_age": 62, "partner_life_table": "base"},
    ]
    usual = {"payments": "yearly", "guarantee_term": 0, "partner_annuity": 0}
    return [usual | policy for policy in others + pensions(150)]


@pytest.mark.parametrize(
    ("mortality", "tolerance"),
    [
        pytest.param(CASE_II, 1e-9, marks=pytest.mark.slow),
        (CASE_II | {"volatility": 0.06}, 1e-9),
        pytest.param(CASE_II | {"volatility": 0.15}, 1e-9, marks=pytest.mark.slow),
        pytest.param(CASE_II | {"volatility": 0.06, "market_price_of_risk": -0.3}, 1e-9, marks=pytest.mark.slow),
        pytest.param(CASE_II | {"volatility": 1e-9}, 1e-9, marks=pytest.mark.slow),
        *(
            pytest.param(CASE_I | {"volatility": volatility, "mean_reversion": speed}, 1e-5, marks=pytest.mark.slow)
            for volatility, speed in ((0.02, 0.2), (0.06, 0.01), (0.15, 0.05), (0.15, 5))
        ),
    ],
)
def test_each_policy_has_its_own_value_under_each_stress(mortality, tolerance):
    keys = {"lapse.rate": 0.02, "expenses.per_policy": 5, "unsystematic_price_of_risk": -0.05}
    _, book, definition = book_of(mixed_policies(), mortality, {f"books.life.{key}": keys[key] for key in keys})
    revaluation, compared = book.revaluation(definition, BookOptions(revision=True)), np.arange(25)
    for name, stress in STRESSES.items():
        portfolio = revaluation.stressed(stress, np.arange(len(book.portfolio)) % 3 != 2)
        pooled, exact = Cohorts.of(portfolio, definition), Cohorts.of(portfolio.take(compared), definition)
        assert pooled.shares.shape[1] > exact.shares.shape[1] == 1
        values = pooled.values_today()
        assert values[compared].sum(axis=1) == pytest.approx(exact.values_today().sum(axis=1), rel=tolerance), name
        # The schedule, from which the paths take their values, holds the same reserve.
        payments = pooled.schedule().expected(pooled.expected_ratio)
        discount = definition.economy.curve.discount(np.arange(len(payments)) / pooled.basis.ticks_per_year)
        assert payments @ discount == pytest.approx(values.sum(), rel=1e-9), name


@pytest.mark.slow
@pytest.mark.parametrize("multiplier", [1, 2])
@pytest.mark.parametrize("volatility", [0.02, 0.06, 0.15])
def test_the_error_along_paths_does_not_grow_with_volatility(volatility, multiplier, monkeypatch):
    overrides = {"scenarios.years": 20, "scenarios.paths": 64, "life_tables.base.multiplier": multiplier}
    _, book, definition = book_of(pensions(200, 45, 49), CASE_II | {"volatility": volatility}, overrides)
    paths, dates = simulate(definition, range(64)), [0, 2, 5, 10, 20]
    request = Request(definition, reserve_dates=tuple(dates))
    pooled = book.projector(request)(paths).reserve[dates]
    monkeypatch.setattr(pooling, "_EXACT_AGES", 200)
    errors = np.abs(pooled / book.projector(request)(paths).reserve[dates] - 1)
    assert errors[0].max() < 1e-7 and 0 < errors.mean() < 2e-5 and errors.max() < 2e-4


def test_cohorts_are_closer_at_a_higher_volatility_until_a_note_says_that_cost_forbids_it(monkeypatch):
    def count_and_note(volatility):
        run, book, definition = book_of(pensions(200, 60, 64), CASE_II | {"volatility": volatility})
        notes = thiele.value(run, only="reserves", store=f"store{len(found)}").notes
        found.append((Cohorts.of(book.portfolio, definition).count, any("cohorts" in note for note in notes)))

    found = []
    count_and_note(0.02)
    count_and_note(0.06)
    monkeypatch.setattr(pooling, "_MOST_COHORTS", 17)
    count_and_note(0.06)
    (calm, volatile, bounded), noted = zip(*found, strict=True)
    assert calm <= 12 and 2.5 * calm < volatile and calm < bounded <= 17
    assert noted == (False, False, True)
