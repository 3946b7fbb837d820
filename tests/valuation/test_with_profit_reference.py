"""The figures of Castellani, De Felice, Moriconi and Pacati (2005)."""

import math

import numpy as np
import pandas as pd
import pytest

import thiele
from esg.paths import forward_path
from tests.support import SHARED, assert_figure, checked, needs_shared, reference
from tests.valuation.with_profit_support import Valued, fund_run, loaded
from valuation.books.with_profit.cohorts import BASE, NON_PARTICIPATING
from valuation.books.with_profit.margins import discount_margins
from valuation.books.with_profit.policies import TYPES

pytestmark = needs_shared

CIR = {
    "model": "cir",
    "short_rate": 0.01934,
    "mean_reversion": 0.21923,
    "long_run_mean": 0.05068,
    "volatility": 0.04918,
}
FIGURES = {
    "vbif": "value_in_force",
    "base": "base_value",
    "put": "guarantee_cost",
    "non_participating": "non_participating_value",
    "call": "participation_cost",
    "intrinsic": "guarantee_intrinsic_value",
    "time_value": "guarantee_time_value",
    "stochastic_reserve": "reserve",
    "assets": "fund_market_value",
    "leakage": "leakage",
}
RESERVE = 1970.757098
IMMORTAL = {"life_tables.base.makeham": {"a": 0, "b": 0, "c": 1}}


def case(name):
    return reference("embedded-value", f"ev-{name}")


def rates(shift=0.0):
    """The report's equation 86."""
    a, s = CIR["mean_reversion"], CIR["volatility"]
    long_run = CIR["long_run_mean"] + shift * (math.sqrt(a**2 + 2 * s**2) + a) / (2 * a)
    return CIR | {"short_rate": CIR["short_rate"] + shift, "long_run_mean": long_run}


def italian(policies=None, bonds=(), shift=0.0, years=28, paths=4000, overrides=None, **keys):
    if policies is None:
        policies = pd.read_csv(SHARED / "acceptance/with-profit/policies.csv").to_dict("records")
    file = str(SHARED / "data/mortality/italy-sim.csv")
    market = {
        "scenarios": {"paths": paths, "years": years, "steps_per_year": 4, "seed": 1, "rates": rates(shift)},
        "life_tables": {name: {"file": file, "column": name.upper(), "values": "lx"} for name in ("sim81", "sim92")},
    }
    run = fund_run(policies, bonds, market | (overrides or {}), sensitivities={"rates": 0}, **keys)
    del run["curve"]
    return run


def curve(shift=0.0):
    return checked(italian(shift=shift)).scenarios.definitions["risk_neutral"].economy.curve


def par_bonds(weights, total):
    prices = curve().discount(np.arange(1, 31))
    coupons = (1 - prices) / np.cumsum(prices)
    return [
        {"maturity": int(term), "face": total * share, "book_value": total * share, "coupon": coupons[int(term) - 1]}
        for term, share in weights.items()
    ]


def table5_bonds(total=RESERVE):
    return par_bonds(case("durations")["inputs"]["bond_weights"], total)


def assert_close(found, expected, error):
    assert found.value == pytest.approx(expected, abs=4 * math.hypot(found.standard_error, error) + 1e-4)


def assert_case(run, expected):
    book, runner = loaded(run)
    valued = Valued(book, runner)
    assert valued.passed
    for key, value in expected["recomputed"].items():
        assert_close(valued.figure(FIGURES[key]), value, expected["standard_error"][key])
    forward = dict(expected["forward_path"])
    returns = book.model(runner.definition()).project(forward_path(runner.definition()))["fund_return"]
    assert returns[1:13, 0] == pytest.approx(forward.pop("returns_years_1_to_12"), abs=1e-6)
    assert {key: valued(FIGURES[key], path="forward") for key in forward} == pytest.approx(forward, abs=1e-4)
    return valued


@pytest.mark.parametrize("name", ["table5", "table5-shifted", "table6", "table6-shifted"])
def test_run_off(name):
    expected = case(name)
    bonds = table5_bonds() if expected["inputs"]["strategy"] == "bonds" else ()
    valued = assert_case(italian(bonds=bonds, shift=expected["inputs"]["shift"]), expected)
    for key, published in expected["published"].items():
        found = valued.figure(FIGURES[key])
        assert found.value == pytest.approx(published, abs=expected["tolerance"]["absolute"] + 4 * found.standard_error)


def test_rolling_over_sells_the_bonds_at_once():
    assert_case(italian(bonds=table5_bonds(), fund={"strategy": "roll-over"}), case("table6"))


@pytest.mark.parametrize("name", ["table5", "table5-shifted"])
def test_gains_to_the_shareholder(name):
    expected, fund = case(name), {"gains": {"on_sales": "shareholder"}}
    valued = Valued.of(italian(bonds=table5_bonds(), shift=expected["inputs"]["shift"], fund=fund))
    assert valued.passed
    for key, value in expected["with_gains_to_shareholder"].items():
        assert_close(valued.figure(FIGURES[key]), value, expected["standard_error"][key] + 0.005 / 4)


def test_mixed_fund():
    expected = case("mixed-fund")
    inputs, held = expected["inputs"], expected["inputs"]["fund"]
    bonds = [
        {key: bond[key] for key in ("maturity", "face", "coupon")}
        | {"book_value": bond["book"] * bond["face"], "rating": "A" * bond["risky"]}
        for bond in held["bonds"]
    ]
    fund = {
        "equity": {"market_value": held["equity_market"], "book_value": held["equity_book"]},
        "gains": {"realise": held["realise"], "target_return": held["target"], "impairment": held["impair"]},
    }
    spread = dict(
        zip(("spread", "mean_reversion", "long_run_mean", "volatility"), inputs["spread_cir"].values(), strict=True)
    )
    market = {
        "scenarios.indices.equity": {"model": "black-scholes", "volatility": inputs["sigma"]},
        "scenarios.correlations.rates.equity": inputs["eta"],
        "scenarios.credit.A": spread,
    }
    assert_case(italian(bonds=bonds, overrides=market, fund=fund), expected)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "asset"), [("table7-10y", "bonds"), ("table7-1y", "cash")])
def test_ongoing(name, asset):
    expected = case(name)
    sales = {"premium": 0.03 * RESERVE, "years": 28, "term": 10, "age": 40, "life_table": "sim92"}
    sales |= {"participation": 0.85, "retained_return": 0.01, "technical_share": 0.75, "invested_in": asset}
    valued = Valued.of(italian(bonds=table5_bonds(), years=38, paths=1500, new_business=sales))
    assert valued.passed
    for key, value in expected["recomputed"].items():
        assert_close(valued.figure(FIGURES[key], business="ongoing"), value, expected["standard_error"][key])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["table8-bonds", "table8-one-year"])
def test_the_put_by_technical_rate(name):
    expected = case(name)
    bonds, runner = par_bonds(expected["inputs"].get("bond_weights", {}), 100), None
    for row, rate in enumerate(expected["inputs"]["technical_rates"]):
        policy = {"life_table": "sim92", "age": 40, "term": 30, "technical_rate": rate, "participation": 0.8}
        count = 100 / checked(italian([policy], years=30)).books["fund"].portfolio.reserve
        run = italian([policy | {"count": count}], bonds, years=30, paths=2000)
        runner = runner or loaded(run)[1]
        valued = Valued(checked(run).books["fund"], runner)
        assert valued("guarantee_intrinsic_value") == pytest.approx(expected["intrinsic"][row], abs=1e-4)
        assert_close(valued.figure("guarantee_cost"), expected["recomputed"][row], expected["standard_error"][row])


def test_values_and_durations_of_the_portfolio():
    found = {}
    for suffix, shift in (("_shifted", 0.01), ("", 0.0)):
        book, runner = loaded(italian(bonds=table5_bonds(), shift=shift, paths=2))
        accounts = book.model(runner.definition()).project(forward_path(runner.definition()), NON_PARTICIPATING)
        flows = {name: (accounts[name] * accounts["deflator"])[:, 0] for name in TYPES}
        flows = {"premiums": -flows["premiums"], "benefits": flows["death_benefits"] + flows["maturity_benefits"]}
        found |= {name + suffix: values.sum() for name, values in flows.items()}
    flows["net"] = flows["benefits"] - flows["premiums"]
    durations = {name: values @ np.arange(29) / values.sum() for name, values in flows.items()}
    found["reserve"] = book.portfolio.reserve
    rows = pd.read_csv("policies.csv").assign(sum_insured=100).to_dict("records")
    found["reserve_without_past_revaluation"] = checked(italian(rows)).books["fund"].portfolio.reserve
    assert found == pytest.approx(case("portfolio-values")["recomputed"], abs=1e-4)

    run = italian(bonds=table5_bonds(), paths=2)
    run["books"]["fund"]["sensitivities"] = {"rates": 1e-5}
    durations["assets"] = Valued.of(run)("stochastic_duration", part="fund")
    assert durations == pytest.approx(case("durations")["recomputed"], abs=1e-5)


def test_shifted_assets_are_the_fund_and_the_free_surplus():
    expected = case("assets")
    valued = Valued.of(italian(bonds=table5_bonds(expected["inputs"]["book_value"]), shift=0.01, paths=2))
    assert valued("fund_market_value") + valued("free_surplus") == pytest.approx(expected["recomputed"], abs=1e-5)


def test_embedded_value_of_table_1():
    # One year at 1/9, so that a statutory reserve of 100 is worth 90.
    policy = {"term": 1, "technical_rate": 0, "participation": 0}
    bond = {"maturity": 1, "coupon": 0, "face": 112 / 0.9, "book_value": 112 / 1.05}
    market = {"curve": {"flat": 1 / 9}, "scenarios.rates": {"model": "deterministic"}}
    valued = Valued.of(fund_run([policy], [bond], market, capital={"of_reserve": 0.06, "cost_rate": 1 / 5.4}))
    inputs = case("table1")["inputs"]
    assert valued("fund_market_value") == pytest.approx(inputs["dedicated"])
    assert valued("reserve") == pytest.approx(inputs["stochastic_reserve"])
    assert valued("cost_of_capital") == pytest.approx(inputs["cost_of_capital"])
    found = {
        "ugl": valued("unrealised_gains"),
        "vbif": valued("value_in_force"),
        "embedded_value": valued("embedded_value"),
    }
    assert found == pytest.approx(case("table1")["published"])


def test_discount_margins_of_table_3():
    expected = case("table3")
    inputs = expected["inputs"]
    base = np.array([inputs["vbif_financial"] + inputs["intrinsic"] + inputs["time_value"]], float)
    profits = inputs["expected_profit"] * (np.arange(11) == inputs["year"])
    deductions = inputs["intrinsic"], np.array([inputs["time_value"]]), np.array([inputs["technical_cost"]])
    margins = [1e4 * values[0] for values in discount_margins(profits, inputs["r1"], base, *deductions).values()]
    assert [*margins, sum(margins)] == pytest.approx(expected["published"], abs=expected["tolerance"]["absolute"])
    assert margins[1:] == pytest.approx(expected["recomputed"][1:4], abs=1e-5)


def test_the_margins_discount_the_profits_to_the_value():
    book, runner = loaded(italian(bonds=table5_bonds(), paths=200, capital={"of_reserve": 0.04}))
    valued = Valued(book, runner)
    profits = book.model(runner.definition()).project(forward_path(runner.definition()), BASE)["profit"][:, 0]
    discounted = profits @ np.exp(-valued("risk_discount_rate") * np.arange(len(profits)))
    assert discounted == pytest.approx(valued("value_in_force") - valued("cost_of_capital"))


@pytest.mark.parametrize("name", ["flat", "curve"])
def test_a_fund_of_equity_at_market_value_is_a_cliquet(name):
    expected = case("cliquet")
    inputs = expected["inputs"]
    rate = math.expm1(inputs[name]["floor"])
    policy = {"term": 10, "technical_rate": rate, "participation": 1, "sum_insured": (1 + rate) ** 10}
    fund = {"equity": {"market_value": 1, "book_value": 1}, "gains": {"realise": 1, "impairment": 0}}
    fund |= {"strategy": "target-mix", "mix": {"equity": 1}}
    market = {"scenarios.years": 10, "scenarios.paths": 20_000, "scenarios.rates": {"model": "deterministic"}}
    market |= {"scenarios.indices.equity": {"model": "black-scholes", "volatility": inputs["sigma"]}, **IMMORTAL}
    if name == "flat":
        market["curve"] = {"flat": math.expm1(inputs["flat"]["rate"])}
    else:
        years = np.arange(1, 41)
        pd.DataFrame({"maturity": years, "rate": curve().discount(years) ** (-1 / years) - 1}).to_csv(
            "c.csv", index=False
        )
        market["curve"] = {"file": "c.csv"}
    valued = Valued.of(fund_run([policy], (), market, fund=fund, sensitivities={"rates": 0, "equity": 0}))
    put, intrinsic = expected["recomputed"][name]
    assert_figure(valued.figure("guarantee_cost"), put)
    assert valued("guarantee_intrinsic_value") == pytest.approx(intrinsic, abs=1e-6)


def test_real_world_return_of_cash_is_the_expected_one_year_rate():
    expected = case("expected-one-year-rate")
    overrides = {
        "scenarios.rates.real_world_long_run_mean": expected["inputs"]["gamma"],
        "scenarios.real_world.years": 11,
    }
    results = thiele.value(italian(paths=1024, overrides=overrides, real_world_returns=True), only="reserves")
    returns = results.array("fund/expected_fund_return").sel(basis="real_world")
    for time, rate in zip(expected["inputs"]["years"], expected["recomputed"], strict=True):
        year = returns.sel(time=time)
        assert float(year["value"]) == pytest.approx(rate, abs=4 * float(year["standard_error"]))
    assert results.figure("expected_fund_return", "fund", year=5).value == float(returns["value"].sel(time=5))
