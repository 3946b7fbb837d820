"""Every kind of book: a stress gives what a run with the changed inputs gives."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import thiele
from esg.curves.basic import Flat
from esg.simulation import simulate
from pipeline.inputs.run_file import with_overrides
from tests.esg.markets import PRICES
from tests.support import CASE_II, EQUITY, ROOT, checked, make_run, write_policies
from tests.valuation.test_longevity import BOOKS, TABLES
from tests.valuation.with_profit_support import POLICY, InMemory, table
from valuation.reserves import value_book
from valuation.runner import Scenarios
from valuation.stress import BookOptions, Stress, revaluation_of

COSTS = {"lapse": {"rate": 0.5}, "expenses": {"per_policy": 0.5, "inflation": 0.02}}
LIVES = [
    {"age": 50, "term": 10, "premium": 8, "death_benefit": 100, "endowment": 100, "surrender_value": 30},
    {"age": 70, "term": 0, "annuity": 10, "annuity_term": 20},
]
ACCOUNT = {"life_table": "base", "age": 60, "term": 10, "fund": "equity"}
LADDER = {"ladder": {"lower": 1.0, "upper": 1.3}, "fund": {"assets": 150, "mix": {"equity": 0.4, "bond_10y": 0.6}}}


def books(account=100, costs=COSTS):
    def rows(name, key, lines):
        return table(f"{name}.csv", [{key: number, **line} for number, line in enumerate(lines, 1)])

    def longevity(kind, file="policies", key="policy_id"):
        short = {"term": 3} if kind == "multi-state" else {}
        return {"kind": kind, file: rows(kind, key, [{"life_table": "base", **line, **short} for line in BOOKS[kind]])}

    life = {"kind": "life", "policies": write_policies("life", LIVES), **costs}
    linked = rows(
        "accounts", "policy_id", [ACCOUNT | {"account_value": account, "maturity_guarantee": 100, "fee": 0.01}]
    )
    own = rows("own", "policy_id", [ACCOUNT | {"account_value": account, "withdrawal": 9, "count": 1}])
    fund = {"cash": 70, "equity": {"market_value": account / 5, "book_value": 20}}
    return {
        "life": life,
        "indexed": life | {"index": "prices"},
        "capped": life | {"index": "prices", "cap": 0.025},
        "ladder": life | {"index": "prices"} | LADDER,
        "schedule": {
            "kind": "cash-flows",
            "file": table("flows.csv", [{"time": 7.5, "amount": account}]),
            "index": "equity",
        },
        "exact": {"kind": "unit-linked", "policies": linked, **costs},
        "simulated": {"kind": "unit-linked", "policies": linked, "closed_form": False, **costs},
        "product": {
            "kind": "product",
            "product": str(ROOT / "thiele/examples/own-product/withdrawals.py"),
            "policies": own,
            "parameters": {"fee": 0.01, "lapse": costs["lapse"]["rate"]},
        },
        "with-profit": {"kind": "with-profit", "policies": rows("fund", "policy_id", [POLICY]), "fund": fund, **costs},
        "survivor": longevity("survivor", "contracts", "contract_id"),
        "mortality-linked": longevity("mortality-linked"),
        "multi-state": longevity("multi-state"),
    }


KINDS = ["life", "indexed", "capped", "ladder", "schedule", "exact", "simulated", "product", "with-profit"]
KINDS += ["survivor", "mortality-linked", "multi-state"]
WITH_COSTS = ["life", "indexed", "capped", "ladder", "exact", "simulated", "with-profit"]


def run_of(kind, overrides=None, **inputs):
    markets = {"paths": 32, "years": 20, "indices": {"equity": EQUITY, "prices": PRICES}, "mortality": CASE_II}
    keys = {f"scenarios.{key}": value for key, value in markets.items()} | {"curve": {"flat": 0.03}}
    return with_overrides(make_run(keys | TABLES | {"books.book": books(**inputs)[kind]}), overrides or {})


def valued(run, stress=None, depth="total", chosen=None, **options):
    loaded = checked(run)
    definition = loaded.scenarios.definitions["risk_neutral"]
    scenarios = Scenarios(definition, 2, lambda block: simulate(definition, range(16 * block, 16 * block + 16)))
    if run["books"]["book"]["kind"] == "product":
        options["lapse"] = ("lapse",)
    revaluation = revaluation_of(loaded.books["book"], definition, BookOptions(**options))
    assert stress is None or revaluation.moved_by(stress)
    return revaluation.value(stress or Stress(), scenarios, chosen, depth)


def assert_same(stressed, rerun, base):
    assert stressed.best_estimate.mean() == pytest.approx(rerun.best_estimate.mean(), rel=1e-9)
    assert stressed.best_estimate.mean() != pytest.approx(base.best_estimate.mean(), rel=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_without_a_stress_the_best_estimate_is_the_reserve(kind):
    run = run_of(kind)
    loaded, values = checked(run), valued(run, depth="detail")
    outcome = value_book(loaded.books["book"], InMemory(loaded.scenarios.definitions))
    reserve, paid = outcome.find("book", "reserve").value, sum(flows[0].sum() for flows in values.detail.flows.values())
    assert values.best_estimate.mean() == pytest.approx(reserve, rel=1e-9)
    assert values.by_policy.sum() == pytest.approx(reserve, rel=1e-4)
    if kind == "simulated":  # whose flows lack the reserve's control variate
        assert paid == pytest.approx(outcome.find("book", "deflated_cash_flows").value, rel=1e-9)
    elif kind not in ("exact", "survivor", "mortality-linked"):  # whose flows lack the options' time value
        assert paid == pytest.approx(reserve, rel=0.03)


@pytest.mark.parametrize("kind", [*WITH_COSTS, "product", "multi-state"])
def test_mortality(kind):
    changed = {"books.book.mortality_multiplier" if kind == "with-profit" else "life_tables.base.multiplier": 1.15}
    assert_same(valued(run_of(kind), Stress(mortality=1.15)), valued(run_of(kind, changed)), valued(run_of(kind)))


@pytest.mark.parametrize("kind", [*WITH_COSTS, "product"])
def test_lapses_fall_by_twenty_points_at_most(kind):
    stressed = valued(run_of(kind), Stress(lapse=0.5, lapse_limit=0.2))
    assert_same(stressed, valued(run_of(kind, costs=COSTS | {"lapse": {"rate": 0.3}})), valued(run_of(kind)))


@pytest.mark.parametrize("kind", WITH_COSTS)
def test_expenses(kind):
    costs = COSTS | {"expenses": {"per_policy": 0.55, "inflation": 0.03}}
    stressed = valued(run_of(kind), Stress(expenses=1.1, inflation=0.01))
    assert_same(stressed, valued(run_of(kind, costs=costs)), valued(run_of(kind)))


@pytest.mark.parametrize("kind", ["life", "exact", "simulated", "product", "with-profit", "multi-state"])
def test_rates(kind):
    rerun = valued(run_of(kind, {"curve.flat": 0.02}))
    assert_same(valued(run_of(kind), Stress(Flat(rate=0.02))), rerun, valued(run_of(kind)))


@pytest.mark.parametrize("kind", ["schedule", "exact", "simulated", "with-profit"])
def test_equity(kind):
    base, stressed = valued(run_of(kind)), valued(run_of(kind), Stress(prices={"equity": -0.4}))
    rerun = valued(run_of(kind, account=60))
    assert_same(stressed, rerun, base)
    assert stressed.assets == pytest.approx(rerun.assets)


def test_a_products_funds_jump_in_the_first_step():
    def run(account=100):
        changes = {"scenarios.steps_per_year": 12, "books.book.funds.equity": {"bond_10y": 1}}
        return run_of("product", changes, account=account)

    bonds, shares = Stress(Flat(rate=0.04)), Stress(prices={"equity": -0.4})
    rerun = with_overrides(run(100 * (1.03 / 1.04) ** 10), {"curve.flat": 0.04})
    assert_same(valued(rerun), valued(run(), bonds), valued(run()))
    monthly = partial(run_of, "product", {"scenarios.steps_per_year": 12})
    assert_same(valued(monthly(), shares), valued(monthly(account=60)), valued(monthly()))


def test_a_ladders_fund_is_revalued():
    run = run_of("ladder", {"books.book.fund": {"funding_ratio": 1.2, "mix": LADDER["fund"]["mix"]}})
    base, stressed = valued(run), valued(run, Stress(Flat(rate=0.02), prices={"equity": -0.5}, mortality=0.8))
    assert stressed.assets == pytest.approx(base.assets * (0.4 * 0.5 + 0.6 * (1.03 / 1.02) ** 10))
    assert 0 < stressed.discretionary.mean() < base.discretionary.mean()


def test_a_with_profit_mass_lapse_is_paid_today():
    run = run_of("with-profit", {"books.book.surrender.scale": 0.9})
    base, stressed = valued(run, depth="detail"), valued(run, Stress(mass_lapse=0.4))
    assert base.detail.surrender_values == pytest.approx(0.9 * checked(run).books["book"].portfolio.reserve)
    assert stressed.assets == base.assets
    rich = with_overrides(run, {"books.book.fund.cash": 200})  # so that a share of the holdings is dedicated in both
    base, stressed = valued(rich, depth="detail"), valued(rich, Stress(mass_lapse=0.4))
    assert stressed.best_estimate == pytest.approx(0.6 * base.best_estimate + 0.4 * base.detail.surrender_values)


def test_a_large_fund_is_stressed_in_wide_bands_of_age(monkeypatch):
    monkeypatch.setattr("valuation.books.with_profit.stress._MANY_POLICIES", 0)
    lines = [POLICY | {"policy_id": age, "age": age, "term": 20 - age % 7} for age in range(25, 75)]
    run = run_of("with-profit", {"books.book.policies": table("many.csv", lines), "books.book.fund.cash": 4000})
    loaded = checked(run)
    definition = loaded.scenarios.definitions["risk_neutral"]
    scenarios = Scenarios(definition, 1, lambda block: simulate(definition, range(32)))
    exact = revaluation_of(loaded.books["book"], definition)
    banded = exact.for_differences(definition)
    assert len(banded.book.model(definition).cohorts.tariffs) == 3
    for stress in (Stress(mortality=1.15), Stress(Flat(rate=0.02)), Stress(lapse=0.5)):
        first, second = (
            (each.value(stress, scenarios).best_estimate - each.value(Stress(), scenarios).best_estimate).mean()
            for each in (exact, banded)
        )
        assert second == pytest.approx(first, rel=1e-3)


def test_groups_of_policies_share_the_paths_with_little_loss():
    random = np.random.default_rng(1)
    terms = {"maturity_guarantee": 100, "fee": 0.01}
    lines = [ACCOUNT | terms | {"policy_id": n, "account_value": random.uniform(60, 140)} for n in range(203)]
    keys = {"books.book.policies": table("many.csv", lines), "scenarios.paths": 402, "books.book.payments": "yearly"}
    loaded = checked(run_of("simulated", keys, costs={"lapse": {"rate": 0.05}}))
    definition = loaded.scenarios.definitions["risk_neutral"]
    blocks = [simulate(definition, part) for part in (range(400), range(400, 402))]
    scenarios, whole = Scenarios(definition, 2, blocks.__getitem__), revaluation_of(loaded.books["book"], definition)
    for stress in (Stress(Flat(rate=0.02)), Stress(prices={"equity": -0.4}), Stress(lapse=0.5)):
        estimates = []
        for each in (whole, replace(whole, groups=4)):
            after, before = each.value(stress, scenarios), each.value(Stress(), scenarios)
            assert after.by_policy.sum() == pytest.approx(after.best_estimate.mean())
            estimates.append(definition.sampling.estimate(after.best_estimate - before.best_estimate))
        assert estimates[1].value == pytest.approx(estimates[0].value, abs=0.5 * estimates[0].standard_error)
        assert estimates[1].standard_error == pytest.approx(estimates[0].standard_error, rel=0.1)


def test_disability_and_revision():
    run = run_of("multi-state")
    base, same = valued(run), valued(run, Stress(disability=(1.25, 1.25), recovery=0.8))
    changed = {"life_tables.disability.multiplier": 1.25, "life_tables.recovery.multiplier": 0.8}
    assert_same(same, valued(run_of("multi-state", changed)), base)
    first, higher = (valued(run, Stress(disability=(1.35, later), recovery=0.8)) for later in (1.25, 1.35))
    assert same.by_policy[0] < first.by_policy[0] < higher.by_policy[0]
    pensions = run_of("life", costs={"lapse": {"rate": 0}})
    revised = valued(pensions, Stress(revision=1.03), revision=True)
    assert revised.by_policy / valued(pensions).by_policy == pytest.approx([1, 1.03])


def test_contracts_on_survival_keep_their_terms():
    base, stressed = valued(run_of("survivor")), valued(run_of("survivor"), Stress(mortality=0.8))
    rerun = valued(run_of("survivor", {"life_tables.base.multiplier": 0.8}))
    assert base.by_policy[0] == pytest.approx(0, abs=1e-9) and stressed.by_policy[0] < -0.1
    assert stressed.by_policy[1:] == pytest.approx(rerun.by_policy[1:])
    base, stressed = valued(run_of("mortality-linked")), valued(run_of("mortality-linked"), Stress(mortality=0.8))
    assert stressed.by_policy[0] > base.by_policy[0] and stressed.by_policy[1] == base.by_policy[1]


@pytest.mark.slow
def test_every_kind_goes_through_the_standard_formula():
    everything = {f"books.{kind}": book for kind, book in books().items()}
    run = run_of("life", everything | {"solvency": {"sensitivities": {"crash": {"equity": -0.3, "lapse": 0.2}}}})
    results = thiele.value(run, only="capital")
    losses = results.array("total/stress_losses")["value"].to_pandas()
    assert (losses.loc["interest down", KINDS].drop("schedule").abs() > 1e-6).all()
    assert losses.loc["mortality", "survivor"] != 0 and losses.loc["disability", "multi-state"] > 0
    assert np.isnan(losses.loc["longevity", "schedule"]) and np.isnan(losses.loc["lapse up", "product"])
    assert losses.loc["equity type 1", "total, gross"] > losses.loc["equity type 1", "total, net"]
    assert any(note.startswith("schedule does not take the stress of mortality") for note in results.notes)
    margins = [results.figure("risk_margin", book).value for book in ("book", *KINDS)]
    assert min(margins) >= 0 and sum(margins) == pytest.approx(results.figure("risk_margin").value)
