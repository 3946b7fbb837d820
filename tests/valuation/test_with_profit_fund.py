"""With-profit books against a plain projection, identities and limiting cases."""

from dataclasses import replace

import numpy as np
import pytest

from esg.paths import Paths
from esg.simulation import simulate
from tests.support import CASE_II, EQUITY, HULL_WHITE, MAKEHAM, checked, faults_of
from tests.valuation.with_profit_support import POLICY, Valued, fund_run, loaded
from valuation.book import Request
from valuation.books.with_profit import projection
from valuation.books.with_profit.policies import TYPES

POLICIES = [
    {"term": 8, "count": 3, "retained_return": 0.01},
    {"term": 6, "elapsed": 0, "age": 70, "premium_type": "yearly", "premium": 17, "retained_return": 0.01},
    {"term": 4, "elapsed": 6, "age": 70, "premium_type": "yearly", "sum_insured": 108, "retained_return": 0.01},
    {"term": 7, "elapsed": 9, "age": 35, "technical_rate": 0.01, "participation": 0.9, "minimum_bonus": 0.004},
    {"term": 1, "technical_rate": 0.04},
]
POLICIES = [{"minimum_bonus": 0, **policy} for policy in POLICIES]
BONDS = [
    {"maturity": 12, "face": 200, "coupon": 0.05, "book_value": 210, "rating": ""},
    {"maturity": 2.25, "face": 100, "coupon": 0.03, "book_value": 101, "rating": "BBB"},
    {"maturity": 6, "face": 150, "coupon": 0.0, "book_value": 120, "rating": "BBB"},
]
HELD = {
    "equity": {"market_value": 90, "book_value": 60},
    "property": {"market_value": 30, "book_value": 40},
    "cash": 60,
}
MARKET = {
    "scenarios.years": 9,
    "scenarios.paths": 64,
    "scenarios.steps_per_year": 4,
    "scenarios.indices": {"equity": EQUITY, "property": EQUITY | {"volatility": 0.1}},
    "scenarios.credit.BBB": {"spread": 0.02, "mean_reversion": 0.3, "long_run_mean": 0.03, "volatility": 0.08},
}
LAPSE = {
    "rate": [0.1, 0.08, 0.06, 0.05, 0.04],
    "gap_slope": 4,
    "gap_threshold": 0.005,
    "minimum": 0.02,
    "maximum": 0.13,
}
BEHAVIOUR = {
    "lapse": LAPSE,
    "surrender": {"scale": [0.8, 0.9, 0.95]},
    "expenses": {"per_policy": [0.9, 0.5, 0.3], "of_premium": 0.03, "of_reserve": 0.002, "inflation": 0.02},
}
SALES = {"premium": 40, "years": 3, "term": 6, "age": 45, "life_table": "base", "participation": 0.8}
SMOOTHING = {"target_return": 0.03, "share": 0.7, "limit": 0.05, "opening": 6}
MIX = {"strategy": "target-mix", "mix": {"bonds": 0.6, "equity": 0.25, "property": 0.1, "cash": 0.05}, "bond_term": 4}
G2 = {"model": "g2++", "mean_reversion": [0.5, 0.05], "volatility": [0.01, 0.008], "correlation": -0.6}
SHIFTED_CIR = {
    "model": "cir++",
    "short_rate": 0.02,
    "mean_reversion": 0.2,
    "long_run_mean": 0.04,
    "volatility": 0.08,
}


def mixed(fund=None, overrides=None, **keys):
    return fund_run(POLICIES, BONDS, MARKET | (overrides or {}), fund=HELD | (fund or {}), **(BEHAVIOUR | keys))


def one_path(paths, number):
    return Paths(paths.definition, range(number, number + 1), lambda name: paths[name][:, number : number + 1])


def plain_payments(policy, returns, market_rates, mortality):
    """One policy on one path, straight from the contract."""
    policy = POLICY | policy
    i, n, a = policy["technical_rate"], policy["term"] + policy["elapsed"], policy["elapsed"]

    def hazard(k):
        age, c = policy["age"] - a + k, MAKEHAM["c"]
        return MAKEHAM["a"] + MAKEHAM["b"] * c**age * (c - 1) / np.log(c)

    def annuity(k):
        return 1 + np.exp(-hazard(k)) * annuity(k + 1) / (1 + i) if k < n else 0.0

    def at(values, k):
        return values[min(k, len(values) - 1)]

    at_issue = policy["initial_sum_insured"] * (policy["premium_type"] == "yearly")
    net = at_issue * (1 - annuity(0) * i / (1 + i)) / annuity(0)
    gross, insured, alive = policy.get("premium", net), policy["sum_insured"], policy["count"]
    payments = np.zeros((6, len(returns)))
    for t in range(1, policy["term"] + 1):
        k, share = a + t, policy["participation"] * returns[t]
        bonus = max(min(share, returns[t] - policy.get("retained_return", -np.inf)) - i, policy["minimum_bonus"])
        insured += bonus / (1 + i) * (insured - at_issue * (n - k) / n)
        deaths = alive * -np.expm1(-mortality[t - 1] * hazard(k - 1))
        alive -= deaths
        payments[0, t] = deaths * insured
        if k == n:
            payments[1, t] = alive * insured
            break
        gap = market_rates[t] - i - bonus
        lapses = alive * np.clip(at(LAPSE["rate"], k - 1) + 4 * np.sign(gap) * max(abs(gap) - 0.005, 0), 0.02, 0.13)
        alive -= lapses
        reserve = insured * (1 - annuity(k) * i / (1 + i)) - net * annuity(k)
        expenses = at([0.9, 0.5, 0.3], k) * 1.02**t + 0.03 * gross + 0.002 * (reserve + net)
        payments[2:, t] = (
            lapses * reserve * at([0.8, 0.9, 0.95], k - 1),
            -alive * gross,
            alive * expenses,
            alive * (reserve + net),
        )
    return payments


@pytest.mark.parametrize("mortality", [{}, {"scenarios.mortality": CASE_II | {"volatility": 0.1}}])
def test_pooled_policies_pay_what_they_would_one_by_one(mortality):
    book, runner = loaded(mixed(overrides=mortality | {"scenarios.paths": 12}))
    paths = runner.paths["risk_neutral"]
    accounts = book.model(paths.definition).project(paths)
    factor = paths["mortality"] if mortality else np.ones((37, 12))
    factor = np.array([np.trapezoid(factor[4 * year : 4 * year + 5], dx=0.25, axis=0) for year in range(8)])
    drivers = zip(accounts["fund_return"].T, paths.zero_price(5)[::4].T ** -0.2 - 1, factor.T, strict=True)
    plain = np.array([[plain_payments(policy, *path) for policy in POLICIES] for path in drivers])
    for row, name in enumerate((*TYPES, "statutory_reserve")):
        assert accounts[name][1:] == pytest.approx(plain[:, :, row, 1:].sum(axis=1).T, rel=1e-9, abs=1e-10)

    values = np.einsum("pnkt,tp->np", plain[:, :, :5], accounts["deflator"])
    valued = Valued(book, runner)
    assert valued.outcome.arrays["fund/reserve_by_policy"]["value"].to_numpy() == pytest.approx(values.mean(axis=1))
    assert valued("reserve") == pytest.approx(valued("deflated_cash_flows"))
    for number in range(len(POLICIES)):
        working = book.explain(str(number + 1), one_path(paths, 7))
        assert working["deflated_cash_flow"].sum() == pytest.approx(values[number, 7])
        assert working["death_benefits"][1:].tolist() == pytest.approx(
            (working["deaths"] * working["sum_insured_per_life"])[1:].tolist()
        )
    assert book.explain("none", one_path(paths, 7)) is None


def test_pooling_ages_under_random_mortality_costs_little():
    ages = np.random.default_rng(1).uniform(60, 64, 40)
    policies = [{"age": age, "term": 3 + number % 7} for number, age in enumerate(ages)]
    book, runner = loaded(fund_run(policies, overrides={"scenarios.years": 9, "scenarios.mortality": CASE_II}))
    paths = runner.paths["risk_neutral"]
    pooled = book.projector(Request(paths.definition))(paths).deflated(paths["deflator"]).sum(axis=0)
    alone = sum(book.explain(policy, one_path(paths, 3))["deflated_cash_flow"].sum() for policy in book.portfolio.ids)
    assert pooled[3] == pytest.approx(alone, rel=1e-6)


@pytest.mark.parametrize("strategy", [{}, {"strategy": "roll-over"}, MIX], ids=["hold", "roll", "mix"])
@pytest.mark.parametrize("on_sales", ["fund", "shareholder"])
def test_nothing_leaks(strategy, on_sales):
    gains = {"on_sales": on_sales, "realise": 0.2, "impairment": 0.1, "target_return": 0.035}
    sales = SALES | {"technical_share": 0.6, "invested_in": "cash" if "roll-over" in strategy.values() else "bonds"}
    fund = strategy | {"gains": gains, "smoothing": SMOOTHING}
    valued = Valued.of(mixed(fund, {"scenarios.paths": 600}, new_business=sales))
    assert valued.passed, valued.outcome.gates
    forward = valued("reserve", path="forward") + valued("value_in_force", path="forward")
    assert forward == pytest.approx(valued("fund_market_value"), rel=1e-12)
    assert valued("discretionary_benefits") > 0


@pytest.mark.parametrize(
    "rates",
    [{"model": "deterministic"}, HULL_WHITE | {"volatility": 0.03}, G2, SHIFTED_CIR],
)
def test_any_rates_model_serves(rates):
    assert Valued.of(mixed(MIX, {"scenarios.rates": rates, "scenarios.paths": 400})).passed


def test_the_gate_fails_on_a_set_that_creates_value():
    book, runner = loaded(mixed(overrides={"scenarios.paths": 500}))
    fair = runner.paths["risk_neutral"]
    drift = np.exp(0.1 * fair.grid.times[:, None])
    runner.paths["risk_neutral"] = Paths(
        fair.definition, fair.paths, lambda n: fair[n] * (drift if n == "equity" else 1)
    )
    (gate,) = Valued(book, runner).outcome.gates
    assert not gate.passed and "check the set" in gate.detail and "do not balance" not in gate.detail


def test_the_gate_fails_if_the_accounts_lose_money(monkeypatch):
    settle = projection.Fund.settle
    monkeypatch.setattr(projection.Fund, "settle", lambda *arguments: settle(*arguments) - 1e-4)
    (gate,) = Valued.of(mixed()).outcome.gates
    assert not gate.passed and "do not balance" in gate.detail


def accounts_of(run):
    book, runner = loaded(run)
    return book.model(runner.definition()).project(runner.paths["risk_neutral"], detail=True)


def test_a_single_premium_earns_the_return_less_the_credited_rate():
    accounts = accounts_of(fund_run())
    returns = accounts["fund_return"][1:]
    margin = returns - np.maximum(0.85 * returns, 0.02)
    assert accounts["profit"][1:] == pytest.approx(accounts["statutory_reserve"][:-1] * margin)


def test_smoothing_moves_returns_towards_the_target():
    rules = {"target_return": 0.03, "share": 0.5, "limit": 0.03, "opening": 1}
    market = {"scenarios.paths": 50, "scenarios.rates.volatility": 0.03}
    book, runner = loaded(fund_run(overrides=market, fund={"smoothing": rules}))
    paths = runner.paths["risk_neutral"]
    accounts = book.model(paths.definition).project(paths, detail=True)
    held, reserve = np.ones(50), accounts["statutory_reserve"]
    for year in range(1, 6):
        income = (reserve[year - 1] + held) * (1 / paths.zero_price(1)[year - 1] - 1)
        excess = income - 0.03 * reserve[year - 1]
        kept = np.clip(held + np.minimum(excess, excess / 2), 0, 0.03 * reserve[year - 1]) * (year < 5)
        assert accounts["fund_return"][year] == pytest.approx((income + held - kept) / reserve[year - 1])
        held = kept
    assert (accounts["smoothing_reserve"][1:5] == 0).any() and (accounts["smoothing_reserve"] > 2).any()


def test_the_target_mix_is_restored():
    accounts = accounts_of(mixed(MIX))
    assert (accounts["equity_and_property"][1:8] / accounts["market_value"][1:8]) == pytest.approx(0.35)


def test_a_bond_between_year_ends_earns_its_yield():
    price = sum(amount * 1.04**-time for amount, time in ((6, 0.25), (6, 1.25), (106, 2.25)))
    market = {"curve": {"flat": 0.04}, "scenarios.rates": {"model": "deterministic"}}
    bond = {"maturity": 2.25, "face": 100, "coupon": 0.06, "book_value": price}
    assert accounts_of(fund_run(bonds=[bond], overrides=market))["fund_return"][1:] == pytest.approx(0.04)


def test_no_new_business_is_the_run_off():
    valued = Valued.of(
        mixed(
            {"gains": {"realise": 1, "impairment": 0}},
            new_business=SALES | {"premium": 0, "technical_rate": 0.01, "years": 2},
        )
    )
    for name in ("value_in_force", "guarantee_cost", "participation_cost"):
        assert valued(name, business="ongoing") == pytest.approx(valued(name))
    assert valued("new_business_value") == 0


def test_new_business_is_a_policy_sold_a_year_later():
    market = {"curve": {"flat": 0.04}, "scenarios.rates": {"model": "deterministic"}, "scenarios.years": 7}
    keys = BEHAVIOUR | {"expenses": {"of_reserve": 0.002}, "mortality_multiplier": 1.5}
    policy = {"age": 45, "term": 6, "elapsed": 0, "participation": 0.8}
    today = Valued.of(fund_run([policy], (), market, **keys))
    sales = SALES | {"premium": today("statutory_reserve"), "years": 1, "technical_rate": 0.02, "invested_in": "cash"}
    later = Valued.of(fund_run([policy], (), market, new_business=sales, **keys))
    assert later("new_business_value") * 1.04 == pytest.approx(today("value_in_force") - 0.002 * sales["premium"])


def test_sensitivities_are_revaluations():
    def valued(rate=0.03, equity=90, **keys):
        fund = {"equity": {"market_value": equity, "book_value": 60}}
        return Valued.of(mixed(fund, {"curve": {"flat": float(np.expm1(rate))}}, **keys))

    base = valued()
    for name, shock, moved in (("rates_up", 0.01, valued(rate=0.04)), ("equity", -0.1, valued(equity=81))):
        for figure in ("reserve", "value_in_force", "fund_market_value", "embedded_value"):
            change = base(f"{figure}_change", sensitivity=name, shock=shock)
            assert change == pytest.approx(moved(figure) - base(figure))


def test_a_fixed_payment_has_its_term_as_duration():
    immortal = {"life_tables.base.makeham": {"a": 0, "b": 0, "c": 1}}
    valued = Valued.of(fund_run([{"participation": 0}], overrides=immortal))
    assert valued("stochastic_duration", part="reserve") == pytest.approx(5)
    assert valued("discretionary_benefits") == 0


def test_all_values_scale():
    small, large = (
        Valued.of(fund_run([policy | {"count": size} for policy in POLICIES[1:]], (), MARKET)) for size in (1, 7)
    )
    for figure in small.outcome.figures:
        if figure.unit == "money":
            assert large(figure.figure, **figure.labels) == pytest.approx(7 * figure.value, abs=1e-9)


def test_slices_of_paths_change_nothing(monkeypatch):
    whole = Valued.of(mixed(MIX)).outcome
    monkeypatch.setattr(projection, "_COHORT_PATHS", 100)
    sliced = Valued.of(mixed(MIX)).outcome
    assert [f.value for f in sliced.figures] == pytest.approx([f.value for f in whole.figures], rel=1e-9, abs=1e-9)
    by_policy = [outcome.arrays["fund/reserve_by_policy"]["value"].to_numpy() for outcome in (whole, sliced)]
    assert by_policy[0] == pytest.approx(by_policy[1])


def test_a_short_real_world_set_gives_the_same_first_years():
    run = checked(mixed(MIX))
    book, definition = run.books["fund"], run.scenarios.definitions["real_world"]
    paths = simulate(definition, range(8))
    short = paths.until(10)
    book.check(Request(short.definition, state=True))
    whole, start = (book.projector(Request(block.definition, state=True))(block) for block in (paths, short))
    assert start.deflated(short["deflator"]) == pytest.approx(whole.deflated(paths["deflator"])[:10])
    for name, values in start.state.items():
        assert values == pytest.approx(whole.state[name][:11]) and values[-1].std() > 0
    assert whole.state["fund_market_value"][-1] == pytest.approx(0)


def test_stresses_act_on_the_chosen_policies_alone():
    book, runner = loaded(fund_run([{}, {}], lapse={"rate": 0.05}))
    policies = book.portfolio.policies.copy()
    policies["lapse_scale"][0], policies["lapse_limit"][0] = 0.0, 0.02
    stressed = replace(book, portfolio=replace(book.portfolio, policies=policies))
    before, after = (
        Valued(b, runner).outcome.arrays["fund/reserve_by_policy"]["maturity_benefits"] for b in (book, stressed)
    )
    assert (after / before).to_numpy() == pytest.approx([(0.97 / 0.95) ** (policies["term"][0] - 1), 1])


@pytest.mark.parametrize("term", [9.1, 9.49, 9.51])
def test_rounding_a_term_keeps_the_premiums_to_come(term):
    """With interest equal to the technical rate, the nine premiums left are worth the same but for their dates."""
    policy = {"premium_type": "yearly", "age": 20, "term": term, "elapsed": 15 - term, "premium": 10}
    market = {"curve": {"flat": 0.02}, "scenarios.rates": {"model": "deterministic"}, "scenarios.years": 10}
    valued = Valued.of(fund_run([policy], overrides=market, expenses={"of_premium": 0.1}))
    by_policy = valued.outcome.arrays["fund/reserve_by_policy"]
    premiums = 10 * (1.02 ** -(term % 1 + np.arange(9))).sum()
    assert -by_policy["premiums"].item() == pytest.approx(premiums, rel=0.015)
    assert by_policy["expenses"].item() == pytest.approx(-0.1 * by_policy["premiums"].item())
    assert by_policy["value"].item() == pytest.approx(valued("reserve"))

    net = Valued.of(fund_run([policy | {"premium": None}], overrides=market))
    assert net("reserve") == pytest.approx(net("statutory_reserve"))
    assert valued.passed and net.passed


def test_assumptions_that_were_made_are_noted():
    notes = " ".join(Valued.of(fund_run([{"term": 4.6}], fund={"cash": 50})).outcome.notes)
    assert "rounded to whole years" in notes and "the shareholder pays in 40.6" in notes


def test_bad_files_are_reported_together():
    policies = [
        {"term": 0},
        {"premium_type": "yearly", "initial_sum_insured": None},
        {"premium": 3},
        {"technical_rate": 3},
    ]
    faults = "\n".join(
        faults_of(fund_run(policies, [{"maturity": 3, "face": 1000, "coupon": 0.02, "book_value": 0.98}]))
    )
    for part in ("has matured", "sum insured at issue", "paid already", "column technical_rate", "not its price"):
        assert part in faults


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"policies": [{"term": 6}]}, "Set scenarios.years to 6"),
        ({"policies": [{"premium_type": "yearly", "sum_insured": 10}]}, "reserve is negative"),
        ({"policies": [{"count": 0}]}, "no statutory reserve"),
        ({"policies": [{"life_table": "bsae"}]}, "Did you mean 'base'"),
        ({"bonds": BONDS}, "no spread for the rating 'BBB'"),
        ({"fund": HELD}, "no total-return index 'equity'"),
        ({"fund": {"strategy": "target-mix"}}, "has no mix"),
        ({"fund": {"strategy": "target-mix", "mix": {"cash": 0.5}}}, "adds up to 0.5"),
        ({"fund": {"mix": {"cash": 1}}}, "another strategy"),
        ({"new_business": SALES}, "technical_rate or technical_share"),
        ({"new_business": SALES | {"technical_rate": 0}}, "Set scenarios.years to 9"),
        ({"new_business": SALES | {"technical_rate": 0, "life_table": "other"}}, "not under [life_tables]"),
        ({"new_business": SALES | {"technical_rate": 0}, "fund": {"strategy": "roll-over"}}, "holds no bonds"),
        ({"lapse": {"rate": 5}}, "lapse.rate"),
    ],
)
def test_refusals(keys, message):
    assert message in "\n".join(faults_of(fund_run(**keys)))
