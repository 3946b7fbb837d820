from dataclasses import replace

import numpy as np
import pytest

import thiele
from esg.simulation import simulate
from esg.splicing import continued, widened, with_fresh_draws
from tests.esg.markets import BBB, EVERY_RATES_MODEL, HESTON, JUMPS, PRICES, economy_run, rates_keys
from tests.support import CASE_I, CASE_II, EQUITY, assert_figure, assert_mean, checked, make_run
from tests.unit_linked_support import product_run, savings_run
from tests.valuation.with_profit_support import InMemory, fund_run
from thiele.exchange import export_scenarios, import_scenarios
from valuation.book import Request
from valuation.regression.fitting import fit_reserve
from valuation.regression.nested import nested_reserves
from valuation.regression.settings import RegressionSettings
from valuation.tail import value_at_risk

YEAR = {"horizon": 1, "level": 0.995}
YEARLY = {"scenarios.steps_per_year": 1, "scenarios.years": 10, "scenarios.indices.equity": EQUITY}
IN_CASH = {"assets.mix": {"cash": 1}, "scenarios.real_world": {"paths": 2000, "years": 1}}


def definitions(**scenarios):
    return checked(economy_run(8, 4, **scenarios)).scenarios.definitions.values()


def assert_retraces(neutral, real):
    inner = continued(with_fresh_draws(neutral), range(2000), real, 5, 2 * real.grid.steps_per_year)
    outer, date = simulate(real, range(8)), 2 * real.grid.steps_per_year
    for factor in neutral.factors[1:]:
        past = np.broadcast_to(outer[factor.name][: date + 1, 5:6], (date + 1, 2000))
        np.testing.assert_allclose(inner[factor.name][: date + 1], past, rtol=1e-9, atol=1e-12, err_msg=factor.name)
        if factor.traded:
            deflated = inner[factor.name] * inner["deflator"]
            assert_mean(deflated[-1], deflated[date, 0], tolerance=1e-9)
    return inner


@pytest.mark.parametrize("model", EVERY_RATES_MODEL)
def test_a_real_world_path_is_continued_under_each_rates_model(model):
    assert_retraces(*definitions(rates=rates_keys(model)["rates"]))


def test_every_family_is_continued():
    dollars = rates_keys("hull-white") | {"exchange_rate": {"spot": 0.9, "volatility": 0.1, "risk_premium": 0.01}}
    dollars["rates"] |= {"market_price_of_risk": 0.2}
    neutral, real = definitions(
        steps_per_year=4,
        indices={"equity": HESTON | {"jumps": JUMPS, "risk_premium": 0.04}, "prices": PRICES},
        credit={"BBB": BBB | {"real_world_long_run_mean": 0.012}},
        currencies={"USD": dollars},
        correlations={"USD": {"USD_rates": 0.3}, "rates": {"equity": -0.2}},
        mortality=CASE_I | {"market_price_of_risk": -0.3},
        sampling={"method": "antithetic"},
    )
    mortality, model = assert_retraces(neutral, real)["mortality"], neutral.economy.mortality
    then, later = model.mean(np.array([2.0, 4.0]))
    assert_mean(mortality[-1], later + np.exp(-2 * model.delta) * (mortality[8, 0] - then))


def test_widened_paths_are_wider_until_their_date_and_risk_neutral_after():
    neutral, _ = definitions(steps_per_year=12, indices={"equity": EQUITY})
    paths = widened(neutral, range(4000), np.full(4000, 12), 1.5)
    excess = np.log(paths["equity"] / paths["cash"])
    assert_mean(excess[12], 0.044 - 0.19**2 / 2)
    assert excess[12].std() == pytest.approx(1.5 * 0.19, rel=4 / 8000**0.5)
    assert_mean(np.exp(excess[-1] - excess[12]), 1.0)


def guarantee_run(overrides=None, term=10, payments="yearly"):
    policy = {"age": 40, "term": term, "maturity_guarantee": 1000 * 1.03**term, "fee": 0.005}
    keys = YEARLY | IN_CASH | {"scenarios.mortality": CASE_II, "scenarios.correlations.rates.equity": -0.1}
    return savings_run(policy, overrides=keys | (overrides or {}), payments=payments)


def test_fitted_and_nested_reserves_agree_with_the_closed_form():
    run = checked(guarantee_run({"scenarios.real_world.years": 5}))
    book, runner = run.books["savings"], InMemory(run.scenarios.definitions)
    fit = fit_reserve(replace(book, wants_closed_form=False), runner, RegressionSettings(), [1, 5])
    paths = runner.paths["real_world"]
    projection = book.projector(Request(paths.definition, state=True))(paths)
    values, exact = fit.surface.along(paths, projection), projection.reserve - projection.backing.value
    assert_figure(fit.reserve, projection.reserve[0, 0])
    assert ((values.net_reserve - exact)[1:].std(axis=1) < 0.03 * exact[1:].std(axis=1)).all()
    assert values.outside[[1, 5]].mean() < 0.002
    points = np.argsort(exact[5])[[0, 1000, 1999]]
    nested = nested_reserves(fit, runner, points.tolist(), 5, 500)
    np.testing.assert_allclose(nested.fitted, values.net_reserve[5, points], rtol=1e-6)
    assert (np.abs(nested.value - exact[5, points]) < 4 * nested.standard_error).all()


def test_a_life_book_is_fitted_between_the_regressions_dates_too():
    overrides = {"scenarios.steps_per_year": 4, "scenarios.mortality": CASE_II, "scenarios.paths": 1100}
    overrides["regression"] = {"closed_forms": False, "along_paths": True, "paths": 2000, "dates_per_year": 1}
    run = make_run(overrides, life=[{"age": 70, "term": 0, "annuity": 1}])
    results = thiele.value(run, only="reserves", workers=2)
    fitted, exact = (results.array(f"life/{name}reserve_along_paths")["value"].load() for name in ("fitted_", ""))
    assert (np.sqrt(((fitted - exact)[1:] ** 2).mean("path")) < 0.15 * exact[1:].std("path")).all()
    again = thiele.value(run, only="reserves", workers=1, store="other")
    assert again.figure("reserve", "life", method="regression") == results.figure(
        "reserve", "life", method="regression"
    )


BLIND = """
def start(policy, state):
    state.in_force = policy.count
    state.account = policy.account_value


def step(policy, basis, period, state, pay):
    state.account *= period.fund_growth
    if period.last:
        pay.guarantee = state.in_force * max(1200 - state.account, 0.0)


def summary(policy, period, state, total):
    total.known = state.STATE
"""


@pytest.mark.parametrize(("state", "trusted"), [("account", True), ("in_force", False)])
def test_a_state_that_hides_the_risk_fails_the_gate(state, trusted):
    mix = {"assets": {"mix": {"equity": 1}, "value": 3000}, "regression.paths": 4000}
    run = product_run(BLIND.replace("STATE", state), overrides=YEARLY | IN_CASH | mix)
    (gate,) = [gate for gate in thiele.value(run, only="risk").gates if gate.name == "regression_1y"]
    assert gate.passed == trusted and ("Do not trust it" in gate.detail) != trusted


def with_profit_run(overrides=None, **keys):
    policies = [{"term": term, "count": 100, "age": 60 - term} for term in (4, 7, 10)]
    bonds = [{"maturity": years, "face": 7000, "coupon": 0.035, "book_value": 7000} for years in (3, 6, 9)]
    fund = {"equity": {"market_value": 7000, "book_value": 6000}, "gains": {"realise": 0.25, "impairment": 0.2}}
    return fund_run(policies, bonds, YEARLY | IN_CASH | (overrides or {}), fund=fund, **keys)


def test_a_with_profit_funds_own_funds_are_its_value_in_force_and_free_surplus():
    run = with_profit_run({"assets.value": 0, "scenarios.paths": 2000, "regression.paths": 2000})
    results = thiele.value(run, only="reserves,risk", out="out")
    value, surplus = (results.figure(name, "fund") for name in ("value_in_force", "free_surplus"))
    fitted = results.figure("reserve", "fund", method="risk_regression")
    assert surplus.value > 100 and results.passed
    assert results.figure("assets").value - fitted.value == pytest.approx(
        value.value + surplus.value, abs=4 * np.hypot(value.standard_error, fitted.standard_error)
    )


@pytest.mark.slow
def test_the_guarantees_one_year_loss_is_within_two_percent_of_the_closed_form():
    overrides = {"scenarios.years": 20, "scenarios.steps_per_year": 12, "scenarios.real_world.paths": 20_000}
    run = guarantee_run(overrides, term=20, payments="monthly")
    exact, fitted = (
        thiele.value(run, only="risk", overrides={"books.savings.closed_form": on}) for on in (True, False)
    )
    loss = exact.figure("own_funds_loss", **YEAR).value
    print(f"Closed form {loss:,.2f}, regression {fitted.figure('own_funds_loss', **YEAR).value:,.2f}")
    assert fitted.figure("own_funds_loss", **YEAR).value == pytest.approx(loss, rel=0.02)
    assert fitted.passed and fitted.figure("regression_error", **YEAR).standard_error > 0


@pytest.mark.slow
def test_a_with_profit_books_one_year_loss_is_within_five_percent_of_nested_simulation():
    overrides = {"assets.value": 0, "scenarios.real_world.paths": 10_000, "scenarios.paths": 40_000}
    run = with_profit_run(overrides, lapse={"rate": 0.04, "gap_slope": 2})
    results, loaded = thiele.value(run, only="reserves,risk"), checked(run)
    neutral, real = loaded.scenarios.definitions.values()
    model, fitted = loaded.books["fund"].model(neutral), results.array("total/own_funds_loss")["value"].to_numpy()
    today = sum(results.figure(name, "fund").value for name in ("value_in_force", "free_surplus"))

    # The shareholder's own profits, with neither basis nor hedge, from each path that could be in the tail.
    losses = np.sort(fitted)
    for rank, path in enumerate(np.argsort(-fitted)[:150]):
        inner = continued(with_fresh_draws(neutral, int(path)), range(2000), real, int(path), 1)
        accounts = model.project(inner)
        profits = (accounts["profit"][1:] * inner["cash"][1] / inner["cash"][1:]).sum(axis=0).mean()
        surplus = (
            accounts["free_surplus"][0, 0] * accounts["market_value_before"][1, 0] / accounts["market_value"][0, 0]
        )
        losses[-1 - rank] = today - neutral.economy.curve.discount(1.0) * (profits + surplus)
    nested = value_at_risk(losses, 0.995).value
    print(f"Nested {nested:,.2f}, regression {results.figure('own_funds_loss', **YEAR).value:,.2f}")
    assert results.figure("own_funds_loss", **YEAR).value == pytest.approx(nested, rel=0.05)


@pytest.mark.slow
def test_a_ladders_fund_pays_until_it_runs_out_and_its_risk_is_checked():
    ladder = {"index": "prices", "floor": 0, "ladder": {"lower": 1.0, "upper": 1.2}}
    ladder["fund"] = {"funding_ratio": 1.05, "mix": {"equity": 0.5, "bond_10y": 0.5}}
    overrides = (
        YEARLY | IN_CASH | {"scenarios.steps_per_year": 2, "scenarios.indices.prices": PRICES, "assets.value": 0}
    )
    overrides |= {f"books.life.{key}": value for key, value in ladder.items()}
    overrides |= {"regression.paths": 2000, "scenarios.paths": 4000, "risk.strategies": ["hedge"]}
    run = make_run(overrides, life=[{"age": 70, "term": 0, "annuity": 100, "annuity_term": 9}])
    loaded = checked(run)
    paths = simulate(loaded.scenarios.definitions["risk_neutral"], range(4000))
    book = loaded.books["life"]
    backing, deflator = book.projector(Request(paths.definition, state=True))(paths).backing, paths["deflator"]
    assert_mean(
        backing.released.deflated(deflator).sum(axis=0) + (backing.value * deflator)[-1], book.own_assets(paths)
    )

    results = thiele.value(run, only="reserves,risk")
    reserve, fitted = (results.figure("reserve", "life", **labels) for labels in ({}, {"method": "risk_regression"}))
    assert fitted.value == pytest.approx(reserve.value, abs=4 * np.hypot(reserve.standard_error, fitted.standard_error))
    bare, hedged = (results.figure("own_funds_loss", **YEAR, **labels).value for labels in ({}, {"strategy": "hedge"}))
    assert results.passed and hedged < bare / 2


@pytest.mark.slow
def test_an_imported_set_is_fitted_on_its_own_paths():
    sets = {"scenarios.paths": 5000, "scenarios.tenors": [1, 2, 5, 10], "assets.rebalancing": "each-step"}
    run = guarantee_run(sets | {"scenarios.years": 5, "books.savings.closed_form": False}, term=5)
    exact, ids = thiele.value(run, only="risk", overrides={"books.savings.closed_form": True}), {}
    for measure, stored in exact.scenarios.items():
        bonds = [name for name in stored.factors if name.startswith("zero_price")]
        export_scenarios(stored.id, measure, factors=["deflator", "cash", "equity", "mortality", *bonds])
        ids[measure] = import_scenarios(f"{measure}/import.toml").id
    del run["curve"]
    run["scenarios"] = {"id": ids["risk_neutral"], "real_world": {"id": ids["real_world"]}}
    results = thiele.value(run, only="risk")
    loss = exact.figure("own_funds_loss", **YEAR).value
    assert results.figure("own_funds_loss", **YEAR).value == pytest.approx(loss, rel=0.05)
    assert any("No nested simulation checks savings" in note for note in results.notes)


def test_the_hedge_of_a_fitted_book_is_in_the_users_instruments():
    keys = {"books.savings.closed_form": False, "risk.strategies": ["hedge"], "scenarios.years": 3}
    run = guarantee_run(keys | {"regression": {"paths": 1000, "nested_paths": 0}}, term=3)
    free, bound = (
        thiele.value(run | more, only="risk")
        for more in ({}, {"hedging": {"instruments": {"bond": {"kind": "zero", "term": 2}}}})
    )
    assert free.figure("own_funds_loss", **YEAR) == bound.figure("own_funds_loss", **YEAR)
    losses = [results.figure("own_funds_loss", **YEAR, strategy="hedge").value for results in (free, bound)]
    assert losses[0] < losses[1] / 1.5
