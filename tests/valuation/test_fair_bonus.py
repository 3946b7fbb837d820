"""The fair extra return on equity capital, against Dahl (2005), chapter 2, and a simulated balance sheet."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import thiele
from tests.support import SHARED, assert_mean, faults_of, needs_shared, reference
from tests.valuation.with_profit_support import Valued, fund_run
from thiele.bonus import fair_bonus

FILE = SHARED / "reference/fair-bonus.json"
CASES = json.loads(FILE.read_text()) if FILE.exists() else []
COMPANY = {
    "deposit": 100,
    "bonus_reserve": 5,
    "equity_capital": 5,
    "rate": 0.06,
    "volatility": 0.2,
    "stock_share": 0.25,
}
COMPANY |= {"guaranteed_rate": 0.045, "announced_rate": 0.06, "target_bonus_reserve": 0.1}
NAMES = {"V0": "deposit", "U0": "bonus_reserve", "E0": "equity_capital", "r": "rate", "sigma": "volatility"}
NAMES |= {"gamma": "target_bonus_reserve", "T": "period", "share": "stock_share", "beta": "stop_loss"}
RESULTS = {"rho": "extra_return", "equity_value_at_rho_0": "value_without_extra_return"}
RESULTS |= {"equity_value_without_cap": "value_without_limit"}


def solved(inputs):
    keys = {name: inputs[symbol] for symbol, name in NAMES.items()}
    keys |= {"guaranteed_rate": inputs["G"] - 1, "announced_rate": inputs["K"] - 1}
    keys["strategy"] = {"hold": "buy-and-hold", "mix": "constant-mix"}[inputs["strategy"]]
    if "alpha" in inputs:
        keys["risk_premium"] = inputs["alpha"] - inputs["r"]
    if inputs["lives"]:
        keys |= {"contract": "pure-endowment", "lives": inputs["lives"], "survival": inputs["p"]}
        keys["unsystematic_price_of_risk"] = inputs["h"]
    return fair_bonus(**keys)


@needs_shared
@pytest.mark.parametrize("case", CASES, ids=[case["id"] for case in CASES])
def test_reference(case):
    inputs, expected = case["inputs"], dict(case["recomputed"])
    if swept := next((symbol for symbol, values in inputs.items() if isinstance(values, list)), None):
        found = [solved(inputs | {swept: value}).extra_return for value in inputs[swept]]
        assert found == pytest.approx(expected["rho"], abs=1e-9)
    else:
        assert {key: getattr(solved(inputs), RESULTS.get(key, key)) for key in expected} == pytest.approx(
            expected, abs=1e-9
        )
    if "rho_limit" in expected:
        loading = inputs["p"] ** inputs["h"]
        limit = solved(inputs | {"lives": None, "G": inputs["G"] * loading, "K": inputs["K"] * loading})
        assert limit.extra_return == pytest.approx(expected["rho_limit"], abs=1e-9)


@needs_shared
def test_a_loose_stop_loss_raises_the_rate():
    case = reference("fair-bonus", "beta")
    without = solved(case["inputs"] | {"beta": None}).extra_return
    crossing = brentq(lambda beta: solved(case["inputs"] | {"beta": beta}).extra_return - without, 0.04, 0.06)
    expected = case["recomputed"]
    assert (without, crossing) == pytest.approx(
        (expected["rho_without_stop_loss"], expected["beta_at_crossing"]), abs=1e-9
    )


@pytest.mark.parametrize("strategy", ["buy-and-hold", "constant-mix"])
@pytest.mark.parametrize("stop_loss", [None, 0.03])
def test_simulated_owners_get_what_they_paid(strategy, stop_loss):
    keys = {"strategy": strategy, "stop_loss": stop_loss, "stock_share": 0.4, "period": 2.5}
    lives = {"contract": "pure-endowment", "lives": 60, "survival": 0.97, "unsystematic_price_of_risk": -0.2}
    found = fair_bonus(**COMPANY | keys | lives | {"risk_premium": 0})
    random, paths, growth = np.random.default_rng(1), 200_000, np.exp(0.06 * 2.5)
    risky, deviation = (42, 0.2 * 2.5**0.5) if strategy == "buy-and-hold" else (105, 0.08 * 2.5**0.5)
    end = risky * np.exp(deviation * random.standard_normal(paths) - deviation**2 / 2)
    if stop_loss:
        barrier = 100 * 1.045**2.5 * 0.97**-0.2 * 1.03 / growth - (110 - risky)
        touched = np.exp(-2 * np.log(risky / barrier) * np.log(end / barrier) / deviation**2)
        end[random.random(paths) < touched] = barrier
    assets = growth * (110 - risky + end)
    deposit = random.binomial(60, 0.97**0.8, paths) * 100 / (60 * 0.97)
    rich = assets >= 1.06**2.5 * deposit * 1.1 + 5 * growth
    owners = np.clip(
        assets - np.where(rich, 1.06, 1.045) ** 2.5 * deposit, 0, 5 * growth * np.exp(2.5 * found.extra_return)
    )
    assert_mean(owners / growth, 5)
    deposit = random.binomial(60, 0.97, paths) * 100 / (60 * 0.97)
    assert_mean((assets < 1.045**2.5 * deposit).astype(float), found.ruin_probability, tolerance=1e-5)


def test_without_market_risk_the_rate_is_zero_or_there_is_none():
    assert fair_bonus(**COMPANY | {"stock_share": 0}).extra_return == 0
    short = fair_bonus(**COMPANY | {"volatility": 0, "bonus_reserve": 0, "rate": 0.02, "risk_premium": 0})
    assert short.extra_return is None and short.ruin_probability == 0
    assert short.value_without_limit == pytest.approx(105 - 104.5 * np.exp(-0.02))


def test_the_run_file_reaches_the_results_and_the_report():
    results = thiele.value(fund_run(fair_bonus=COMPANY | {"risk_premium": 0.04}), only="reserves", out="out")
    assert results.figure("fair_extra_return", "fund").value == pytest.approx(0.0322, abs=5e-5)
    assert results.figure("ruin_probability", "fund").value == pytest.approx(0.0013, abs=5e-6)
    assert "Fair extra return on the equity capital of fund" in Path("out/report.html").read_text(encoding="utf-8")


def test_the_book_gives_deposit_and_rate():
    keys = {name: value for name, value in COMPANY.items() if name not in ("deposit", "rate")}
    valued = Valued.of(fund_run(overrides={"curve": {"flat": 0.05}}, fair_bonus=keys))
    expected = fair_bonus(**keys, deposit=valued("statutory_reserve"), rate=np.log(1.05))
    assert valued("fair_extra_return") == pytest.approx(expected.extra_return)


def test_the_results_say_when_no_rate_is_fair():
    valued = Valued.of(fund_run(fair_bonus=COMPANY | {"bonus_reserve": 0, "rate": 0.02, "stock_share": 0.1}))
    assert valued.figure("fair_extra_return") is None
    assert any("no fair extra return exists" in note for note in valued.outcome.notes)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stop_loss": 0.2}, "fair_bonus.stop_loss: the assets are below"),
        ({"announced_rate": 0.01}, "below guaranteed_rate"),
        ({"guaranteed_rate": 1.045}, "fair_bonus.guaranteed_rate"),
        ({"lives": 10}, "has no mortality"),
        ({"contract": "pure-endowment"}, "need lives and survival"),
    ],
)
def test_refusals(keys, message):
    assert message in "\n".join(faults_of(fund_run(fair_bonus=COMPANY | keys)))
