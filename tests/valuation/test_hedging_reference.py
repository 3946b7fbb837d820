"""Back-tests of Dahl's contracts, with new bond issues, against figures from an independent program."""

import math

import pytest

from tests.support import needs_shared, reference
from tests.valuation.hedging_support import ENDOWMENT, THESIS, guarantee_run, hedged, life_run, variance

pytestmark = [needs_shared, pytest.mark.slow]
SOURCES = ("systematic", "unsystematic", "reinvestment")
ANNUITY = {"age": 30, "count": 1000, "term": 30, "premium": 0.1, "death_benefit": 2, "annuity": 1, "annuity_term": 30}


def assert_agree(figure, other):
    value, error = other
    assert figure.value == pytest.approx(value, abs=4 * math.hypot(error, figure.standard_error)), figure


@pytest.mark.parametrize(
    ("case", "policy", "years"), [("pure-endowment", ENDOWMENT, 30), ("deferred-annuity", ANNUITY, 60)]
)
def test_a_life_contracts_variance_and_its_parts(case, policy, years):
    expected = reference("reserves-and-hedging", f"contract-{case}")["backtest"]["under_Q"]
    sizes = {"scenarios.years": years, "scenarios.steps_per_year": 4, "scenarios.paths": 2048}
    results = hedged(life_run(policy, THESIS | sizes | {"hedging": {"paths": 2000, "deaths": "random"}}))
    assert_agree(results.figure("hedge_cost_variance", strategy="none"), expected["unhedged"])
    for strategy in ("closed_form", "regression"):
        assert_agree(variance(results, 4, strategy), expected["total"])
        for source in SOURCES:
            assert_agree(variance(results, 4, strategy, source=source), expected[source])
        assert variance(results, 4, strategy, source="rebalancing").value < 0.003 * expected["total"][0]


def test_the_guarantees_regression_hedge_is_nearly_the_exact_one():
    entry = reference("reserves-and-hedging", "regression-hedge")
    parts = reference("reserves-and-hedging", "contract-unit-linked")["backtest"]["under_Q"]
    sizes = {"scenarios.steps_per_year": 12, "scenarios.paths": 3072, "hedging.paths": 6000}
    results = hedged(guarantee_run(sizes | {"regression.closed_forms": False}))
    reserve, bond, stock = entry["inputs"]["closed_form_time0"]
    for asset, money in (("long_bond", bond), ("equity", stock)):
        assert results.figure("hedge", asset=asset, method="regression").value == pytest.approx(
            money, abs=0.005 * reserve
        )
    for frequency in (1, 4, 12):
        expected = entry["recomputed"][f"{frequency}_steps_per_year"]
        exact = variance(results, frequency, "closed_form")
        assert_agree(exact, expected["cost_variance_closed_form"])
        assert variance(results, frequency).value < 1.15 * exact.value
    assert_agree(results.figure("hedge_cost", strategy="regression", rebalancing_per_year=12), (reserve, 0))
    for source in (*SOURCES, "rebalancing"):
        assert_agree(variance(results, 12, "closed_form", source=source), parts[source])


def test_a_book_with_no_closed_form_has_the_same_parts():
    expected = reference("reserves-and-hedging", "contract-unit-linked")["backtest"]["under_Q"]
    sizes = {"scenarios.steps_per_year": 4, "scenarios.paths": 3072, "hedging.paths": 4000}
    results = hedged(guarantee_run(sizes | {"books.savings.closed_form": False}))
    assert results.figure("hedge", asset="equity").value == pytest.approx(726.37, rel=0.005)
    for source in ("systematic", "reinvestment"):
        assert variance(results, 4, source=source).value == pytest.approx(expected[source][0], rel=0.2)
