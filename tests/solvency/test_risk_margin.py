"""The risk margin against a full projection of the reference undertaking's SCR, and the volatility adjustment."""

import numpy as np
import pytest

import thiele
from tests.closes import DECEMBER, LOOSE, NOVEMBER, closed, steps
from tests.esg.markets import BBB
from tests.support import MAKEHAM, make_run
from tests.valuation.with_profit_support import fund_run, table

V = 1 / 1.03
NONE = {"term": 0, "death_benefit": 0, "annuity": 0, "expenses": 0}


def reserve_at(start, policy, scale=1.0, catastrophe=0.0, level=1.0, inflation=0.0):
    """Per life in force today, in money of the year `start`, for a stress that begins then. Yearly payments."""
    a, b, c = MAKEHAM.values()
    ages = np.arange(policy["age"], 120)
    q = -np.expm1(-a - b * c**ages * (c - 1) / np.log(c))
    stressed = scale * q[start:] + catastrophe * (ages[start:] == policy["age"] + start)
    years = np.arange(1, len(stressed) + 1)
    alive = np.prod(1 - q[:start]) * np.append(1, np.cumprod(1 - stressed))
    claims = policy["death_benefit"] * alive[:-1] * stressed * (start + years <= policy["term"])
    pensions = policy["annuity"] * alive[1:] * (start + years >= policy["term"])
    expenses = policy["expenses"] * level * (1 + inflation) ** years * alive[1:]
    return (claims + pensions + expenses) @ V**years


def projected_in_full(policies, modules):
    """Every year's charges from a new valuation under each stress, policy by policy."""
    stresses = {
        "mortality": {"scale": 1.15},
        "longevity": {"scale": 0.8},
        "expense": {"level": 1.1, "inflation": 0.01},
        "catastrophe": {"catastrophe": 0.0015},
    }
    correlation = np.array([[1, -0.25, 0.25, 0.25], [-0.25, 1, 0.25, 0], [0.25, 0.25, 1, 0.25], [0.25, 0, 0.25, 1]])
    capital = []
    for year in range(120 - min(policy["age"] for policy in policies)):
        charges = [
            sum(max(reserve_at(year, policy, **stress) - reserve_at(year, policy), 0) for policy in policies)
            * (module in modules)
            for module, stress in stresses.items()
        ]
        capital.append(np.sqrt(charges @ correlation @ charges))
    return capital[0], 0.06 * np.array(capital) @ V ** np.arange(1, len(capital) + 1)


@pytest.mark.parametrize(
    ("policies", "modules"),
    [
        ([{"age": 65, "annuity": 100}], ["longevity"]),
        ([{"age": 45, "term": 20, "annuity": 100}], ["longevity"]),
        ([{"age": age, "annuity": 100} for age in (60, 75, 90)], ["longevity"]),
        ([{"age": 65, "annuity": 1e-9, "expenses": 100}], ["expense"]),
        ([{"age": 40, "term": 25, "death_benefit": 1e4}], ["mortality"]),
        ([{"age": 40, "term": 25, "death_benefit": 1e4}], ["mortality", "catastrophe"]),
    ],
)
def test_the_margin_is_near_that_of_a_full_projection(policies, modules):
    policies = [NONE | policy for policy in policies]
    parameters = dict.fromkeys({"mortality", "longevity", "catastrophe", "operational_cap"} - set(modules), 0)
    keys = {"curve": {"flat": 0.03}, "books.life.payments": "yearly", "solvency.parameters": parameters}
    keys["books.life.expenses.per_policy"] = policies[0]["expenses"]
    rows = [{key: value for key, value in policy.items() if key != "expenses"} for policy in policies]
    results = thiele.value(make_run(keys, life=rows), only="capital")
    today, margin = projected_in_full(policies, modules)
    assert results.figure("scr", module="life").value == pytest.approx(today, rel=1e-3)
    assert results.figure("risk_margin").value == pytest.approx(margin, rel=0.02)


def company(adjustment, overrides=None):
    """A fund with a riskless and a rated bond, and annuities, on a basic curve that is flat at 3%."""
    rates = table("rates.csv", [{"maturity": year, "rate": 0.03} for year in range(1, 21)])
    curve = {"file": rates, "smith_wilson": {"ultimate_forward_rate": 0.03, "last_liquid_point": 20}}
    curve |= {"volatility_adjustment": adjustment} if adjustment else {}
    bonds = [{"maturity": 8, "face": 60, "coupon": 0.04, "book_value": 60, "rating": rating} for rating in ("", "BBB")]
    keys = {"curve": curve, "scenarios.credit.BBB": BBB, "assets": {"value": 200, "mix": {"cash": 1}}, "solvency": {}}
    keys["books.life"] = make_run(life=[{"age": 65, "term": 0, "annuity": 10}])["books"]["life"]
    return fund_run(bonds=bonds, overrides=keys | (overrides or {}), lapse={"rate": 0.05})


def test_the_volatility_adjustment_moves_neither_assets_nor_the_risk_margin():
    basic, adjusted = (thiele.value(company(size), only="reserves,capital") for size in (0, 0.005))
    for name in ("assets", "total_assets", "risk_margin"):
        assert adjusted.figure(name).value == pytest.approx(basic.figure(name).value, rel=1e-7)
    government = adjusted.array("total/S.02.01")["value"].sel(row="R0140 Government bonds")
    assert government == pytest.approx(2.4 * (1 - V**8) / 0.03 + 60 * V**8)
    assert adjusted.figure("best_estimate").value == pytest.approx(adjusted.figure("reserve").value)
    assert adjusted.figure("best_estimate", "life").value < 0.97 * basic.figure("best_estimate", "life").value
    for name in ("best_estimate", "technical_provisions", "basic_own_funds"):
        without = adjusted.figure(name, volatility_adjustment="without")
        assert without.value == pytest.approx(basic.figure(name).value, rel=1e-7)


@pytest.mark.slow
def test_a_funds_bonds_keep_their_value_under_the_other_rules():
    results = thiele.value(company(0.005, {"solvency.compare": True}), only="capital")
    assert results.figure("total_assets", rules="2027").value == pytest.approx(results.figure("total_assets").value)
    assert results.figure("best_estimate", rules="2027").value < results.figure("best_estimate").value


@pytest.mark.slow
def test_the_last_close_is_valued_again_with_its_own_adjustment():
    for adjustment, date in ((0.005, NOVEMBER), (0.002, DECEMBER)):
        run = company(adjustment, LOOSE | {"valuation_date": date})
        results = closed({key: table for key, table in run.items() if key not in ("assets", "solvency")})
    found = steps(results, "fund")
    assert found["model_changes"] == found["remainder"] == 0 and found["curve"] != 0
