"""Today's reserves against a plain projection, month by month, and against closed forms."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import thiele
from tests.support import CASE_II, assert_figure, checked, faults_of, make_run
from valuation.books.life.cohorts import Cohorts

Q = np.append(np.minimum(0.0005 + 4e-5 * 1.1 ** np.arange(110), 0.6), 1.0)
LAPSE, COMMISSION, SCALE = [0.12, 0.08, 0.03], [0.3, 0.02], [0.5, 0.8, 1.0, 1.2]
BASIS = {
    "curve": {"flat": 0.025},
    "life_tables.base": {"file": "table.csv"},
    "books.life.lapse.rate": LAPSE,
    "books.life.paid_up.rate": 0.02,
    "books.life.commission.rate": COMMISSION,
    "books.life.surrender.scale": SCALE,
    "books.life.expenses": {"per_policy": 50, "per_claim": 200, "of_premium": 0.01, "inflation": 0.02},
}


@pytest.fixture(autouse=True)
def table(in_scratch_folder):
    Path("table.csv").write_text("age,qx\n" + "".join(f"{age},{q}\n" for age, q in enumerate(Q)))


def reserves(overrides, policies):
    run = checked(make_run(overrides, life=policies))
    return Cohorts.of(run.books["life"].portfolio, run.scenarios.definitions["risk_neutral"]).values_today().sum(axis=1)


def survivors(age):
    whole = math.floor(age + 1e-9)
    return 0.0 if age > 110 + 1e-9 else np.prod(1 - Q[:whole]) * (1 - Q[whole]) ** max(round(age - whole, 9), 0)


def plain_reserve(policy, period, boundary=math.inf, at_boundary=None):
    """Follows each generation of paid-up policies on its own."""
    term, age, elapsed = policy["term"], policy["age"], policy["elapsed"]
    paying, paid_up, value, start = 1.0, [], 0.0, 0.0

    def at(table, time):
        return table[min(int(elapsed + time + 1e-9), len(table) - 1)]

    for time in term + period * np.arange(-math.ceil(term / period - 1e-9) + 1, 111 / period):
        alive, middle, prices = survivors(age + time) / survivors(age), (start + time) / 2, 1.02**time
        in_force, benefits = paying + sum(n for n, _ in paid_up), paying + sum(n * share for n, share in paid_up)
        outgo = 0.0
        if time < term + 1e-9:
            deaths = survivors(age + start) / survivors(age) - alive
            outgo += deaths * (policy["death_benefit"] * benefits + 200 * prices * in_force)
        if time < term - 1e-9:
            staying, earned = (1 - at(LAPSE, middle)) ** (time - start), (elapsed + time) / (elapsed + term)
            if time >= boundary - 1e-9 and at_boundary == "surrender":
                staying = 0.0
            stopping = 1.0 if time >= boundary - 1e-9 else 1 - 0.98 ** (time - start)
            outgo += alive * benefits * (1 - staying) * policy["surrender_value"] * at(SCALE, middle)
            paid_up = [*((n * staying, share) for n, share in paid_up), (paying * staying * stopping, earned)]
            paying *= staying * (1 - stopping)
            outgo += alive * period * policy["premium"] * paying * (at(COMMISSION, time) + 0.01 - 1)
            outgo += alive * period * 50 * prices * in_force * staying
        else:
            outgo += alive * benefits * policy["endowment"] * (time < term + 1e-9)
            span = min(max(term + policy.get("annuity_term", math.inf) - time, 0), period)
            outgo += alive * span * (policy["annuity"] * benefits + 50 * prices * in_force)
        value, start = value + outgo * 1.025**-time, time
    return value


POLICY = {"premium": 900, "death_benefit": 20_000, "endowment": 5000, "annuity": 1200, "surrender_value": 3000}


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=15)
@given(
    age=st.integers(2000, 10_500),
    months=st.integers(1, 200),
    part_month=st.sampled_from([0, 0.3, 0.8]),
    elapsed=st.integers(0, 40),
    annuity_term=st.sampled_from([None, 10, 7.5]),
    payments=st.sampled_from(["monthly", "yearly"]),
    at_boundary=st.sampled_from([None, "surrender", "paid-up"]),
)
def test_every_feature_matches_a_plain_projection(
    age, months, part_month, elapsed, annuity_term, payments, at_boundary
):
    policy = POLICY | {"age": age / 100, "term": (months + part_month) / 12, "elapsed": elapsed / 12}
    policy |= {"payments": payments} | ({"annuity_term": annuity_term} if annuity_term else {})
    boundary = {"books.life.contract_boundary": 3, "books.life.at_boundary": at_boundary} if at_boundary else {}
    expected = plain_reserve(policy, 1 / 12 if payments == "monthly" else 1, 3 if boundary else math.inf, at_boundary)
    assert reserves(BASIS | boundary, [policy])[0] == pytest.approx(expected, abs=1e-5)


def test_continuous_payments_match_the_closed_form_for_constant_forces():
    mu, lapse, interest, term = 0.02, -math.log(0.95), math.log(1.03), 12.37
    overrides = {
        "curve": {"flat": 0.03},
        "life_tables.base.makeham": {"a": mu, "b": 0, "c": 1},
        "books.life.payments": "continuous",
        "books.life.lapse.rate": 0.05,
    }
    reaching = math.exp(-(mu + lapse + interest) * term)
    running = (-900 + 20_000 * mu + 3000 * lapse) * (1 - reaching) / (mu + lapse + interest)
    annuity = 1200 * -math.expm1(-(mu + interest) * 8.71) / (mu + interest)
    (reserve,) = reserves(overrides, [POLICY | {"age": 40, "term": term, "annuity_term": 8.71}])
    assert reserve == pytest.approx(running + reaching * (5000 + annuity), rel=1e-5)


@pytest.mark.parametrize("payments", ["monthly", "yearly", "continuous"])
def test_without_interest_death_cover_plus_endowment_is_certain(payments):
    overrides = {"curve": {"flat": 0}, "scenarios.rates.volatility": 0, "scenarios.mortality": CASE_II}
    overrides |= {"life_tables.base": {"file": "table.csv"}, "books.life.payments": payments, "scenarios.years": 20}
    policies = [{"age": age, "term": 17.3, "death_benefit": 1, "endowment": 1} for age in (50.4, 100.3)]
    results = thiele.value(make_run(overrides, life=policies))
    assert results.figure("reserve").value == pytest.approx(2, abs=1e-9)
    assert results.figure("deflated_cash_flows").value == pytest.approx(2, abs=1e-9)
    assert results.figure("intrinsic_risk").value == pytest.approx(0, abs=1e-9)


def test_cash_flows_by_date_and_type_are_the_contract_s_amounts():
    policy = {"age": 60, "term": 2, "premium": 1200, "annuity": 600, "annuity_term": 1, "count": 10}
    results = thiele.value(make_run({"life_tables.base.makeham": {"a": 0, "b": 0, "c": 1}}, life=[policy]))
    flows = results.array("life/cash_flows")["undiscounted"]
    np.testing.assert_allclose(flows.sel(type="premiums"), [-12_000, -11_000, 0, 0, 0], atol=1e-8)
    np.testing.assert_allclose(flows.sel(type="annuities"), [0, 500, 5500, 0, 0], atol=1e-8)
    assert_figure(results.figure("deflated_cash_flows"), results.figure("reserve").value)


def test_dates_and_rounded_months_give_the_same_as_exact_years():
    exact = {"age": 45.5, "term": 23 + 5 / 12, "elapsed": 1 + 10 / 12}
    dated = {"birth_date": "1980-06-30", "maturity_date": "2049-05-31", "start_date": "2024-02-29"}
    values = reserves(BASIS, [POLICY | exact, POLICY | dated, POLICY | exact | {"term": 23.42}])
    np.testing.assert_allclose(values, values[0], rtol=1e-12)


def test_an_assumption_may_come_from_a_table():
    Path("lapses.csv").write_text("duration,other,lapse\n0,9,0.12\n1,9,0.08\n2,9,0.03\n")
    policies = [POLICY | {"age": 40, "term": 10, "elapsed": 0.5}]
    from_file = BASIS | {"books.life.lapse.rate": {"file": "lapses.csv", "column": "lapse"}}
    assert reserves(from_file, policies) == reserves(BASIS, policies)


@pytest.mark.parametrize(
    ("overrides", "policy", "message"),
    [
        (BASIS, {}, "need the years since the policy started"),
        ({"books.life.contract_boundary": 1}, {}, "has savings when it reaches its contract boundary"),
        ({"books.life.lapse.rate": 4}, {}, "4% is 0.04"),
        ({}, {"birth_date": "1980-01-01"}, "birth_date is given too"),
        ({"assets.mix": {"cash": 1}, "risk.deaths": "random"}, {"count": 2.5}, "need whole counts"),
    ],
)
def test_gaps_are_refused(overrides, policy, message):
    assert message in " ".join(faults_of(make_run(overrides, life=[POLICY | {"age": 40, "term": 10} | policy])))


def test_the_book_s_boundary_leaves_cover_that_is_paid_for():
    policies = [{"age": 60, "term": 10, "death_benefit": 1000}]
    assert reserves({"books.life.contract_boundary": 1}, policies) == reserves({}, policies)


def test_savings_are_not_surrendered_for_nothing_unasked():
    overrides = {"books.life.contract_boundary": 1, "books.life.at_boundary": "surrender"}
    policies = [{"age": 60, "term": 10, "premium": 10, "endowment": 1000}]
    assert "column surrender_value" in faults_of(make_run(overrides, life=policies))[0]


def test_a_lapse_rate_of_one_ends_all_policies_at_once():
    overrides = {"curve": {"flat": 0}, "life_tables.base": {"file": "table.csv"}, "books.life.lapse.rate": 1}
    policies = [{"age": 60, "term": 10, "endowment": 1000, "surrender_value": 100}]
    assert reserves(overrides, policies) == pytest.approx([100 * (1 - Q[60]) ** (1 / 12)], rel=1e-12)
    continuous = make_run(overrides | {"books.life.payments": "continuous"}, life=policies)
    assert "above 0.999" in faults_of(continuous)[0]


def test_an_annuity_term_in_payment_is_said_to_be_what_remains():
    policy = {"age": 70, "maturity_date": "2020-12-31", "annuity": 1, "annuity_term": 10}
    (note,) = checked(make_run(life=[policy])).books["life"].portfolio.notes
    assert "count from the valuation date" in note
