"""Regression hedges and their back-test, against replication, closed forms and identities."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import thiele
from esg.simulation import simulate
from pipeline.studies.hedging import chosen_instruments
from tests.support import CASE_II, EQUITY, ROOT, assert_figure, assert_mean, checked, faults_of, make_run
from tests.unit_linked_support import product_run
from tests.valuation.hedging_support import hedged, life_run, variance
from tests.valuation.schedules import fitted_economy, schedule_run
from tests.valuation.with_profit_support import fund_run
from thiele.exchange import export_scenarios, import_scenarios

ZERO = {"kind": "zero", "maturity": 5}
LONGEVITY = {"kind": "survivor-swap", "life_table": "base", "age": 70, "maturity": 10}
SMALL = {"scenarios.paths": 1024, "hedging.paths": 1000}
ANNUITY = {"age": 70, "count": 1000, "term": 0, "annuity": 1, "annuity_term": 10}


def payment_run(instruments, overrides=None, **book):
    """100 is due in five years."""
    keys = fitted_economy() | {"hedging": {"instruments": instruments, "paths": 500}} | (overrides or {})
    return schedule_run(keys, [5], [100], paths=600, years=5, steps=4, **book)


def test_every_instruments_gains_are_fair():
    instruments = {
        "fixed": {"kind": "zero", "maturity": 2.5},
        "rolled": {"kind": "zero", "term": 7},
        "long_bond": {"kind": "long-bond"},
        "linker": {"kind": "linker", "index": "prices", "term": 3},
        "swap": {"kind": "swap", "maturity": 3.5},
        "dear": {"kind": "swap", "maturity": 8, "fixed_rate": 0.06},
        "equity": {"kind": "index"},
        "longevity": LONGEVITY,
    }
    keys = {"scenarios.steps_per_year": 4, "scenarios.mortality": CASE_II, "scenarios.bond_market.longest": 8}
    run = checked(life_run(ANNUITY, fitted_economy() | keys | {"hedging.instruments": instruments}))
    paths = simulate(run.scenarios.definitions["risk_neutral"], range(2000))
    bought = np.maximum(np.arange(21) - 1, 0) // 4 * 4
    for asset in chosen_instruments(run):
        course = asset.course(paths)
        assert course.gains[-1].std() > 1e-4
        assert_mean(course.gains[-1], 0.0)
        assert_mean(asset.gains(paths, bought)[8], 0.0)
        if asset.name in ("swap", "longevity"):
            assert course.worth[0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("index", "price"), [(None, 1.03**-5), ("prices", (1.02 / 1.03) ** 5)])
def test_a_payment_is_replicated_by_its_own_bond(index, price):
    bond = ZERO | ({"kind": "linker", "index": index} if index else {})
    results = hedged(payment_run({"bond": bond | {"held": 30, "transaction_cost": 0.01}}, index=index))
    assert results.figure("hedge_position_units", asset="bond").value == pytest.approx(100, rel=1e-3)
    assert results.figure("hedge", "book", asset="bond", method="regression").value == pytest.approx(100 * price, 1e-3)
    assert results.figure("hedge_trade", asset="bond").value == pytest.approx(70 * price, rel=1e-3)
    assert results.figure("hedge_trade_cost").value == pytest.approx(0.7 * price, rel=1e-3)
    assert variance(results, 4).value < 1e-5 * results.figure("hedge_cost_variance", strategy="none").value
    units = results.array("book/hedge_position_units_along_paths")["value"].sel(asset="bond").to_numpy()
    assert np.allclose(units[:-1], 100, rtol=0.01) and not units[-1].any()


def test_bonds_that_move_alike_share_the_hedge_without_offsetting_positions():
    bonds = {f"zero_{years}": {"kind": "zero", "maturity": years} for years in (10, 20, 30)}
    results = hedged(payment_run(bonds))
    money = np.array([results.figure("hedge_position", asset=name).value for name in bonds])
    durations = -np.expm1(-0.25 * np.array([10, 20, 30]))
    assert money @ durations == pytest.approx(100 / 1.03**5 * -math.expm1(-0.25 * 4.875), rel=0.02)
    assert np.abs(money).sum() < 3 * money.sum()


def test_a_swap_hedges_and_costs_no_money():
    results = hedged(payment_run({"swap": {"kind": "swap", "maturity": 5}}))
    assert variance(results, 4).value < 1e-3 * results.figure("hedge_cost_variance", strategy="none").value
    assert 86 < results.figure("hedge_position_units", asset="swap").value < 100
    assert results.figure("hedge", asset="cash", method="regression").value == pytest.approx(100 / 1.03**5)


def test_rolling_a_bond_pays_for_the_sale_and_the_purchase():
    market = {"scenarios.bond_market": {"longest": 3, "issue_every": 2}, "hedging.transaction_cost": 0.01}
    results = hedged(payment_run({"long_bond": {"kind": "long-bond"}}, market | {"scenarios.rates.volatility": 1e-4}))
    labels = {"strategy": "closed_form", "rebalancing_per_year": 1}
    # The discounted money in the bond is the reserve times a ratio of durations. From year 2 on it is the right bond.
    reserve, ratio = 100 / 1.03**5, [math.expm1(-0.25 * (5 - t)) / math.expm1(-0.25 * (3 - t)) for t in (0, 1)]
    expected = 0.01 * reserve * (ratio[1] - ratio[0] + ratio[1] + 1)
    assert results.figure("hedge_transaction_cost", **labels).value == pytest.approx(expected, rel=1e-3)
    with_costs = results.figure("hedge_cost", **labels, transaction_costs="included")
    assert with_costs.value == pytest.approx(reserve + expected, rel=1e-3)


def test_trades_start_from_the_instruments_that_the_holdings_move_like():
    lines = [
        {"holding_id": "strip", "kind": "bond", "face": 40, "coupon": 0, "maturity": 5, "issuer": "government"},
        {"holding_id": "shares", "kind": "equity", "market_value": 25, "index": "equity"},
    ]
    pd.DataFrame(lines).to_csv("holdings.csv", index=False)
    holdings = {"assets.holdings": "holdings.csv"}
    results = hedged(payment_run({"bond": ZERO, "equity": {"kind": "index"}}, holdings))
    trades = results.array("total/trade_list").to_dataframe()
    assert trades["held_units"].tolist() == pytest.approx([40, 25], rel=1e-3)
    assert trades["trade_units"].tolist() == pytest.approx([60, -25], rel=1e-3)
    assert not any("do not match" in note for note in results.notes)
    assert any("do not match" in note for note in hedged(payment_run({"bond": ZERO}, holdings)).notes)


def test_the_parts_are_the_intrinsic_risk_and_a_survivor_swap_removes_the_systematic_one():
    keys = SMALL | {"scenarios.years": 10, "scenarios.steps_per_year": 4, "scenarios.mortality": CASE_II}
    results = hedged(life_run(ANNUITY, keys | {"hedging.deaths": "random"}))
    for source in ("systematic", "unsystematic"):
        assert_figure(variance(results, 4, source=source), results.figure("intrinsic_risk", source=source).value)
    assert_figure(variance(results, 4), results.figure("intrinsic_risk").value)
    assert_figure(
        results.figure("hedge_position", asset="long_bond"),
        results.figure("hedge", asset="long_bond").value,
        relative=0.02,
    )

    instruments = {"long_bond": {"kind": "long-bond"}, "longevity": LONGEVITY}
    swapped = hedged(life_run(ANNUITY, keys | {"hedging.instruments": instruments}))
    systematic = variance(results, 4, source="systematic").value
    assert variance(swapped, 4, source="systematic").value < 0.01 * systematic
    assert variance(swapped, 4, source="rebalancing").value < 0.02 * systematic
    assert swapped.figure("hedge_position_units", asset="longevity").value == pytest.approx(1000, rel=0.15)


PUT = """
PERIODS_PER_YEAR = 4


def start(policy, state):
    state.account = policy.account_value


def step(policy, basis, period, state, pay):
    state.account *= period.fund_growth
    if period.last:
        pay.guarantee = max(1000 - state.account, 0.0)


def summary(policy, period, state, total):
    total.account = state.account
"""


def test_a_users_put_gets_the_black_scholes_delta_and_the_company_the_sum():
    keys = {"curve": {"flat": 0.0}, "scenarios.rates": {"model": "deterministic"}, "scenarios.steps_per_year": 4}
    pd.DataFrame({"time": [3], "amount": [100]}).to_csv("payments.csv", index=False)
    keys |= {"books.shares": {"kind": "cash-flows", "file": "payments.csv", "index": "equity"}}
    policy = {"term": 3, "fund": "equity", "account_value": 1000}
    results = hedged(product_run(PUT, policy, overrides=keys | {"scenarios.paths": 1024, "hedging.paths": 3000}))
    below = math.erfc(0.19 * math.sqrt(3) / 2 / math.sqrt(2)) / 2
    delta = results.figure("hedge", "savings", asset="equity").value
    assert delta == pytest.approx(-1000 * below, rel=0.02)
    assert results.figure("hedge", asset="equity").value == pytest.approx(delta + 100, abs=0.1)
    labels = {"strategy": "regression", "rebalancing_per_year": 4}
    assert_figure(results.figure("hedge_cost", "savings", **labels), 1000 * (1 - 2 * below))
    # At the money, the standard deviation of the error is near sqrt(pi / 4 / trades) x vega x volatility.
    vega = 1000 * math.sqrt(3 / (2 * math.pi)) * math.exp(-(0.19**2) * 3 / 8)
    assert variance(results, 4).value == pytest.approx(math.pi / 4 / 12 * (0.19 * vega) ** 2, rel=0.25)
    assert variance(results, 1).value > 2.5 * variance(results, 4).value
    money = {
        book: results.array(f"{book}/hedge_position_along_paths")["value"] for book in ("savings", "shares", "total")
    }
    assert np.allclose(money["savings"] + money["shares"], money["total"])


def test_a_with_profit_funds_hedge_is_yearly_and_lowers_the_variance():
    policies = [{"term": term, "count": 100, "age": 60 - term} for term in (3, 5)]
    fund = {"equity": {"market_value": 21000, "book_value": 20000}}
    keys = SMALL | {"scenarios.steps_per_year": 4, "scenarios.indices.equity": EQUITY}
    results = thiele.value(fund_run(policies, overrides=keys, fund=fund), only="reserves,hedges", out="out")
    assert variance(results, 4).value == variance(results, 1).value
    assert variance(results, 1).value < 0.35 * results.figure("hedge_cost_variance", strategy="none").value
    reserve = results.figure("reserve", "fund")
    held = sum(results.figure("hedge", "fund", asset=asset).value for asset in ("long_bond", "equity", "cash"))
    assert_figure(reserve, held, errors=5)
    assert any("changes once a year" in note for note in results.notes)
    assert "on fresh paths" in Path("out/report.html").read_text(encoding="utf-8")


def test_an_imported_set_is_judged_on_the_paths_that_were_not_fitted():
    tenors = [1, 2, 3, 5, 10]
    run = make_run(
        {"scenarios.paths": 2000, "scenarios.tenors": tenors}, lives=[{"age": 40, "term": 5, "endowment": 1}]
    )
    set_id = thiele.generate(run).scenarios["risk_neutral"].id
    export_scenarios(set_id, "out", factors=["deflator", *(f"zero_price_{tenor}y" for tenor in tenors)])
    imported = import_scenarios("out/import.toml")
    del run["curve"]
    results = hedged(run | {"scenarios": {"id": imported.id}, "hedging": {}})
    discount = imported.open()["value"].sel(factor="deflator", time=5).to_numpy()
    survival = (
        results.figure("hedge", asset="long_bond").value / imported.open()["value"].sel(factor="zero_price_5y")[0, 0]
    )
    expected = float(survival) * discount[600:].mean()
    assert results.figure("hedge_cost", strategy="none").value == pytest.approx(expected, rel=1e-6)
    assert variance(results, 1, source="rebalancing").value < 1e-4 * discount.var()


def test_all_faults_are_found_at_once():
    instruments = {
        "cash": ZERO,
        "late": {"kind": "zero", "maturity": 25},
        "odd": {"kind": "swap", "maturity": 2.4},
        "short": {"kind": "zero", "term": 0.5},
        "equty": {"kind": "index"},
        "linker": {"kind": "linker", "index": "equity", "term": 5},
        "unlisted": LONGEVITY | {"life_table": "bse"},
        "ancient": LONGEVITY | {"age": 129, "maturity": 40},
    }
    market = {"scenarios.bond_market.longest": 20, "scenarios.indices.equity": EQUITY, "scenarios.mortality": CASE_II}
    hedging = {"instruments": instruments, "rebalancing_per_year": [1, 12], "deaths": "random"}
    faults = faults_of(life_run(ANNUITY | {"count": 2.5}, market | {"hedging": hedging}))
    keys = ["cash", "late.maturity", "odd.maturity", "short.term", "equty.index", "linker.index"]
    keys = [f"instruments.{key}" for key in (*keys, "unlisted.life_table", "ancient.age")]
    assert [fault.split(":")[0] for fault in faults] == [
        f"hedging.{key}" for key in (*keys, "rebalancing_per_year", "deaths")
    ]
    assert "Did you mean 'equity'?" in faults[4] and "hedging.deaths = " in faults[-1]


@pytest.mark.parametrize(
    ("instrument", "problem"),
    [
        ({"kind": "zero"}, "Give one of maturity and term"),
        (ZERO | {"age": 60}, "the kind zero has no age"),
        ({"kind": "linker", "term": 5}, "needs index"),
        (LONGEVITY, "mortality is not random"),
    ],
)
def test_an_instrument_has_the_keys_of_its_kind(instrument, problem):
    (fault,) = faults_of(life_run(ANNUITY, {"hedging.instruments.it": instrument}))
    assert fault.startswith("hedging.instruments.it") and problem in fault


def test_normal_equations_that_would_not_fit_in_memory_are_refused(monkeypatch):
    monkeypatch.setattr("valuation.hedging.strategies._MOST_BYTES", 1000)
    with pytest.raises(thiele.InputError, match="Use fewer instruments"):
        hedged(payment_run({"bond": ZERO}))


def test_rare_states_do_not_bring_wild_positions():
    run = ROOT / "thiele/examples/own-product/run.toml"
    sizes = {"scenarios.paths": 2048, "hedging": {"paths": 1000, "rebalancing_per_year": [4]}}
    results = thiele.value(run, only="hedges", overrides=sizes)
    assert variance(results, 4).value < 0.004 * results.figure("hedge_cost_variance", strategy="none").value
