"""Schedules of payments: closed forms along the paths, caps and floors, and bad input."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import linregress, norm

import thiele
from esg.paths import forward_path
from tests.support import EQUITY, assert_figure, assert_mean, faults_of
from tests.valuation.schedules import (
    FUND,
    LADDER,
    affine_economy,
    book_and_paths,
    figures_of,
    fitted_economy,
    outcome_of,
    schedule_run,
)
from valuation.book import Request
from valuation.key_maturities import condensed

TIMES, AMOUNTS = np.array([0.3, 1.0, 2.5, 4.0, 7.25]), np.array([10.0, 20.0, 30.0, 40.0, 50.0])


@pytest.mark.parametrize(("index", "growth"), [(None, 1), ("prices", 1.02), ("wages", 1.02 * 1.01), ("equity", 1.03)])
def test_deflated_reserve_plus_payments_is_a_martingale(index, growth):
    run = schedule_run(fitted_economy(), TIMES, AMOUNTS, paths=2000, years=5, steps=2, index=index)
    book, paths = book_and_paths(run)
    projection = book.projector(Request(paths.definition))(paths)
    value = AMOUNTS @ (growth / 1.03) ** TIMES
    assert projection.reserve[0] == pytest.approx(value, rel=1e-12)
    gains = np.cumsum(projection.deflated(paths["deflator"]), axis=0) + (projection.reserve * paths["deflator"])[1:]
    for at_date in gains:
        assert_mean(at_date, value)


@pytest.mark.parametrize("index", ["prices", "wages"])
@pytest.mark.parametrize("correlations", [{"prices_real_rates": 0.8}, {"prices": -0.8}])
def test_the_bond_hedge_of_linked_payments_has_the_least_variance(index, correlations):
    economy = fitted_economy() | {"scenarios.correlations": {"rates": correlations}}
    book, paths = book_and_paths(schedule_run(economy, [10], [1], paths=4000, years=1, steps=24, index=index))
    projection = book.projector(Request(paths.definition, exposures=True))(paths)
    held = projection.exposures.rates[0][0, 0] / paths.sensitivities([10], 0)[0].item()
    bond = paths.zero_price([10 - 1 / 24], 1)[0] / paths.zero_price([10], 0)[0]
    fit = linregress(bond * paths["deflator"][1], projection.reserve[1] * paths["deflator"][1])
    assert abs(fit.slope) > 8 * fit.stderr
    assert held == pytest.approx(fit.slope, abs=4 * fit.stderr)


@pytest.mark.parametrize("correlations", [{"USD_rates": 0.8}, {"USD": -0.8}])
def test_the_bond_hedge_of_foreign_payments_has_the_least_variance(correlations):
    dollars = {
        "curve": {"flat": 0.04},
        "rates": {"model": "hull-white", "mean_reversion": 0.05, "volatility": 0.012},
        "exchange_rate": {"spot": 0.9, "volatility": 0.1},
        "indices": {"equity": EQUITY},
    }
    economy = fitted_economy() | {"scenarios.currencies.USD": dollars, "scenarios.correlations.rates": correlations}
    book, paths = book_and_paths(schedule_run(economy, [10], [1], paths=4000, years=1, steps=24, index="USD"))
    projection = book.projector(Request(paths.definition, exposures=True))(paths)
    held = projection.exposures.rates[0][0, 0] / paths.sensitivities([10], 0)[0].item()
    bond = paths.zero_price([10 - 1 / 24], 1)[0] / paths.zero_price([10], 0)[0]
    fit = linregress(bond * paths["deflator"][1], projection.reserve[1] * paths["deflator"][1])
    assert abs(fit.slope) > 8 * fit.stderr
    assert held == pytest.approx(fit.slope, abs=4 * fit.stderr)


def test_payments_tied_to_a_price_level_are_replicated_by_its_total_return():
    economy = fitted_economy() | {"scenarios.indices.equity.dividend_yield": 0.03}
    economy |= {"scenarios.correlations": {"rates": {"equity": 0.5}}}
    results = thiele.value(schedule_run(economy, [4], [100], years=5, index="equity_price"))
    held = [results.figure("hedge", "book", asset=asset).value for asset in ("equity", "long_bond", "cash")]
    assert held == pytest.approx([100 * math.exp(-0.12), 0, 0], abs=1e-9)
    assert not any("is not traded" in note for note in results.notes)


def test_payments_tied_to_a_price_level_fall_in_an_equity_stress():
    solvency = {"symmetric_adjustment": 0, "sensitivities": {"crash": {"equity": -0.3}}}
    economy = fitted_economy() | {"scenarios.indices.equity.dividend_yield": 0.03, "solvency": solvency}
    results = thiele.value(schedule_run(economy, [4], [100], years=5, index="equity_price"), only="capital")
    change = results.figure("best_estimate_change", "book", sensitivity="crash")
    assert change.value == pytest.approx(-30 * math.exp(-0.12))


@pytest.mark.parametrize("index", [None, "prices"])
def test_exposures_are_the_slopes_of_the_reserve(index):
    book, paths = book_and_paths(schedule_run(affine_economy(), paths=4, years=3, index=index))
    project = book.projector(Request(paths.definition, exposures=True))
    base = project(paths)
    for factor, exposure in zip(("rates_real", "rates_inflation"), base.exposures.rates, strict=True):
        moved = type(paths)(paths.definition, paths.paths, lambda name, at=factor: paths[name] + 1e-7 * (name == at))
        assert (project(moved).reserve - base.reserve) / 1e-7 == pytest.approx(exposure, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("index", [None, "prices"])
def test_a_long_monthly_schedule_is_condensed_without_loss(index):
    times = np.arange(1, 721) / 12 - 0.01
    book, paths = book_and_paths(schedule_run(fitted_economy(), times, 1.0, paths=4, years=10, steps=12, index=index))
    reserve = book.projector(Request(paths.definition))(paths).reserve
    for date in (1, 60, 120):
        tenors = times[date:] - date / 12
        prices = paths.linked_price(index, tenors, date) if index else paths.zero_price(tenors, date)
        assert reserve[date] == pytest.approx(prices.sum(axis=0), rel=1e-7)


@given(st.lists(st.floats(0.01, 150), min_size=1, max_size=300, unique=True))
def test_condensed_payments_keep_their_value_and_duration(tenors):
    tenors = np.sort(tenors)
    keys, worth = condensed(tenors, np.ones(len(tenors)))
    assert (worth.sum(), worth @ keys) == pytest.approx((len(tenors), tenors.sum()))


def test_caps_and_floors_match_a_product_of_black_collars():
    economy = {
        "curve": {"flat": 0.03},
        "scenarios.rates": {"model": "deterministic"},
        "scenarios.indices.equity": {"model": "black-scholes", "volatility": 0.05},
    }

    def call(strike):
        high = math.log(1.03 / strike) / 0.05 + 0.025
        return 1.03 * norm.cdf(high) - strike * norm.cdf(high - 0.05)

    increase = 1 + call(1.0) - call(1.05)
    figure = figures_of(
        schedule_run(economy, TIMES, AMOUNTS, paths=4000, years=8, steps=2, index="equity", cap=0.05, floor=0)
    )
    assert_figure(figure(), AMOUNTS @ (increase ** np.floor(TIMES) / 1.03**TIMES))
    assert_figure(figure(indexation="full"), AMOUNTS @ 1.03 ** (np.floor(TIMES) - TIMES))
    assert figure().standard_error < figure("deflated_cash_flows").standard_error


def test_payments_tied_to_an_asset_are_hedged_by_holding_it():
    results = thiele.value(schedule_run(fitted_economy(), TIMES, AMOUNTS, paths=4, years=8, index="equity"))
    held = {asset: results.figure("hedge", "book", asset=asset).value for asset in ("equity", "long_bond", "cash")}
    assert held == pytest.approx({"equity": 150, "long_bond": 0, "cash": 0}, abs=1e-9)


@pytest.mark.parametrize("keys", [{}, {"cap": 0.01}, {"ladder": LADDER, "fund": FUND}])
def test_the_explanation_adds_up(keys):
    book, paths = book_and_paths(schedule_run(fitted_economy(), TIMES, AMOUNTS, years=8, index="prices", **keys))
    path = forward_path(paths.definition)
    table = book.explain("book", path)
    levels = table["level"].to_numpy()[TIMES.astype(int)] if keys else 1.02**TIMES
    assert table["deflated_cash_flow"].sum() == pytest.approx(AMOUNTS @ (levels / 1.03**TIMES))
    if "cap" in keys:
        assert table["level"].to_numpy() == pytest.approx(1.01 ** np.arange(9))
    assert book.explain("other", path) is None


def test_dates_are_read_and_a_payment_due_today_counts_as_paid():
    run = schedule_run(fitted_economy(), years=2)
    Path("payments.csv").write_text("date,amount\n2025-12-31,7\n2026-06-30,100\n2027-12-31,60\n2027-12-31,-10\n")
    outcome = outcome_of(run)
    assert outcome.find("book", "reserve").value == pytest.approx(100 / 1.03**0.5 + 50 / 1.03**2)
    assert any("7.00 is due on the valuation date" in note for note in outcome.notes)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"index": "price"}, "Did you mean 'prices'"),
        ({"cap": 0.05}, "this key is for indexed payments"),
        ({"index": "prices", "cap": 0.01, "floor": 0.02}, "the cap is below the floor"),
        ({"index": "prices", "cap": 0.01, "increases": "continuous"}, "acts once a year"),
        ({"index": "prices", "cap": 0.01, "years": 5}, "Set scenarios.years to 8"),
        ({"index": "prices", "ladder": LADDER}, "a ladder needs a fund"),
        ({"index": "prices", "fund": FUND}, "no effect without a ladder"),
        ({"index": "prices", "ladder": {"lower": 105, "upper": 136}, "fund": FUND}, "ladder.lower"),
        ({"index": "prices", "ladder": LADDER, "fund": FUND | {"assets": 1}}, "either funding_ratio or assets"),
        ({"index": "prices", "ladder": LADDER, "fund": FUND | {"mix": {"gold": 1}}}, "unknown asset"),
        ({"index": "equity", "replication": {"bonds": [1, 5]}}, "such as prices or wages"),
        ({"index": "prices", "real_bond": {"maturity": 10, "price": 1}}, "for a rate-linked index"),
        ({"beyond_longest_bond": "best-estimate"}, "for whole years"),
    ],
)
def test_combinations_that_make_no_sense_are_refused(keys, message):
    assert message in "\n".join(faults_of(schedule_run(fitted_economy(), TIMES, AMOUNTS, **{"years": 8} | keys)))


def test_faults_in_the_file_are_listed_together():
    run = schedule_run(fitted_economy(), years=2)
    Path("payments.csv").write_text("time,date,amount\n-1,,5\n,2020-01-01,5\n2,,much\n1,2026-12-31,5\n")
    faults = "\n".join(faults_of(run))
    assert all(f"row {row}" in faults for row in (2, 3, 4, 5))
