"""The discrete tree and the continuous model of Dahl (2005), chapters 5 and 6."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import thiele
from esg.curves.basic import Tabulated
from tests.reinvestment_support import ENDOWMENT, thesis_run
from tests.support import SHARED, assert_mean, faults_of, make_run, needs_shared, reference
from valuation.reinvestment.continuous import ContinuousModel
from valuation.reinvestment.outcomes import continuous_outcome, tree_outcome
from valuation.reinvestment.tree import HoLee, Tree, TwoBonds

FILE = "reinvestment-risk"
CASES = json.loads((SHARED / f"reference/{FILE}.json").read_text()) if SHARED.is_dir() else []
TREE = {"model": "two-bonds", "forwards": [0.03, 0.031], "up": 1.25, "down": 0.8, "after_high": 1.01}
TREE |= {"after_low": 0.99, "high": 1.0325, "low": 1.015, "probability_high": 0.5}
SLOPES = {"longest": 10, "issues": [5, 10], "slopes": [0.001, -0.001], "probabilities": [0.5, 0.5]}
SLOPES |= {"mean_reversion": 0.1, "volatility": 0.01}


class Rising(Tabulated):
    def log_discount(self, times):
        return -0.03 * times - 0.0005 * times**2


CURVE = Rising(maturities=(30.0,), prices=(0.25,))


def tree_of(inputs):
    own = {"high": inputs["b1"], "low": inputs["b2"], "probability_high": inputs.get("q_high", 0.5)}
    if "spread" in inputs:
        return Tree(HoLee(forwards=inputs["forwards"], up_over_down=inputs["spread"], **own), inputs["horizon"])
    return Tree(TwoBonds(**TREE | own), inputs["horizon"])


@pytest.mark.parametrize(
    "case", [c for c in CASES if "b1" in c["inputs"] and "nodes" not in c["inputs"]], ids=lambda c: c["id"]
)
def test_tree_figures(case):
    tree, years = tree_of(case["inputs"]), case["inputs"]["horizon"]
    outcome = tree_outcome("x", tree, np.append(0, np.ones(years) if "annuity" in case["id"] else np.eye(years)[-1]))

    def figure(name, **labels):
        return outcome.find("x", name, model="tree", **labels).value

    rules = {"upper": "super_replication", "lower": "best_scenario"} | {n: n for n in ("level_yield", "level_forward")}
    found = {key: figure("reserve", principle=rule) for key, rule in rules.items()}
    if case["id"].startswith("forwards"):
        found = {
            {"upper": "super", "lower": "best"}.get(key, key): 1 / (1.03 * 1.031 * p) - 1 for key, p in found.items()
        }
    found |= {
        "value": figure("reserve"),
        "value_long": figure("hedge", asset="long_bond"),
        "upper_long": figure("hedge", asset="long_bond", principle="super_replication"),
        "risk": figure("intrinsic_risk", source="reinvestment"),
        "G": figure("largest_safe_guarantee", term=years),
        "g": figure("largest_safe_rate", term=years),
        "q": tree.levels[0].probability_up[0],
    }
    assert {key: found[key] for key in case["recomputed"]} == pytest.approx(case["recomputed"], rel=1e-8)


@needs_shared
def test_the_nodes_after_one_year():
    case = reference(FILE, "tree-3-time-1")
    tree = tree_of(case["inputs"])
    level, at = tree.levels[1], tree.strategies(np.eye(3)[-1])[1]
    for node, expected in zip(tree.levels[0].children.ravel(), case["recomputed"], strict=True):
        found = [*level.forwards[node], at.value[node], at.long_bond[node], level.probability_up[node]]
        assert found == pytest.approx(list(expected.values()), rel=1e-8)


@given(st.lists(st.floats(-1, 1), min_size=6, max_size=6))
def test_the_super_replicating_strategy_just_covers_every_branch(payments):
    tree = Tree(HoLee(forwards=(0.03, 0.031, 0.032), up_over_down=1.005, high=1.1, low=0.9, probability_high=0.3), 6)
    years = tree.strategies(np.array(payments))
    for level, now, then, due in zip(tree.levels, years, years[1:], payments, strict=False):
        assert (now.lower <= now.value + 1e-12).all() and (now.value <= now.upper + 1e-12).all()
        wealth = now.upper_long_bond * level.returns + (now.upper - now.upper_long_bond) * (1 + level.forwards[:, 0])
        assert (wealth[:, None] - due - then.upper[level.children]).min(axis=1) == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("case", [case for case in CASES if "slopes" in case["inputs"]], ids=lambda case: case["id"])
def test_continuous_figures(case):
    inputs, expected = case["inputs"], case["recomputed"]
    model = ContinuousModel(
        **SLOPES | {"issues": inputs["issues"], "slopes": inputs["slopes"], "probabilities": inputs["probs"]}
    )
    outcome = continuous_outcome("x", model, CURVE, np.array([inputs["T"]], float), np.ones(1))
    labels = {"reserve": {}, "hedge": {"asset": "long_bond"}, "intrinsic_risk": {"source": "reinvestment"}}
    found = [outcome.find("x", figure, model="continuous", **own).value for figure, own in labels.items()]
    assert found == pytest.approx([expected[key] for key in ("value", "value_long", "risk")], rel=1e-8, abs=1e-15)


def hedged_costs(model, payments, per_year, count):
    """Simulates the forward curve, and gives the discounted payments less the hedge's gains."""
    rng, step, (a, c) = np.random.default_rng(1), 1 / per_year, (model.mean_reversion, model.volatility)
    terms = np.arange(20 * per_year + 1) * step
    forwards, discount, cost = (0.03 + 0.001 * terms)[:, None] * np.ones(count), np.ones(count), np.zeros(count)

    def duration(tenor):
        return (1 - np.exp(-a * tenor)) / a

    def price(first, last):
        return np.exp(-np.trapezoid(forwards[first : last + 1], dx=step, axis=0))

    for date in range(max(payments) * per_year):
        time, end = date * step, round(model.end(date * step) * per_year)
        held = 0.0
        for due in (due for due in payments if due > time):
            level = price(date, min(end, due * per_year)) * np.exp(-max(due - end * step, 0) * forwards[end])
            at = np.array([float(due)])
            held += payments[due] * level * model.over_level_forward(time, at) * model.in_long_bond(time, at)
        bonds, rate, tenors = held / price(date, end), forwards[date], terms[date + 1 :, None] - time - step
        forwards[date + 1 :] += c**2 / 2 * (duration(tenors + step) ** 2 - duration(tenors) ** 2)
        forwards[date + 1 :] += np.exp(-a * tenors) * c * np.sqrt(duration(2 * step) / 2) * rng.normal(size=count)
        cost += held * discount
        discount = discount * np.exp(-(rate + forwards[date + 1]) * step / 2)
        cost += discount * (payments.get((date + 1) / per_year, 0) - bonds * price(date + 1, end))
        if (date + 1) / per_year in model.issues:
            slopes = rng.choice(model.slopes, count, p=model.probabilities)
            forwards[end:] = forwards[end] + (terms[end:, None] - terms[end]) * slopes
    return cost


def test_the_hedged_cost_of_several_payments_has_the_model_s_mean_and_variance():
    model, payments = ContinuousModel(**SLOPES), {8: -1.0, 14: 3.0, 20: 1.0}
    outcome = continuous_outcome("x", model, CURVE, np.array(list(payments), float), np.array(list(payments.values())))
    costs, (value, *_, risk) = hedged_costs(model, payments, 4, 2000), (figure.value for figure in outcome.figures)
    assert_mean(costs, value)
    assert_mean((costs - value) ** 2, risk, tolerance=0.01 * risk)


@needs_shared
def test_with_a_known_slope_the_hedge_s_error_shrinks_with_the_step():
    model = ContinuousModel(**SLOPES | {"issues": [5], "slopes": [0.0], "probabilities": [1.0]})
    expected = reference(FILE, "gaussian-printed-hedge")["recomputed"]["cost_sd_corrected"][:2]
    assert [hedged_costs(model, {15: 1.0}, steps, 600).std() for steps in (4, 16)] == pytest.approx(expected, rel=0.25)


@pytest.mark.slow
def test_a_run_file_reaches_every_model_and_strategy():
    tables = {
        "reinvestment": {"book": "book", "tree": TREE, "continuous": SLOPES},
        "indifference.variance_loading": 0.1,
    }
    results = thiele.value(
        thesis_run(ENDOWMENT | {"term": 12}, {"scenarios.years": 12, "scenarios.bond_market.longest": 6} | tables),
        out="out",
    )
    figures = {(f.figure, *f.labels.values()): f.value for f in results.figures if f.book == "book"}
    assert figures["reserve", "tree", "best_scenario"] < figures["reserve", "tree"]
    assert figures["reserve", "tree"] < figures["reserve", "tree", "super_replication"]
    assert figures["reserve",] < figures["reserve", "super_replication"]
    assert figures["reserve",] < figures["indifference_price", "variance"]
    assert figures["intrinsic_risk", "continuous", "reinvestment"] > 0
    assert "largest_safe_rate" in Path("out/results.json").read_text()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"tree": TREE | {"forwards": [0.03, 0.05]}}, "arbitrage in year 0"),
        ({"continuous": SLOPES | {"issues": [5]}}, "Add issues"),
        ({"continuous": SLOPES | {"probabilities": [0.5, 0.6]}}, "add up to 1"),
        ({"book": "pensions", "tree": TREE}, "either book or payments"),
        ({}, "no model"),
    ],
)
def test_refusals(keys, words):
    (fault,) = faults_of(make_run({"reinvestment": {"payments": [{"time": 18, "amount": 1}], **keys}}))
    assert words in fault
