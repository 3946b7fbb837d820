"""The analysis of change, against separate valuations and against months that go as expected."""

import math
from pathlib import Path

import pytest

import thiele
from pipeline.closing import change
from tests.closes import (
    DECEMBER,
    LAPSE,
    MONTH,
    NOVEMBER,
    POLICIES,
    RATE,
    as_expected,
    closed,
    company,
    moved,
    steps,
    survival,
    write,
)
from tests.support import CASE_II, MAKEHAM

GROWTH = (1 + RATE) ** MONTH
VASICEK = {"model": "discrete-vasicek", "start": [0.01], "drift": [0.006], "mean_reversion": [0.16]}
VASICEK |= {"volatility": [0.006], "risk_slope": [7.9]}
FUNDS = [
    {"policy_id": n, "life_table": "base", "age": 55, "count": 20, "term": 3, "fund": "equity", "fee": 0.012}
    | {"account_value": account, "maturity_guarantee": 1000}
    for n, account in enumerate((900, 1500))
]


def reserve(run):
    return thiele.value(run, only="reserves", store="apart").figure("reserve").value


def unit_linked(date, rows, overrides=None):
    book = {"kind": "unit-linked", "policies": write("funds.csv", rows), "lapse": {"rate": LAPSE}}
    return company(date, {"books.funds": book, "scenarios.steps_per_year": 12, **(overrides or {})}, None)


def test_a_month_that_goes_as_expected_is_all_run_off():
    opening = closed(company(NOVEMBER)).figure("reserve").value
    found = steps(closed(company(DECEMBER, policies=as_expected(POLICIES))))
    assert found.pop("unwinding") == pytest.approx(opening * (GROWTH - 1))
    paying = 100 * survival(50) * (1 - LAPSE) ** MONTH
    outgo = 40 * survival(70) * 100 + 10 * survival(40) * 1000 + 100 * (1 - survival(50)) * 5000 - paying * 20
    assert found.pop("cash_flows") == pytest.approx(-outgo, rel=1e-3)
    assert max(map(abs, found.values())) < 1e-6 * opening


def test_exits_new_business_assumptions_and_curve_match_separate_valuations():
    closed(company(NOVEMBER))
    expected = as_expected(POLICIES)
    fewer = [expected[0], expected[1] | {"count": 30}]
    more = [*fewer, {"policy_id": "new", "age": 30, "count": 5, "term": 2, "endowment": 700}]
    heavier = {"life_tables.base.makeham": MAKEHAM | {"b": 4e-5}, "books.life.expenses.per_policy": 12}
    stages = [(expected, {}), (fewer, {}), (more, {}), (more, heavier), (more, heavier | {"curve.flat": 0.02})]
    values = [reserve(company(DECEMBER, overrides, rows)) for rows, overrides in stages]
    found = steps(closed(company(DECEMBER, stages[-1][1], more)))
    for step, before, after in zip(("exits", "new_business", "assumptions", "curve"), values, values[1:], strict=False):
        assert found[step] == pytest.approx(after - before, rel=1e-4), step
    assert abs(found["remainder"]) < 1e-6 * values[0]
    assert found["volatilities"] == found["other_markets"] == found["model_changes"] == 0


def test_a_wrong_amount_is_a_remainder_and_stops_the_close():
    closed(company(NOVEMBER))
    right = as_expected(POLICIES)
    wrong = [right[0], right[1] | {"annuity": 1320}]
    error = reserve(company(DECEMBER, policies=wrong)) - reserve(company(DECEMBER, policies=right))
    results = closed(company(DECEMBER, {"gates.unexplained_movement": 0.01}, wrong))
    assert steps(results)["remainder"] == pytest.approx(error, rel=1e-3)
    assert [gate.name for gate in results.gates if not gate.passed] == ["unexplained_movement"]
    assert results.close is None


@pytest.mark.parametrize(
    ("overrides", "step"),
    [
        ({"curve.flat": 0.025}, "curve"),
        ({"books.life.lapse.rate": 0.1}, "assumptions"),
        ({"scenarios.mortality": CASE_II}, "assumptions"),
    ],
)
def test_one_changed_input_moves_one_step(overrides, step):
    opening = closed(company(NOVEMBER)).figure("reserve").value
    results = closed(company(DECEMBER, overrides))
    assert moved(results) == {step: pytest.approx(results.figure("reserve").value - opening)}
    assert any("has therefore not aged" in note for note in results.notes)


def test_nothing_is_valued_if_nothing_changed(monkeypatch):
    closed(company(NOVEMBER))
    monkeypatch.setattr(change, "_value", None)
    run = company(DECEMBER)
    run["books"]["life"]["policies"] = str(Path("life.csv").rename("december.csv"))
    assert moved(closed(run)) == {}


def test_the_same_file_ages_if_it_has_dates():
    rows = [{"birth_date": "1955-11-30", "count": 40, "term": 0, "annuity": 1200}]
    opening = closed(company(NOVEMBER, policies=rows)).figure("reserve").value
    results = closed(company(DECEMBER, policies=rows))
    nobody_died = results.figure("reserve").value * (1 - survival(70))
    assert steps(results)["exits"] == pytest.approx(nobody_died, rel=0.05)
    assert abs(steps(results)["remainder"]) < 1e-6 * opening


def test_whole_books_come_and_go():
    opening = closed(company(NOVEMBER)).figure("reserve").value
    run = company(DECEMBER)
    results = closed(run | {"books": {"renamed": run["books"]["life"]}})
    assert moved(results, "life") == {"exits": -opening}
    assert moved(results, "renamed") == {"new_business": opening}


@pytest.mark.parametrize("extra", [{}, {"beyond_longest_bond": "best-estimate"}])
def test_a_schedule_unwinds(extra):
    def run(date):
        rows = [{"date": f"{year}-12-31", "amount": 100} for year in (2025, 2026, 2027)]
        book = {"kind": "cash-flows", "file": write("payments.csv", rows), **extra}
        own = {"scenarios.bond_market.maturities": [1, 2], "scenarios.rates": VASICEK} if extra else {}
        made = company(date, {"books.payments": book, **own}, None)
        if extra:
            del made["curve"]
        return made

    opening = closed(run("2024-12-31")).figure("reserve").value
    found = steps(closed(run(DECEMBER)))
    assert found["cash_flows"] == pytest.approx(-100)
    if not extra:
        assert found["unwinding"] == pytest.approx(opening * RATE)
        assert found["remainder"] == pytest.approx(0, abs=1e-6)


def test_own_funds_follow_assets_and_reserves():
    def run(date, rate):
        bond = {"holding_id": "b", "kind": "bond", "face": 6e5, "coupon": 0, "issuer": "government"}
        holdings = write("holdings.csv", [bond | {"maturity_date": "2029-12-31"}])
        policies = POLICIES if date == NOVEMBER else as_expected(POLICIES)
        return company(date, {"assets.holdings": holdings, "curve.flat": rate}, policies)

    opening = closed(run(NOVEMBER, RATE)).figure("own_funds").value
    results = closed(run(DECEMBER, 0.02))
    funds, reserves = steps(results, figure="own_funds_movement"), steps(results)
    assert funds["unwinding"] == pytest.approx(opening * (GROWTH - 1))
    assert funds["curve"] == pytest.approx(6e5 * (1.02**-4 - 1.03**-4) - reserves["curve"])
    assert funds["cash_flows"] == 0
    assert funds["other_assets"] == pytest.approx(-reserves["cash_flows"])  # the holdings do not show them as paid


@pytest.mark.slow
@pytest.mark.parametrize("closed_form", [True, False])
def test_the_funds_return_is_a_market_step(closed_form):
    settings = {
        "books.funds.closed_form": closed_form,
        "scenarios.paths": 400,
        "assets.holdings": write("cash.csv", [{"holding_id": 1, "kind": "cash", "market_value": 100}]),
    }

    opening = closed(unit_linked(NOVEMBER, FUNDS, settings)).figure("reserve").value

    def grown(factor):
        return [row | {"account_value": row["account_value"] * factor * 0.999} for row in as_expected(FUNDS)]

    wilder = settings | {"scenarios.indices.equity.volatility": 0.25}
    values = [
        reserve(unit_linked(DECEMBER, grown(f), s)) for f, s in ((GROWTH, settings), (GROWTH, wilder), (0.9, wilder))
    ]
    results = closed(unit_linked(DECEMBER, grown(0.9), wilder))
    found = steps(results)
    assert found["volatilities"] == pytest.approx(values[1] - values[0], rel=1e-6)
    assert found["other_markets"] == pytest.approx(values[2] - values[1], rel=1e-6)
    assert abs(found["exits"]) < 1e-5 * opening
    # Not quite 0: a month passes without the volatility that the guarantee was valued with.
    assert abs(found["remainder"]) < 0.004 * opening
    lost = sum(row["count"] * row["account_value"] for row in grown(0.9 - GROWTH))
    funds = steps(results, figure="own_funds_movement")
    assert funds["other_markets"] == pytest.approx(lost - found["other_markets"])
    if not closed_form:  # common random numbers
        step, whole = results.figure("reserve_movement", step="volatilities"), results.figure("reserve")
        assert 0 < step.standard_error < 0.5 * whole.standard_error


def test_a_new_seed_is_a_change_of_model():
    def run(date, seed):
        rows = [
            {"policy_id": 1, "life_table": "base", "age": 50, "term": 4, "premium_type": "single", "sum_insured": 100}
        ]
        policies = write("savings.csv", [row | {"technical_rate": 0.02, "participation": 0.9} for row in rows])
        book = {"kind": "with-profit", "policies": policies, "fund": {"cash": 100}}
        return company(date, {"books.savings": book, "scenarios.seed": seed, "scenarios.paths": 64}, None)

    closed(run(NOVEMBER, 1))
    assert list(moved(closed(run(DECEMBER, 2)))) == ["model_changes"]


def test_new_business_may_use_a_new_life_table():
    closed(company(NOVEMBER, policies=POLICIES[:1]))
    Path("q.csv").write_text("age,q\n" + "".join(f"{age},{0.01 if age < 100 else 1}\n" for age in range(101)))
    rows = [*as_expected(POLICIES[:1]), {"age": 30, "term": 2, "endowment": 5, "life_table": "other"}]
    found = steps(closed(company(DECEMBER, {"life_tables.other": {"file": "q.csv", "column": "q"}}, rows)))
    assert found["new_business"] == pytest.approx(5 * (0.99 / 1.03) ** 2 * (1 - LAPSE) ** (2 - MONTH))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "key", "row"),
    [
        ("survivor", "contracts", {"contract_id": 1, "type": "zero-bond", "notional": 1000}),
        ("mortality-linked", "policies", {"policy_id": 1, "count": 9, "endowment": 100, "benefit": "linked"}),
        (
            "multi-state",
            "policies",
            {"policy_id": 1, "count": 9, "state": "active", "disability_table": "base", "endowment": 100},
        ),
    ],
)
def test_other_kinds_of_book_run_off(kind, key, row):
    def run(date, years):
        aged = row | {"life_table": "base", "age": 50 + years, "term": 3 - years}
        aged |= {name: row[name] * survival(50, years) for name in ("count", "notional") if name in row}
        book = {"kind": kind, key: write("rows.csv", [aged])}
        return company(
            date, {"books.other": book, "scenarios.mortality": CASE_II, "scenarios.steps_per_year": 12}, None
        )

    opening = closed(run(NOVEMBER, 0)).figure("reserve").value
    found = steps(closed(run(DECEMBER, MONTH)))
    assert found["unwinding"] == pytest.approx(opening * math.expm1(MONTH * math.log1p(RATE)))
    assert abs(found["exits"] + found["remainder"]) < 1e-4 * opening
