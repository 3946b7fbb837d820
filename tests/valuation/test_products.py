import math
import pickle
from dataclasses import replace
from pathlib import Path

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

import thiele
from esg.numerics import elementary
from tests.support import CASE_II, assert_figure, faults_of, invoke, write_toml
from tests.unit_linked_support import POLICY, product_run, projected, savings_run, values_by_path
from valuation.book import Request
from valuation.products import functions

ENDOWMENT = """
def start(policy, state):
    state.alive = policy.count

def step(policy, period, state, pay):
    state.alive -= state.alive * period.death_probability
    if period.last:
        pay.endowment = state.alive * policy.account_value
"""
EVERYTHING = '''
"""Every construct of the language."""
import math
from thiele.products import exp, log, monthly_rate

AT_START = ["early"]
CHOICES = {"sex": ["M", "F"]}
DEFAULTS = {"bonus": 2}
HALF = 1 / 2

def capped(value, cap):
    if value > cap:
        return cap
    return value

def start(policy, basis, state):
    state.value = policy.account_value * basis.scale + policy.count
    state.peak = 0

def step(policy, basis, period, state, pay):
    pass
    growth = period.fund_growth * period.growth("cash") ** -HALF
    state.value *= capped(growth, 1.04)
    if period.number == 2 or state.value < 950:
        pay.early = 2 ** -period.policy_year * math.sqrt(period.level("equity")) + period.zero_price(5)
        return
    rate = basis.rates(period.policy_year, 1) if policy.sex == "F" and period.policy_year < 2 else 0.1
    first = monthly_rate(min(rate * period.level("equity") ** 3, 1))
    for turn in range(int(policy.bonus)):
        state.peak = max(state.peak, state.value + turn, monthly_rate(first))
    if period.anniversary:
        pay.late = monthly_rate(first) * round(state.peak) + abs(log(growth)) + period.number // 5 % 3
    pay.late += exp(-period.age / 50) * period.death_probability * period.remaining * basis.scale
'''


def test_an_endowment_of_one_s_own_is_the_life_book_s():
    run = product_run(ENDOWMENT, overrides={"scenarios.rates": {"model": "deterministic"}})
    Path("life.csv").write_text("policy_id,life_table,age,count,term,endowment\n1,base,55,10,3,1000\n")
    run["books"]["life"] = {"kind": "life", "policies": "life.csv"}
    results = thiele.value(run, only="reserves")
    expected = results.figure("reserve", "life").value
    assert_figure(results.figure("reserve", "savings"), expected)

    # An edit must not meet the stored result. Uncompiled, it spares this test a kernel.
    run["books"]["savings"]["compiled"] = False
    assert_figure(thiele.value(run, only="reserves").figure("reserve", "savings"), expected)
    Path("product.py").write_text(ENDOWMENT.replace("= policy.count", "= 2 * policy.count"))
    assert_figure(thiele.value(run, only="reserves").figure("reserve", "savings"), 2 * expected)


@pytest.mark.slow
def test_compiled_and_uncompiled_agree_and_the_book_travels_without_its_file():
    Path("rates.csv").write_text("year,1,2\n0,0.3,0\n1,0.45,0\n")
    rows = [POLICY | {"sex": sex, "elapsed": 0.25, "term": term} for sex, term in (("F", 3), ("M", 1.5))] * 9
    keys = {
        "parameters": {"scale": [1, -0.5]},
        "tables": {"rates": {"file": "rates.csv", "keys": ["year"], "across": [1, 2]}},
    }
    run = product_run(EVERYTHING, *rows, overrides={"scenarios.mortality": CASE_II, "scenarios.paths": 10}, **keys)
    book, paths, compiled = projected(run, state=True)
    Path("product.py").unlink()
    plain = pickle.loads(pickle.dumps(replace(book, compiled=False))).projector(Request(paths.definition, state=True))(
        paths
    )
    for name, payments in compiled.cash_flows.items():
        assert payments.amount.any()
        np.testing.assert_allclose(payments.amount, plain.cash_flows[name].amount, rtol=1e-11)
    assert list(compiled.state) == ["value", "peak"]
    np.testing.assert_allclose(list(compiled.state.values()), list(plain.state.values()), rtol=1e-12)
    (by_policy,), (plain_by_policy,) = compiled.totals.values(), plain.totals.values()
    np.testing.assert_allclose(by_policy, plain_by_policy, rtol=1e-11)
    assert by_policy.sum() == pytest.approx(values_by_path(paths, compiled).sum(), rel=1e-12)


def test_a_path_does_not_depend_on_its_neighbours():
    def values(paths):
        run = savings_run({"maturity_guarantee": 300}, overrides={"scenarios.paths": paths}, lapse=lapse)
        return values_by_path(*projected(run)[1:])

    lapse = {"rate": 0.1, "moneyness_slope": 1}
    np.testing.assert_array_equal(values(300)[:7], values(7))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("pay.x = (1 +", "this is not valid Python"),
        ("pay.x = state.alve", "start has not set state.alve, in `pay.x = state.alve`. Did you mean 'alive'?"),
        ("pay.x = period.death_probabilty", "Did you mean 'death_probability'?"),
        ("pay.x = policy.bonus", "the column bonus is read here"),
        ("pay.x = basis.rate", "basis is not an argument of step"),
        ("pay.x = exp(1)", "Add `from thiele.products import exp`"),
        ("pay.x = [1, 2][0]", "a product cannot use [1, 2][0]"),
        ("pay.x = y; y = 1", "y may not have been set"),
        ("policy.count = 2", "policy.count cannot be changed"),
        ("pay.x = policy.count == 'M'", "count is not a text column"),
        ("pay.x = period.level('equty')", "Did you mean 'equity'?"),
        ("while True: pass", "cannot use this statement"),
        ("pay.x = 1 / (period.number - 7)", "division by zero, for policy 'P1' in period 7"),
    ],
)
def test_check_points_at_the_user_s_line(line, expected):
    faults = faults_of(product_run(f"{ENDOWMENT}    {line}\n"))
    assert [fault for fault in faults if fault.startswith("product.py, line 9: ") and expected in fault], faults


def test_an_error_on_some_paths_is_not_hidden_by_max():
    text = "from math import sqrt\ndef step(period, pay):\n    pay.x = max(0, sqrt(period.level('equity') - 0.9))\n"
    done = invoke("value", write_toml(product_run(text)))
    assert done.exit_code == 2
    assert "product.py, line 3: math domain error, for policy 'P1' in period" in done.stderr


def test_parameters_and_tables_must_match_the_product():
    Path("rates.csv").write_text("year,rate\n0,0.1\n2,0.2\n")
    text = "def step(basis, period, pay):\n    pay.x = basis.scale * basis.rates(period.number // 12)\n"
    tables = {"rates": {"file": "rates.csv", "keys": ["year"], "column": "rate"}}
    missing, unused = faults_of(product_run(text, parameters={"scal": 1}, tables=tables))
    assert "line 2: the book's parameters have no scale" in missing
    assert "books.savings.parameters.scal: the product does not use this" in unused
    (gap,) = faults_of(product_run(text, parameters={"scale": 1}, tables=tables))
    assert "line 2: the table rates has no entry at 1, for policy 'P1' in period 12" in gap


@pytest.mark.slow
def test_the_bundled_product_pays_out_its_accounts():
    """With no fee, what is paid from the accounts is worth what they hold."""
    overrides = {"books.annuities.parameters.fee": 0, "scenarios.paths": 1000}
    results = thiele.value(thiele.init("own", example="own-product"), overrides=overrides)
    reserve, guarantee = (
        results.figure("reserve", "annuities"),
        results.figure("deflated_cash_flows", "annuities", type="guarantee"),
    )
    assert guarantee.value > 10 * guarantee.standard_error
    assert_figure(reserve, 120 * 100_000 + 80 * 60_000 + 45 * 85_000 + guarantee.value)


@numba.njit
def compiled_functions(share, x):
    return elementary.monthly_rate(share), elementary.normal_probability(x)


@given(st.floats(0, 1), st.floats(-9, 9) | st.floats(-1e16, 1e16))
def test_the_vectorising_functions_are_accurate(share, x):
    rate, probability = compiled_functions(share, x)
    assert rate == pytest.approx(functions.monthly_rate(share), rel=1e-13, abs=1e-300)
    assert probability == pytest.approx(ndtr(x), rel=0, abs=1e-14)


def test_a_monthly_rate_needs_a_share():
    assert all(math.isnan(compiled_functions(share, 0.0)[0]) for share in (-0.1, 1.1, math.nan))
