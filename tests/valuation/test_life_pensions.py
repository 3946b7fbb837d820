"""Partner's pensions, guarantee periods, indexation and stressed copies, against plain sums."""

import numpy as np
import pytest

import thiele
from esg.simulation import simulate
from tests.support import CASE_II, EQUITY, MAKEHAM, assert_figure, assert_mean, checked, faults_of, make_run
from valuation.book import Request
from valuation.books.life import pooling
from valuation.books.life.book import LifeBook

PARTNER = {"partner_annuity": 70, "partner_age": 61.5, "partner_life_table": "base"}
COUPLES = [
    {"age": 66.25, "term": 0, "annuity": 100, "guarantee_term": 4.5, **PARTNER},
    {"age": 57.3, "term": 7.71, "annuity": 100, "premium": 40, "guarantee_term": 10, **PARTNER, "payments": "yearly"},
    {"age": 70, "term": 2.3, "annuity": 100, "guarantee_term": 5, **PARTNER, "payments": "continuous"},
]
INFLATION = {"model": "black-scholes", "volatility": 0.0}


def alive(age, times):
    a, b, c = MAKEHAM.values()
    return np.exp(-a * times - b * c**age * (c**times - 1) / np.log(c))


def plain_payments(policy, period):
    """Times, annuities and partner's pensions, and premiums."""
    term = policy["term"]
    times = term + period * np.arange(-round(20 / period), round(64 / period))
    times = times[times > 1e-9]
    member = alive(policy["age"], times)
    own = np.where(times < term + policy["guarantee_term"] - 1e-9, alive(policy["age"], term), member)
    pensions = policy["annuity"] * own * (times > term - 1e-9)
    pensions += policy["partner_annuity"] * alive(policy["partner_age"], times) * (1 - member)
    return times, period * pensions, period * policy.get("premium", 0) * member * (times < term - 1e-9)


def project(overrides, policies, measure="risk_neutral", **request):
    run = checked(make_run(overrides, life=policies))
    definition = run.scenarios.definitions[measure]
    paths = simulate(definition, range(definition.paths))
    return paths, run.books["life"].projector(Request(definition, **request))(paths)


def test_today_s_values_match_plain_sums():
    results = thiele.value(make_run({"curve": {"flat": 0.03}}, life=COUPLES), only="reserves")
    values = results.array("life/reserve_by_policy")["value"].to_numpy()
    for policy, period, value, tolerance in zip(COUPLES, (1 / 12, 1, 1e-4), values, (1e-7, 1e-6, 2e-5), strict=True):
        times, pensions, premiums = plain_payments(policy, period)
        assert value == pytest.approx((pensions - premiums) @ 1.03**-times, rel=tolerance)


def test_an_annuity_that_is_wholly_guaranteed_is_a_bond():
    policy = {"age": 90, "term": 0, "annuity": 1, "annuity_term": 8, "guarantee_term": 8, "payments": "yearly"}
    results = thiele.value(make_run({"curve": {"flat": 0.03}, "scenarios.mortality": CASE_II}, life=[policy]))
    assert results.figure("reserve").value == pytest.approx((1.03 ** -np.arange(1, 8)).sum(), rel=1e-9)
    assert results.figure("intrinsic_risk").value == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("steps_per_year", [1, pytest.param(12, marks=pytest.mark.slow)])
def test_payments_so_far_plus_reserve_is_a_martingale(steps_per_year):
    overrides = {"scenarios.steps_per_year": steps_per_year, "scenarios.years": 12}
    overrides["books.life.expenses"] = {"per_policy": 3, "inflation": 0.02}
    for random in ({"scenarios.rates.volatility": 0}, {"scenarios.mortality": CASE_II, "scenarios.paths": 1000}):
        paths, projection = project(overrides | random, COUPLES)
        paid = np.cumsum(projection.deflated(paths["deflator"]), axis=0)
        for total in (paid + (paths["deflator"] * projection.reserve)[1:])[::5]:
            assert_mean(total, projection.reserve[0, 0], tolerance=1e-7)


def test_a_guarantee_is_paid_in_full_to_those_who_reach_it():
    policy = {"age": 85, "term": 2, "annuity": 1, "guarantee_term": 5, "payments": "yearly"}
    overrides = {"scenarios.years": 9, "scenarios.paths": 2000, "scenarios.rates.volatility": 0}
    paths, projection = project(overrides, [policy], deaths="random")
    paid = projection.cash_flows["annuities"].amount
    np.testing.assert_allclose(paid[1:6], np.tile(paid[1].round(), (5, 1)), atol=1e-9)
    assert_mean(paid[6], alive(85, 7.0))
    cost = projection.deflated(paths["deflator"]).sum(axis=0) + paths["deflator"][-1] * projection.reserve[-1]
    risk = thiele.value(make_run(overrides | {"scenarios.paths": 16}, life=[policy])).figure("intrinsic_risk")
    assert_mean((cost - projection.reserve[0, 0]) ** 2, risk.value)


@pytest.mark.parametrize("indexed", [False, True])
def test_a_couple_s_intrinsic_risk_is_the_variance_over_both_lifetimes(indexed):
    policy = COUPLES[1] | {"term": 8, "count": 3}
    overrides = {"curve": {"flat": 0.03}, "scenarios.rates.volatility": 0, "scenarios.years": 70}
    if indexed:  # an index that earns the interest rate
        overrides |= {"scenarios.indices.wages": INFLATION, "books.life.index": "wages"}
    results = thiele.value(make_run(overrides, life=[policy]))
    times, last = np.arange(1.0, 71), np.arange(71.0)
    member, partner = last[:, None, None] >= times, last[None, :, None] >= times
    own = np.where(times < 18, member[..., 7:8], member) * (times >= 8)
    pensions = (100 * own + 70 * (partner & ~member)) * 1.03 ** (times * indexed)
    cost = (pensions - 40 * member * (times < 8)) @ 1.03**-times
    chances = np.outer(*(-np.diff(alive(age, np.arange(72.0))) for age in (57.3, 61.5)))
    mean = (chances * cost).sum()
    assert results.figure("reserve").value == pytest.approx(3 * mean, rel=1e-6)
    assert results.figure("intrinsic_risk").value == pytest.approx(3 * (chances * (cost - mean) ** 2).sum(), rel=1e-5)


@pytest.mark.slow
def test_a_couple_s_hedge_and_systematic_risk_follow_the_reserve():
    overrides = {"scenarios.steps_per_year": 12, "scenarios.paths": 400, "scenarios.bond_market.longest": 3}
    run = make_run(overrides, life=COUPLES[:2])
    in_bond = thiele.value(run).array("life/hedge_along_paths")["value"].sel(asset="long_bond").to_numpy()
    paths, projection = project(overrides, COUPLES[:2])
    deflator, bond = paths["deflator"], np.exp(checked(run).market.returns("long_bond", paths).log_growth)
    cost = (projection.deflated(deflator) + np.diff(deflator * projection.reserve, axis=0))[:48].sum(axis=0)
    gains = (in_bond[:-1] * (bond * deflator[1:] - deflator[:-1]))[:48].sum(axis=0)
    assert (cost - gains).std() < 0.03 * cost.std()

    overrides |= {"scenarios.mortality": CASE_II, "scenarios.rates.volatility": 0}
    paths, projection = project(overrides, COUPLES[:2], exposures=True)
    deflator, factor = paths["deflator"], paths["mortality"]
    cost = projection.deflated(deflator) + np.diff(deflator * projection.reserve, axis=0)
    surprise = np.diff(factor - paths.economy.mortality.mean(paths.grid.times)[:, None], axis=0)
    assert (cost - (deflator * projection.exposures.mortality)[:-1] * surprise).std() < 0.02 * cost.std()


@pytest.mark.slow
def test_pooled_couples_stand_for_exact_ones(monkeypatch):
    random = np.random.default_rng(5)
    ages = random.uniform(55, 80, 150)
    policies = [
        {"age": age, "term": max(65 - age, 0), "annuity": 100, "guarantee_term": 5, "payments": "yearly"}
        | PARTNER
        | {"partner_age": age + random.normal(-2, 4), "partner_life_table": "female"}
        for age in ages
    ]
    overrides = {"scenarios.mortality": CASE_II, "scenarios.years": 20, "scenarios.paths": 64}
    overrides["life_tables.female"] = {"makeham": {"a": 8e-4, "b": 8e-6, "c": 1.113}}
    _, pooled = project(overrides, policies)
    monkeypatch.setattr(pooling, "_EXACT_AGES", 1000)
    _, exact = project(overrides, policies)
    errors = np.abs(pooled.reserve / exact.reserve - 1)
    assert 0 < errors[0].max() < 1e-6 and errors.mean() < 1e-5 and errors.max() < 5e-5


@pytest.mark.parametrize("steps_per_year", [1, 4])
def test_yearly_increases_start_on_the_anniversary(steps_per_year):
    policies = [COUPLES[0], COUPLES[1] | {"term": 7.97}]
    overrides = {"curve": {"flat": 0.03}, "scenarios.rates.volatility": 0, "scenarios.years": 65}
    overrides |= {"scenarios.indices.wages": INFLATION, "books.life.index": "wages", "books.life.cap": 0.02}
    results = thiele.value(
        make_run(overrides | {"scenarios.steps_per_year": steps_per_year}, life=policies), only="reserves"
    )
    expected = 0.0
    for policy, period in zip(policies, (1 / 12, 1), strict=True):
        times, pensions, premiums = plain_payments(policy, period)
        expected += (pensions * 1.02 ** np.floor(times + 1e-9) - premiums) @ 1.03**-times
    assert results.figure("reserve").value == pytest.approx(expected, rel=1e-6)
    assert results.figure("deflated_cash_flows").value == pytest.approx(expected, rel=1e-6)


def test_a_ladder_lies_between_no_increases_and_all():
    overrides = {"scenarios.mortality": CASE_II, "scenarios.years": 60, "scenarios.paths": 256}
    plain = thiele.value(make_run(overrides, life=COUPLES), only="reserves").figure("reserve").value
    overrides |= {"scenarios.indices": {"wages": INFLATION, "equity": EQUITY}, "books.life.index": "wages"}
    overrides |= {"books.life.floor": 0, "books.life.ladder": {"lower": 1.05, "upper": 1.3}}
    overrides["books.life.fund"] = {"funding_ratio": 1.15, "mix": {"equity": 0.5, "cash": 0.5}}
    results = thiele.value(make_run(overrides, life=COUPLES), only="reserves")
    assert results.figure("reserve", "life", indexation="none").value == pytest.approx(plain, rel=1e-9)
    assert (
        plain * 1.02
        < results.figure("reserve").value
        < results.figure("reserve", "life", indexation="unconditional").value
    )
    assert_figure(results.figure("deflated_cash_flows"), results.figure("reserve").value, errors=6)


@pytest.mark.parametrize("terms", [{}, {"index": "equity"}, {"index": "equity", "cap": 0.03}])
def test_the_policies_workings_add_up_to_the_book_on_a_path(terms):
    overrides = {"scenarios.mortality": CASE_II, "scenarios.years": 60, "scenarios.indices.equity": EQUITY}
    run = checked(make_run(overrides | {f"books.life.{key}": value for key, value in terms.items()}, life=COUPLES[:2]))
    book, definition = run.books["life"], run.scenarios.definitions["risk_neutral"]
    path = simulate(definition, range(2, 3))
    projection = book.projector(Request(definition))(path)
    value = projection.deflated(path["deflator"]).sum()
    value += 0 if projection.reserve is None else projection.reserve[-1, 0] * path["deflator"][-1, 0]
    workings = [book.explain(policy, path) for policy in "12"]
    assert sum(working["deflated_cash_flow"].sum() for working in workings) == pytest.approx(value, rel=1e-5)
    year = workings[1].iloc[1]
    assert year["survival"] == pytest.approx(alive(57.3, 1.0), abs=3e-4)
    assert year["partner_survival"] == pytest.approx(alive(61.5, 1.0), abs=5e-4)
    assert book.explain("3", path) is None


def test_a_stressed_copy_equals_changed_inputs_for_the_chosen_policies():
    policy = {"age": 50, "term": 10.5, "premium": 20, "death_benefit": 3000, "annuity": 40, "surrender_value": 50}

    def book(lapse, expense, inflation, multiplier):
        overrides = {"books.life.lapse.rate": lapse, "life_tables.base.multiplier": multiplier}
        overrides["books.life.expenses"] = {"per_policy": expense, "inflation": inflation}
        run = checked(make_run(overrides | {"scenarios.mortality": CASE_II}, life=[policy, policy | {"age": 40}]))
        return run.books["life"], run.scenarios.definitions["risk_neutral"]

    (base, definition), (changed, _) = book(0.04, 10, 0.02, 1), book(0.06, 11, 0.03, 1.15)
    stress = {"mortality": 1.15, "lapse": lambda rate: 1.5 * rate, "expenses": 1.1, "inflation": 0.01}
    stressed = LifeBook("life", base.portfolio.stressed(np.array([False, True]), **stress))
    expected = [base.values_today(definition)[0], changed.values_today(definition)[1]]
    np.testing.assert_allclose(stressed.values_today(definition), expected, rtol=1e-9)


def test_a_catastrophe_adds_to_the_first_year_s_q_only():
    overrides = {"curve": {"flat": 0}, "books.life.payments": "yearly", "books.life.actuarial_rate": 0.04}
    run = make_run(overrides, life=[{"age": 50.5, "term": term, "endowment": 1} for term in (1, 3)])
    loaded = checked(run)
    stressed = LifeBook("life", loaded.books["life"].portfolio.stressed(catastrophe=0.0015))
    one, three = alive(50.5, np.array([1.0, 3.0]))
    values = stressed.values_today(loaded.scenarios.definitions["risk_neutral"]).sum(axis=1)
    np.testing.assert_allclose(values, [one - 0.0015, (one - 0.0015) * three / one], rtol=1e-10)
    actuarial = thiele.value(run, only="reserves").figure("reserve", "life", principle="actuarial", rate=0.04)
    assert actuarial.value == pytest.approx(one / 1.04 + three / 1.04**3)


@pytest.mark.parametrize(
    ("overrides", "change", "message"),
    [
        ({"books.life.lapse.rate": 0.02}, {}, "cannot lapse"),
        ({}, {"partner_age": None}, "column partner_age"),
        ({}, {"partner_life_table": "female"}, "not under [life_tables]"),
        ({}, {"annuity_term": 5}, "the guarantee outlasts the annuity"),
        ({"assets.mix": {"cash": 1}, "risk.deaths": "random"}, {}, "random deaths are for single lives"),
        ({"books.life.cap": 0.03}, {}, "this key is for indexed payments"),
    ],
)
def test_refusals(overrides, change, message):
    (fault,) = faults_of(make_run(overrides, life=[COUPLES[1] | change]))
    assert message in fault
