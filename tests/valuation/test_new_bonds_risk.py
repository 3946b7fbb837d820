"""Tail risk, fitted hedges and funds in a market with random prices for new bonds."""

import pandas as pd
import pytest

import thiele
from tests.reinvestment_support import thesis_run
from tests.support import checked, faults_of, make_run, paths_of
from valuation.book import Request
from valuation.reinvestment.jumps import issue_jumps, projectors_for

MARKET = {
    "scenarios.years": 10,
    "scenarios.bond_market": {"longest": 4, "new_bonds": {"up": 1.4, "down": 0.8, "probability_up": 0.5}},
}
YEAR = {"horizon": 1, "level": 0.995}


def payment(keys):
    pd.DataFrame({"time": [10], "amount": [1000]}).to_csv("payment.csv", index=False)
    return make_run(MARKET | {"books.payment": {"kind": "cash-flows", "file": "payment.csv"}} | keys)


def test_with_certain_rates_the_whole_surprise_is_put_down_to_new_bonds():
    keys = {"scenarios.paths": 400, "scenarios.rates": {"model": "deterministic"}, "assets.mix": {"cash": 1}}
    results = thiele.value(payment(keys), only=["risk"])
    part = {name: results.figure("loss_contribution", driver=name, **YEAR).value for name in ("expected", "new_bonds")}
    assert part["new_bonds"] > 10
    assert sum(part.values()) == pytest.approx(results.figure("own_funds_loss", **YEAR).value)


def test_a_fitted_hedge_leaves_no_more_loss_than_the_exact_one():
    keys = {
        "scenarios.paths": 2000,
        "scenarios.bond_market.new_bonds.up": 1.1,
        "assets.mix": {"cash": 1},
        "risk.strategies": ["hedge"],
    }
    fitted = {"regression": {"closed_forms": False, "paths": 2000, "nested_paths": 0}}
    runs = [thiele.value(payment(keys | more), only=["risk"]) for more in ({}, fitted)]
    exact, regression = (results.figure("own_funds_loss", strategy="hedge", **YEAR).value for results in runs)
    assert exact < 0.3 * runs[0].figure("own_funds_loss", **YEAR).value
    assert 0.5 * exact < regression < exact  # it is fitted for a whole step, and the exact one for an instant


def test_a_holding_beyond_the_longest_bond_is_noted_and_needs_no_trade_if_it_matches():
    bond = {"holding_id": ["a", "b"], "kind": "bond", "face": [1e-6, 1000], "coupon": 0, "issuer": "government"}
    pd.DataFrame(bond | {"maturity": [4, 10]}).to_csv("holdings.csv", index=False)
    keys = {"assets.holdings": "holdings.csv", "scenarios.paths": 1000, "hedging.paths": 1000}
    results = thiele.value(payment(keys), only=["reserves", "hedges"])
    trade, position = (results.figure(name, asset="long_bond") for name in ("hedge_trade", "hedge_position"))
    assert max(abs(trade.value), trade.standard_error) < 0.01 * position.value
    assert any("beyond the longest bond, of 4 years: 1." in note for note in results.notes)


def test_a_fund_cannot_buy_bonds_that_are_not_on_offer():
    policy = {"policy_id": 1, "life_table": "base", "age": 40, "term": 10, "premium_type": "single"}
    terms = {"sum_insured": 1000, "technical_rate": 0.02, "participation": 0.8}
    pd.DataFrame([policy | terms]).to_csv("savings.csv", index=False)
    fund = {"cash": 900, "strategy": "target-mix", "mix": {"bonds": 1}}
    keys = MARKET | {"books.savings": {"kind": "with-profit", "policies": "savings.csv", "fund": fund}}
    (fault,) = faults_of(make_run(keys))
    assert "fund.bond_term" in fault
    thiele.check(make_run(keys | {"books.savings.fund.bond_term": 4}))


@pytest.mark.parametrize("years", [1, 7])
def test_jumps_from_the_issue_dates_alone_are_those_from_all_dates(years):
    policy = {"age": 60, "term": 3, "death_benefit": 2, "annuity": 1, "annuity_term": 10}
    run = thesis_run(policy, {"scenarios.bond_market.longest": 4, "scenarios.years": years})
    paths = paths_of(run)
    whole, sparse = projectors_for(checked(run).books["book"], Request(paths.definition))
    reserve = whole(paths).reserve
    jumps = issue_jumps(sparse, paths, reserve)
    assert jumps == pytest.approx(issue_jumps(whole, paths, reserve), abs=1e-12)
    assert jumps.any() == (years > 1)
