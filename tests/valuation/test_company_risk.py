import numpy as np
import pytest
from scipy.stats import norm

import thiele
from tests.support import CASE_II, EQUITY, assert_figure, faults_of, make_run, paths_of
from tests.unit_linked_support import savings_run
from tests.valuation.test_holdings import BOND, holdings_run
from tests.valuation.test_risk import ENDOWMENT, IMMORTAL
from valuation.risk.contributions import driver_contributions

YEAR = {"horizon": 1, "level": 0.995}
MARKETS = {"scenarios.indices.equity": EQUITY, "scenarios.real_world": {"paths": 2000, "years": 2}}
MIX = {"long_bond": 0.5, "equity": 0.5}


def test_contributions_of_independent_normals_follow_their_variances():
    first, second = np.random.default_rng(1).normal(size=(2, 100_000))
    found = driver_contributions(3 * first + 4 * second + 1, {"first": first[None], "second": second[None]}, 0.995)
    quantile = 5 * norm.ppf(0.995)
    assert_figure(found["first"], quantile * 9 / 25)
    assert_figure(found["second"], quantile * 16 / 25)
    assert (found["expected"].value, found["other"].value) == pytest.approx((1, 0), abs=0.05)
    assert found["expected"].standard_error == pytest.approx(5 / np.sqrt(100_000), rel=0.02)


def test_contributions_add_up_and_the_worst_paths_are_listed():
    overrides = MARKETS | {"assets": {"mix": MIX, "value": 30}, "scenarios.mortality": CASE_II, "risk.by_book": True}
    run = make_run(overrides, pensions=[{"age": 65, "term": 0, "annuity": 1}], savings=ENDOWMENT)
    results = thiele.value(run, only="risk", out="out")
    table, loss = results.table().query("figure == 'loss_contribution'"), results.figure("own_funds_loss", **YEAR).value
    drivers = table.dropna(subset="driver").set_index("driver")["value"]
    assert (drivers.sum(), table[table["driver"].isna()]["value"].sum()) == pytest.approx((loss, loss))
    assert drivers.idxmax() == "equity" and abs(drivers["other"]) < 0.05 * loss
    worst, losses = results.array("total/worst_paths")["value"], results.array("total/own_funds_loss")["value"]
    np.testing.assert_array_equal(worst.sel(part="total"), np.sort(losses)[::-1][:10])
    np.testing.assert_allclose(worst.sum("part"), 2 * worst.sel(part="total"))
    assert results.array("total/worst_path_moves")["value"].sel(driver="equity").max() < -0.2

    del run["books"]["savings"], run["assets"]["value"]
    alone = thiele.value(run, only="risk")
    for name in ("barrier_tce", "own_funds_loss"):
        assert results.figure(name, "pensions", **YEAR).value == pytest.approx(alone.figure(name, **YEAR).value)


def test_other_mixes_and_the_grid_agree_with_runs_of_their_own():
    risk = {"strategies": ["buy-and-hold"], "mixes": {"half": MIX}, "mix_grid": {"assets": list(MIX), "step": 0.25}}
    run = make_run(IMMORTAL | MARKETS | {"assets.mix": MIX, "risk": risk | {"horizons": [2]}}, life=ENDOWMENT)
    results, labels = thiele.value(run, only="reserves,risk", out="out"), {"horizon": 2, "level": 0.995}
    own, grid = results.figure("terminal_var", **labels).value, results.array("total/mix_grid")["value"]
    assert results.figure("terminal_var", **labels, mix="half").value == own
    by_mix = grid.sel(measure="terminal_var 2y 99.5%")
    assert by_mix.sel(mix="long_bond 50%, equity 50%") == own
    assert by_mix.sel(mix="long_bond 100%").item() == pytest.approx(results.figure("reserve").value)

    paths = paths_of(run, "real_world")
    bond = paths.zero_price(28, 2)[0]
    need = np.sort(bond / (bond / paths.zero_price(30, 0)[0] + paths["equity"][2]) * 2)[1989]
    assert results.figure("terminal_var", **labels, strategy="buy-and-hold").value == pytest.approx(need)


def test_holdings_that_match_the_payments_need_only_the_reserve():
    lines = {
        "match": BOND | {"face": 300, "coupon": 0, "maturity": 5},
    }
    lines["spare"] = BOND | {"face": 20.6, "coupon": 0, "maturity": 1}
    overrides = {"life_tables.base.makeham": {"a": 0, "b": 0, "c": 1}, "risk.horizons": [1, 5]}
    results = thiele.value(holdings_run(lines, overrides | {"books.life.payments": "yearly"}), only="reserves,risk")
    measures = [figure.value for figure in results.figures if figure.figure.startswith(("terminal", "barrier"))]
    np.testing.assert_allclose(measures, [300 / 1.03**5] * 8, rtol=1e-3)  # the spare bond is not cash
    assert results.figure("own_funds").value == pytest.approx(20)
    assert results.figure("own_funds_loss", **YEAR).value == pytest.approx(0, abs=1e-9)


def test_accounts_without_guarantees_or_fees_carry_no_risk():
    run = savings_run(overrides=MARKETS | {"assets": {"mix": {"cash": 1}, "value": 0}}, lapse={"rate": 0.1})
    results = thiele.value(run, only="reserves,risk")
    assert (results.figure("assets").value, results.figure("own_funds").value) == pytest.approx((10_000, 0), abs=1e-6)
    assert results.figure("barrier_tce", **YEAR).value == pytest.approx(10_000)


def test_the_hedge_leaves_little_of_a_guarantees_risk():
    overrides = MARKETS | {"assets.mix": {"cash": 1}, "risk.strategies": ["hedge"]}
    results = thiele.value(savings_run({"maturity_guarantee": 1100}, overrides=overrides), only="risk")
    bare, hedged = (results.figure("own_funds_loss", **YEAR, **labels).value for labels in ({}, {"strategy": "hedge"}))
    assert 0 < hedged < bare / 8


def test_studies_that_make_no_sense_are_refused():
    risk = {"strategies": ["buy-and-hold"], "mixes": {"odd": {"gold": 1}}, "deaths": "random"}
    faults = " ".join(faults_of(holdings_run(overrides={"risk": risk, "regression.closed_forms": False})))
    assert all(text in faults for text in ("held already", "risk.mixes.odd.gold", "who has died"))
    grid = {"assets": ["cash", "long_bond", "bond_5y"], "step": 0.01}
    assert "5,151 mixes" in faults_of(holdings_run(overrides={"risk.mix_grid": grid}))[0]
