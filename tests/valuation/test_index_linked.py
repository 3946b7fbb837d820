"""Claims tied to a rate-linked index, against Alm and Lindskog (2015)."""

import math

import numpy as np
import pandas as pd
import pytest

from tests.support import assert_figure, assert_mean, needs_shared, reference
from tests.valuation.schedules import book_and_paths, figures_of, schedule_run


def case(name):
    return reference("index-linked-hjm", name)


def economy(prices_of_risk=(0.12, -0.68), trend=0.0, volatility=0.0, *, flat=False, scale=1.0, period=4):
    """The paper's quarterly model, with `period` quarters to each period of the index."""
    level, slope = (math.sqrt(1.084 * variance) * period**1.5 * scale for variance in (1.36e-5, 3.9e-6))
    factors = [{"level": -level / math.sqrt(5)}, {"level": 0.735 * slope, "slope": -1.716 * slope}]
    factors[1]["decay"] = 0.0536 * period
    for factor, price in zip(factors, prices_of_risk, strict=True):
        factor["market_price_of_risk"] = price * math.sqrt(period)
    quarters = np.arange(1, 61)
    discount = np.exp(-np.cumsum(0.03 - 0.02 * np.exp(-quarters / 16)) / 4)
    pd.DataFrame({"maturity": quarters / period, "price": discount}).to_csv("curve.csv", index=False)
    return {
        "curve": {"flat": 0.03} if flat else {"file": "curve.csv"},
        "scenarios.tenors": [1],
        "scenarios.rates": {"model": "hjm", "factors": factors},
        "scenarios.indices.claims": {"model": "rate-linked", "trend": trend, "volatility": volatility},
    }


def claim(model, years, steps=4, **keys):
    return figures_of(schedule_run(model, [years], [1], paths=2, years=1, steps=steps, index="claims", **keys))


@needs_shared
@pytest.mark.parametrize(
    "name", ["k4-T1-hat", "k4-T2-hat", "k4-T5-belief", "k4-T10-belief", "k4-T10-zero", "k4-T10-hat", "k1-T20-belief"]
)
def test_market_value_and_discounted_expectation(name):
    inputs, expected = (case(f"closed-form-{name}")[part] for part in ("inputs", "recomputed"))
    figure = claim(economy(inputs["lambda"], period=inputs["k"]), inputs["T"], inputs["k"])
    found = figure(), figure(principle="discounted_expectation"), figure(indexation="none")
    assert [each.value for each in found] == pytest.approx([expected[name] for name in "ABP"], rel=1e-10)


@needs_shared
@pytest.mark.parametrize("years", [1, 2, 5, 10])
def test_table_5_ratio_and_its_interval(years):
    table = case(f"table5-T{years}")
    zero, estimated, belief = (
        claim(economy(prices), years, price_of_risk_history=22.5)("market_to_expectation")
        for prices in ((0, 0), (0.12, -0.68), (0.1, 0.15))
    )
    lognormal_mean = estimated.value * math.exp((math.log(estimated.high / estimated.value) / 1.959964) ** 2 / 2)
    found = [zero.value, lognormal_mean, estimated.low, estimated.high, belief.value]
    assert found == pytest.approx(table["recomputed"], rel=1e-5)  # the reference rounds the normal quantile
    assert found == pytest.approx(table["published"], abs=table["tolerance"]["published_abs"])


@needs_shared
def test_table_3_effect_of_the_trend():
    table = case("table3")
    for column, trend in enumerate(table["inputs"]["c"]):
        model = economy((0, 0), trend, 0.0089, flat=True, scale=0)
        book, paths = book_and_paths(schedule_run(model, [1], [1], paths=2, years=1, index="claims"))
        found = paths.linked_price(book.terms.index, table["inputs"]["T"], 0)[:, 0]
        assert found == pytest.approx(np.array(table["recomputed"])[:, column], rel=1e-10)


@needs_shared
def test_convexity_and_the_trend_implied_by_a_real_bond():
    convexity, implied = case("a-4-10")["recomputed"]["convexity_factor"], case("implied-trend")
    assert claim(economy(flat=True), 10)().value == pytest.approx(convexity, rel=1e-10)
    for price, trend in zip(implied["inputs"]["real_price"], implied["recomputed"]["c"], strict=True):
        # The paper's curve is not known, so the price is scaled from its A to that of a flat curve.
        bond = {"maturity": 10, "price": price * convexity / implied["inputs"]["A"]}
        figure = claim(economy(trend=0.01, volatility=0.0089, flat=True), 10, real_bond=bond)
        assert figure("implied_trend").value == pytest.approx(trend, abs=1e-11)
        assert figure(trend="implied").value == pytest.approx(bond["price"])


def test_both_values_agree_with_the_paths_for_payments_within_years():
    times, amounts = np.array([0.5, 1.6, 3.0, 4.9]), np.array([1.0, 2.0, 3.0, 4.0])
    run = schedule_run(economy((0.1, 0.15), 0.02, 0.01), times, amounts, paths=4000, years=5, index="claims")
    run["scenarios"]["real_world"]["paths"] = 4000
    figure = figures_of(run)
    assert_figure(figure("deflated_cash_flows"), figure().value)
    _, paths = book_and_paths(run, "real_world")
    discounted = (amounts * paths.economy.curve.discount(times)) @ paths["claims"][times.astype(int)]
    assert_mean(discounted, figure(principle="discounted_expectation").value)
