"""Prices and hedges beyond the longest bond, against MacKay and Wuethrich (2015)."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import thiele
from esg.curves.basic import Flat
from esg.models.discrete_vasicek import DiscreteVasicek
from esg.paths import Paths
from tests.support import HULL_WHITE, SHARED, faults_of, needs_shared
from tests.valuation.schedules import book_and_paths, figures_of, schedule_run
from valuation.book import Request
from valuation.books.cash_flows.best_estimate import converged

FILE = SHARED / "reference/best-estimate-bonds.json"
CASES = json.loads(FILE.read_text()) if FILE.exists() else []
KEYS = {"start": "y0", "drift": "b", "mean_reversion": "k", "volatility": "g", "risk_slope": "lambda"}
SET_2 = {"k": [0.136, 0.55], "b": [0.0045, 0.0005], "g": [0.008, 0.0123], "y0": [0.005, -0.0025], "lambda": [8, 15]}


def rates(inputs):
    return {"model": "discrete-vasicek", **{key: inputs[symbol] for key, symbol in KEYS.items()}}


def run_of(inputs, traded, times, amounts, **sizes):
    economy = {"scenarios.rates": rates(inputs), "scenarios.bond_market.maturities": traded}
    return schedule_run(
        economy, times, amounts, beyond_longest_bond="best-estimate", **{"paths": 2, "years": 1} | sizes
    )


def yield_differences(inputs, traded, terms):
    model, terms = DiscreteVasicek.parse(rates(inputs)), np.array(terms)
    state = np.array(model.start)[:, None]
    recursion = converged(model, tuple(traded), int(terms.max()), state)
    prices = recursion.moments[terms].sum(axis=1) @ recursion.basis(state)[:, 0]
    return -np.log(np.where(terms > traded[-1], prices / model.own_curve().discount(terms), 1)) / terms


def cases(*, hedges):
    chosen = [case for case in CASES if case["id"].startswith("hedge") == hedges]
    slow = {True: [pytest.mark.slow], False: []}
    return [pytest.param(case, id=case["id"], marks=slow["set3" in case["id"]]) for case in chosen]


@needs_shared
@pytest.mark.parametrize("case", cases(hedges=False))
def test_reference_yields(case):
    inputs, tolerance = case["inputs"], case["tolerance"]
    found = yield_differences(inputs, inputs["traded"], inputs["maturities"])
    if "unit" not in inputs:
        assert found == pytest.approx(case["recomputed"]["yield_difference"], abs=tolerance["yield_abs"])
        return
    assert found / inputs["unit"] == pytest.approx(case["recomputed"], abs=tolerance["recomputed_abs"])
    if tolerance["published_abs"]:
        assert found / inputs["unit"] == pytest.approx(case["published"], abs=tolerance["published_abs"])


@needs_shared
@pytest.mark.parametrize("case", cases(hedges=True))
def test_reference_hedges(case):
    inputs, expected = case["inputs"], case["recomputed"]
    figure = figures_of(run_of(inputs, inputs["traded"], [inputs["maturity"]], [1]))
    held = [figure("hedge", asset="bond", maturity=maturity).value for maturity in inputs["traded"]]
    assert [figure().value, *held] == pytest.approx([expected["price"], *expected["amounts"]], abs=1e-9)
    assert figure("hedge_error", horizon=1).value == pytest.approx(expected["one_step_residual_sd"], abs=1e-9)
    assert figure("hedge_gross_exposure").value == pytest.approx(np.abs(held).sum() / expected["price"])


@given(st.sets(st.integers(2, 15), max_size=3))
def test_without_a_price_of_risk_any_market_gives_the_model_price(others):
    found = yield_differences(SET_2 | {"lambda": [0, 0]}, [1, *sorted(others)], [20, 60])
    assert found == pytest.approx(0, abs=1e-11)


def test_with_only_the_one_year_bond_the_price_is_a_real_world_expectation():
    persistence = 1 - np.array(SET_2["k"]) - np.multiply(SET_2["lambda"], SET_2["g"])
    expectation = SET_2 | {"k": (1 - persistence).tolist(), "lambda": [0, 0]}
    price = DiscreteVasicek.parse(rates(expectation)).own_curve().discount(40)
    assert figures_of(run_of(SET_2, [1], [40], [1]))().value == pytest.approx(price, rel=1e-9)


def test_along_the_paths_the_hedge_is_the_regression_of_next_years_value():
    traded, times, amounts = [1, 3, 6], [2, 3, 6, 8, 30], [5, 10, 20, 30, 100]
    book, paths = book_and_paths(run_of(SET_2, traded, times, amounts, years=3))
    held, projection = book.hedge(paths), book.projector(Request(paths.definition, exposures=True))(paths)

    nodes, weights = np.polynomial.hermite_e.hermegauss(8)
    grid, model = np.indices((8, 8)).reshape(2, -1), paths.economy.rates
    states = [np.repeat(factor[:, :1], 64, axis=1) for factor in paths.rates_state()]
    for factor, level in enumerate(states):
        mean = model.drift[factor] + model.real_world_persistence[factor] * level[1]
        level[2] = mean + model.volatility[factor] * nodes[grid[factor]]
    named = dict(zip([factor.name for factor in model.factors("rates")], states, strict=True))
    successors = Paths(paths.definition, range(64), named.__getitem__)
    owed = 5 + book.projector(Request(paths.definition))(successors).reserve[2]
    root = np.sqrt(weights[grid].prod(axis=0))
    faces = np.linalg.lstsq((successors.zero_price(np.array(traded) - 1, 2) * root).T, owed * root)[0]
    assert held[:, 1, 0] == pytest.approx(faces * paths.zero_price(traded, 1)[:, 0], rel=1e-7)

    for name, exposure in zip(named, projection.exposures.rates, strict=True):
        moved = Paths(paths.definition, paths.paths, lambda factor, at=name: paths[factor] + 1e-7 * (factor == at))
        slope = (book.projector(Request(paths.definition))(moved).reserve - projection.reserve) / 1e-7
        assert slope == pytest.approx(exposure, rel=1e-5)


def test_a_stressed_curve_moves_the_price_as_it_moves_the_models():
    book, paths = book_and_paths(run_of(SET_2, [1, 2], [30], [1]))
    stressed = paths.rebased(Flat(rate=0.01))
    base, moved = (book.projector(Request(each.definition))(each).reserve[0, 0] for each in (paths, stressed))
    assert moved / base == pytest.approx(1.01**-30 / paths.economy.curve.discount(30))


def test_the_hedge_is_stored_along_the_paths_and_costs_the_reserve():
    results = thiele.value(run_of(SET_2, [1, 5], [120], [1e6], paths=8, years=20), only="reserves")
    held, reserve = (results.array(f"book/{name}_along_paths")["value"] for name in ("bond_hedge", "reserve"))
    np.testing.assert_allclose(held.sum("asset"), reserve.squeeze(), rtol=1e-10)
    assert results.array("book/best_estimate_curve")["maturity"][-1] == 120


def test_without_volatility_the_best_estimate_is_the_models_price():
    figure = figures_of(run_of(SET_2 | {"g": [0, 0]}, [1, 5], [3, 5, 30], [1, 1, 1]))
    assert figure().value == pytest.approx(figure(principle="model").value, rel=1e-10)
    assert figure("hedge_value").value == pytest.approx(figure().value, rel=1e-10)
    assert figure("hedge_error", horizon=1).value == pytest.approx(0, abs=1e-10)


def test_markets_and_models_that_do_not_suit_are_refused():
    assert "one-year bond" in faults_of(run_of(SET_2, [2, 5], [30], [1]))[0]
    assert "must rise" in faults_of(run_of(SET_2, [5, 1], [30], [1]))[0]
    run = run_of(SET_2, [1, 5], [30], [1]) | {"curve": {"flat": 0.03}}
    run["scenarios"]["rates"] = HULL_WHITE
    assert "discrete-vasicek" in faults_of(run)[0]


@pytest.mark.slow
def test_too_many_bonds_are_refused():
    third = {"k": 0.27, "b": 0.0005, "g": 0.0042, "y0": 0.0005, "lambda": 4.7}
    three_factors = {symbol: [*values, third[symbol]] for symbol, values in SET_2.items()}
    assert "do not settle" in faults_of(run_of(three_factors, list(range(1, 21)), [100], [1]))[0]
