"""Chapter 3 of Dahl (2005) through the run file: recomputed figures, martingales and limiting cases."""

import math

import numpy as np
import pandas as pd
import pytest

import thiele
from esg.simulation import simulate
from esg.survival import SurvivalPut
from tests.support import (
    CASE_I,
    CASE_II,
    EQUITY,
    MAKEHAM,
    assert_figure,
    assert_mean,
    checked,
    faults_of,
    make_run,
    needs_shared,
    paths_of,
    reference,
)
from valuation.book import Request
from valuation.books.longevity.rows import law_of
from valuation.books.longevity.survivor import survivor_swap

PRICED = CASE_II | {"market_price_of_risk": -0.2}
CASES = ["age65-P", "age65-Q", "age30-P"]
TABLES = {
    "life_tables.disability": {"makeham": {"a": 0.0004, "b": 10**-5.46, "c": 10**0.06}},
    "life_tables.recovery": {"makeham": {"a": 0.05, "b": 0, "c": 1}},
    "life_tables.prudent": {"makeham": MAKEHAM, "multiplier": 0.8},
}
DISABILITY = {"age": 40, "term": 25, "state": "active", "disability_table": "disability", "recovery_table": "recovery"}
DISABILITY |= {"disability_annuity": 1, "death_benefit": 2, "endowment": 1}
BOOKS = {
    "survivor": [
        {"type": "swap", "age": 65, "term": 20, "notional": -1},
        {"type": "bond", "age": 70, "term": 8, "notional": 0.1},
        {"type": "call", "age": 65, "term": 10, "notional": 20, "strike": 0.73},
    ],
    "mortality-linked": [
        {"benefit": "bonus", "age": 65, "term": 10, "endowment": 1, "count": 50, "pricing_table": "prudent"},
        {"benefit": "linked", "age": 60, "term": 20, "endowment": 1, "count": 50},
    ],
    "multi-state": [
        DISABILITY | {"premium": 0.05, "disability_benefit": 1},
        DISABILITY | {"state": "disabled", "age": 55.5, "term": 7.25, "premium": 0.1, "disability_benefit": 0},
    ],
}


def run_of(kind, rows, overrides=None, **keys):
    file, name = ("contracts", "contract_id") if kind == "survivor" else ("policies", "policy_id")
    table = pd.DataFrame([{name: number, "life_table": "base", **row} for number, row in enumerate(rows, 1)])
    table.to_csv("rows.csv", index=False)
    return make_run(TABLES | {"books.book": {"kind": kind, file: "rows.csv", **keys}} | (overrides or {}))


def basis_of(inputs, rate=0.0):
    """The reference's model. A delta other than the trend is a market price of risk."""
    model = CASE_II | {"market_price_of_risk": (0.008 - inputs["delta"]) / 0.02}
    return {"curve": {"flat": math.expm1(rate)}, "scenarios.mortality": model, "scenarios.rates.volatility": 0}


def project(run, measure="risk_neutral", **request):
    loaded = checked(run)
    definition = loaded.scenarios.definitions[measure]
    paths = simulate(definition, range(definition.paths))
    return paths, loaded.books["book"].projector(Request(definition, **request))(paths)


def law_for(inputs, years):
    loaded = checked(make_run(basis_of(inputs), life=[{"age": inputs["age"], "term": 1, "endowment": 1}]))
    return law_of(loaded.books["life"].portfolio.lives, years, loaded.scenarios.definitions["risk_neutral"])


@needs_shared
@pytest.mark.parametrize("case", CASES)
def test_survival_forward_mortality_bonds_and_calls(case):
    entry, call = reference("mortality-linked", f"survival-{case}"), reference("mortality-linked", f"call-{case}")
    inputs, expected = entry["inputs"], entry["recomputed"]
    cohort = {"age": inputs["age"], "notional": 1}
    rows = [cohort | {"type": "zero-bond", "term": term} for term in inputs["T"]]
    rows += [
        cohort | {"type": "call", "term": inputs["T"][-1], "strike": strike} for strike in call["inputs"]["strike"]
    ]
    results = thiele.value(run_of("survivor", rows, basis_of(inputs)), only="reserves")
    prices = [results.figure("reserve", "book", contract=str(number)).value for number in range(1, 7)]
    assert prices == pytest.approx(expected["survivor_bond"] + call["recomputed"]["call"], abs=1e-8)
    curve = results.array("book/forward_mortality_3")["value"].sel(measure="risk-neutral")
    assert math.exp(-curve.sum()) == pytest.approx(prices[2])

    ends = 12 * np.array(inputs["T"])[:, None] + np.arange(-2, 3)
    survival = law_for(inputs, 36).transform(1 + inputs["g"], ends)
    assert survival[:, 2] == pytest.approx(expected["survival"], abs=1e-8)
    assert np.log(survival) @ [-1, 8, 0, -8, 1] == pytest.approx(expected["forward_mortality"], abs=1e-8)

    endowments = [{"age": inputs["age"], "term": term, "endowment": 1} for term in inputs["T"]]
    life = make_run(basis_of(inputs) | {"books.life.unsystematic_price_of_risk": inputs["g"]}, life=endowments)
    values = thiele.value(life, only="reserves").array("life/reserve_by_policy")["value"].to_numpy()
    assert values == pytest.approx(expected["survival"], abs=1e-6)


@needs_shared
@pytest.mark.parametrize("case", CASES)
def test_bonus_shares_and_linked_benefits(case):
    bonus, linked = (reference("mortality-linked", f"{name}-{case}") for name in ("bonus-share", "linked-benefit"))
    inputs = bonus["inputs"]
    term, u, overrides = inputs["T"], 1 + inputs["g"], basis_of(inputs)
    law = law_for(inputs, term)
    prudent = np.array(inputs["first_order_over_market_survival"]) * law.transform(u, law.ticks)
    rows = [{"benefit": "bonus", "pricing_table": f"p{number}"} for number in range(3)] + [{"benefit": "linked"}]
    overrides |= {
        f"life_tables.p{n}": {"makeham": {"a": -math.log(p) / term, "b": 0, "c": 1}} for n, p in enumerate(prudent)
    }
    # The reference forecasts with the model that it prices with, which is one whose trend is the priced one.
    overrides["scenarios.mortality"] = CASE_II | {"trend": inputs["delta"]}
    rows = [row | {"age": inputs["age"], "term": term, "endowment": 1} for row in rows]
    run = run_of("mortality-linked", rows, overrides, unsystematic_price_of_risk=inputs["g"])
    results = thiele.value(run, only="reserves")

    def figure(name, policy, **labels):
        return results.figure(name, "book", policy=str(policy), **labels).value

    assert [SurvivalPut.today(law, u, p) for p in prudent] == pytest.approx(bonus["recomputed"]["put"], rel=1e-6)
    assert [figure("fair_bonus_share", policy) for policy in (1, 2, 3)] == pytest.approx(
        bonus["recomputed"]["a"], rel=1e-6
    )
    assert [figure("reserve", policy) for policy in (1, 2, 3)] == pytest.approx(prudent)
    expected, state = linked["recomputed"], linked["inputs"]["state"]
    quantiles = [figure("benefit_ratio", 4, level=level) for level in linked["inputs"]["levels"]]
    assert quantiles == pytest.approx(expected["quantiles_KT_over_K0"], abs=1e-7)
    assert figure("benefit_ratio", 4) == pytest.approx(expected["mean_KT_over_K0"], abs=1e-7)
    (intercept,), (slope,) = law.coefficients(u, law.ticks, np.array([12 * state["t"]]))
    ratio = figure("reserve", 4) * math.exp(u * state["hazard"] - intercept + slope * state["zeta"])
    assert ratio == pytest.approx(expected["Kt_over_K0_in_state"], abs=1e-7)


@needs_shared
def test_the_fair_bonus_share_passes_one():
    entry = reference("mortality-linked", "bonus-share-below-one")
    law = law_for(entry["inputs"], 20)
    survival = float(law.transform(1.0, law.ticks))
    prudent = survival * entry["recomputed"]["first_order_over_market_survival_at_a_1"]
    assert (prudent - survival) / SurvivalPut.today(law, 1.0, prudent) == pytest.approx(1, abs=1e-6)


@needs_shared
@pytest.mark.parametrize(("case", "multiple"), [("P", 3), ("Q", 3), ("no-recovery", 3), ("equal-mortality", 1)])
def test_disability_reserves(case, multiple):
    entry = reference("mortality-linked", f"disability-{case}")
    inputs, expected = entry["inputs"], entry["recomputed"]
    policy = DISABILITY | {"recovery_table": "recovery" if inputs["disabled_to_active"] else ""}
    keys = {"disabled_mortality_multiplier": multiple, "unsystematic_price_of_risk": inputs["g"]}
    run = run_of("multi-state", [policy], basis_of(inputs, 0.03), **keys)
    row = thiele.value(run, only="reserves").array("book/reserve_by_policy").isel(policy_id=0)
    found = [float(row[name]) for name in ("per_active_life", "per_disabled_life", "level_premium")]
    assert found == pytest.approx(
        [*expected["reserve_active_disabled"], expected["level_premium_while_active"]], abs=1e-8
    )
    loaded = checked(run)
    reserves, *_ = loaded.books["book"]._solve(0, loaded.scenarios.definitions["risk_neutral"])
    later = dict(reserves.payments_back())[120] @ np.exp(-0.03 * (np.arange(301) / 12 - 10))
    assert later @ reserves.polynomials(np.array([0.85]))[:, 0] == pytest.approx(
        expected["reserve_at_t10_zeta0.85"], abs=1e-8
    )


@needs_shared
@pytest.mark.parametrize(
    ("case", "model"), [("2003", None), ("exponential", CASE_II | {"volatility": 0}), ("case-II", CASE_II)]
)
def test_expected_lifetimes(case, model):
    overrides = {"curve": {"flat": 0}, "books.life.payments": "continuous"} | (
        {"scenarios.mortality": model} if model else {}
    )
    loaded = checked(make_run(overrides, life=[{"age": 30, "term": 0, "annuity": 1}]))
    years = loaded.books["life"].values_today(loaded.scenarios.definitions["risk_neutral"]).sum()
    expected = reference("mortality-linked", f"lifetime-{case}")["recomputed"]["age_at_death"]
    assert 30 + years == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("model", [PRICED, CASE_I | {"mean_reversion": 1, "market_price_of_risk": -0.2}])
def test_the_deflator_links_the_two_mortalities(model):
    overrides = {"scenarios.mortality": model, "scenarios.paths": 20_000, "scenarios.years": 15}
    run = make_run(overrides | {"scenarios.rates": {"model": "deterministic"}})
    real, neutral = paths_of(run, "real_world"), paths_of(run)
    density, priced = (real["deflator"] * real["cash"])[-1], neutral.economy.mortality.mean(np.array(15.0))
    assert_mean(density, 1.0)
    assert_mean(density * (real["mortality"][-1] - priced), 0.0)
    assert_mean(neutral["mortality"][-1], priced)
    assert_mean(real["mortality"][-1], neutral.economy.mortality.in_real_world().mean(np.array(15.0)))
    assert real["mortality"][-1].mean() - priced > 20 * real["mortality"][-1].std() / math.sqrt(20_000)


@pytest.mark.parametrize("model", [None, PRICED])
def test_real_world_lives_die_without_the_loading(model):
    overrides = {"curve": {"flat": 0}, "scenarios.rates.volatility": 0, "scenarios.years": 10, "scenarios.paths": 2000}
    overrides |= {"scenarios.mortality": model} if model else {}
    policies = [{"age": 65, "term": 10, "endowment": 1}]
    loaded = checked(make_run(overrides | {"books.life.unsystematic_price_of_risk": -0.2}, life=policies))
    book, real = loaded.books["life"], loaded.scenarios.definitions["real_world"]
    projection = book.projector(Request(real))(simulate(real, range(2000)))
    law = law_of(book.portfolio.lives, 10, real)
    assert projection.reserve[0, 0] == pytest.approx(law.transform(0.8, 120), rel=1e-6)
    paid = np.broadcast_to(projection.cash_flows["maturity_benefits"].amount[-1], 2000)
    assert_mean(paid, law.in_real_world().transform(1.0, 120), tolerance=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", BOOKS)
def test_books_are_martingales_and_their_hedges_leave_the_systematic_risk(kind):
    overrides = {"scenarios.mortality": PRICED, "scenarios.steps_per_year": 4, "scenarios.years": 12}
    overrides |= {"scenarios.paths": 1000, "scenarios.indices.equity": EQUITY}
    keys = {} if kind == "survivor" else {"unsystematic_price_of_risk": -0.05}
    run = run_of(kind, BOOKS[kind], overrides, **keys, **({"fund": "equity"} if kind == "mortality-linked" else {}))
    paths, projection = project(run)
    total = np.cumsum(projection.deflated(paths["deflator"]), axis=0) + (paths["deflator"] * projection.reserve)[1:]
    for date in (0, 17, 38, 47):
        assert_mean(total[date], projection.reserve[0, 0])
    book = checked(run).books["book"]
    path = simulate(paths.definition, range(3, 4))
    workings = [book.explain(str(number + 1), path) for number in range(len(BOOKS[kind]))]
    assert sum(working["deflated_cash_flow"].sum() for working in workings) == pytest.approx(total[-1, 3], rel=1e-7)

    # Without market risk, all the variance of the cost is systematic mortality risk.
    run = run_of(kind, BOOKS[kind], overrides | {"scenarios.rates.volatility": 0}, **keys)
    results = thiele.value(run)
    paths, projection = project(run)
    cost = projection.deflated(paths["deflator"]).sum(axis=0) + paths["deflator"][-1] * projection.reserve[-1]
    risk, reserve = results.figure("intrinsic_risk", source="systematic"), results.figure("reserve").value
    assert_mean((cost - reserve) ** 2, risk.value, tolerance=4 * risk.standard_error)
    assert_figure(results.figure("deflated_cash_flows"), reserve)
    assert projection.reserve[0, 0] == pytest.approx(reserve, rel=1e-9)


@pytest.mark.parametrize(
    ("kind", "row"),
    [
        ("multi-state", {"state": "active", "disability_table": "disability", "death_benefit": 2}),
        ("mortality-linked", {"benefit": "bonus", "pricing_table": "prudent", "bonus_share": 0}),
    ],
)
def test_without_their_own_feature_these_are_life_policies(kind, row):
    policy = {"age": 55, "term": 12, "count": 10, "endowment": 1}
    overrides = {"scenarios.mortality": PRICED, "scenarios.years": 12, "scenarios.paths": 64}
    overrides["scenarios.steps_per_year"] = 4
    own = thiele.value(run_of(kind, [policy | row], overrides, unsystematic_price_of_risk=0.1))
    overrides |= {"books.life.payments": "continuous", "books.life.unsystematic_price_of_risk": 0.1}
    life = thiele.value(make_run(overrides, life=[policy | {"death_benefit": row.get("death_benefit", 0)}]))
    for name, labels, tolerance in (
        ("reserve", {}, 1e-6),
        ("hedge", {"asset": "long_bond"}, 1e-5),
        ("intrinsic_risk", {"source": "systematic"}, 1e-4),
        ("intrinsic_risk", {"source": "unsystematic"}, 3e-3),
    ):
        assert own.figure(name, **labels).value == pytest.approx(life.figure(name, **labels).value, rel=tolerance)


def test_the_risk_of_becoming_disabled_is_the_variance_of_an_indicator():
    overrides = {"curve": {"flat": 0}, "scenarios.rates.volatility": 0, "scenarios.years": 10}
    overrides["life_tables.base"] = {"makeham": {"a": 0, "b": 0, "c": 1}}
    policy = {"age": 40, "term": 10, "state": "active", "disability_table": "recovery", "disability_benefit": 1}
    results, chance = thiele.value(run_of("multi-state", [policy], overrides)), -math.expm1(-0.5)
    assert results.figure("reserve").value == pytest.approx(chance)
    assert results.figure("intrinsic_risk").value == pytest.approx(chance * (1 - chance), rel=1e-4)


def test_a_swap_removes_an_annuity_s_systematic_risk():
    overrides = {"scenarios.mortality": PRICED, "scenarios.years": 20}
    annuity = {"age": 65, "term": 0, "annuity": 1, "annuity_term": 21, "payments": "yearly"}
    run = run_of("survivor", BOOKS["survivor"][:1], overrides)
    run["books"] |= make_run(life=[annuity])["books"]
    results = thiele.value(run)
    hedged, alone = (results.figure("intrinsic_risk", book, source="systematic").value for book in ("total", "life"))
    assert hedged < 1e-8 * alone
    assert results.figure("reserve", "book").value == pytest.approx(0, abs=1e-12)
    assert results.figure("fair_strike", "book", contract="1").value > 1.005
    paths, projection = project(run)
    swap = survivor_swap(checked(run).books["life"].portfolio.lives, 20, paths.definition)
    np.testing.assert_allclose(swap(paths, exposures=False).value, -projection.reserve, atol=1e-12)


def test_a_linked_benefit_leaves_no_systematic_risk_and_may_have_no_mean():
    overrides = {"scenarios.mortality": CASE_II, "scenarios.years": 20}
    run = run_of("mortality-linked", BOOKS["mortality-linked"][1:], overrides)
    paths, projection = project(run)
    np.testing.assert_allclose(projection.deflated(paths["deflator"])[-1], projection.reserve[0, 0])
    last = checked(run).books["book"].explain("1", simulate(paths.definition, range(1))).iloc[-1]
    assert 50 * last["survival_index"] * last["sum_insured_per_life"] == pytest.approx(last["maturity_benefits"])
    overrides["scenarios.mortality"] = CASE_II | {"volatility": 0.05}
    long = run_of("mortality-linked", [{"benefit": "linked", "age": 65, "term": 55, "endowment": 1}], overrides)
    assert any("no finite mean" in note for note in thiele.value(long, only="reserves").notes)


@pytest.mark.parametrize(
    ("kind", "change", "overrides", "message"),
    [
        ("survivor", {"type": "call"}, {}, "needs a strike"),
        ("survivor", {"term": 2.5}, {}, "does not end on a date"),
        ("survivor", {"term": 70}, {}, "beyond the last age"),
        ("survivor", {"term": "soon"}, {}, "column term"),
        ("mortality-linked", {"pricing_table": ""}, {}, "the premium was set"),
        ("mortality-linked", {}, {"life_tables.prudent.multiplier": 2}, "no fair bonus share"),
        ("mortality-linked", {}, {"books.book.fund": "equity"}, "no such asset"),
        ("multi-state", {"term": 2.04}, {}, "whole number of months"),
        ("multi-state", {"age": "old"}, {}, "column age"),
        ("multi-state", {}, {"assets.mix": {"cash": 1}, "risk.deaths": "random"}, "expected deaths only"),
    ],
)
def test_refusals(kind, change, overrides, message):
    assert message in faults_of(run_of(kind, [BOOKS[kind][0] | change], overrides))[0]
