"""Reserves, hedges and intrinsic risk at future dates."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import thiele
from esg.simulation import simulate
from tests.support import CASE_I, CASE_II, MAKEHAM, assert_figure, assert_mean, checked, make_run
from valuation.book import Request
from valuation.books.life import deaths, pooling

MIXED = [
    {"age": 58.4, "term": 0, "annuity": 100, "count": 5},
    {"age": 41.7, "term": 12.37, "premium": 30, "death_benefit": 5000, "annuity": 90, "payments": "yearly"},
    {"age": 47.3, "term": 8.5, "premium": 28, "death_benefit": 600, "endowment": 600, "payments": "continuous"},
]


def project(overrides, policies, **request):
    run = checked(make_run(overrides, life=policies))
    definition = run.scenarios.definitions["risk_neutral"]
    paths = simulate(definition, range(definition.paths))
    return paths, run.books["life"].projector(Request(definition, **request))(paths)


def survival(age, start, end, factor):
    """Case II, by an adaptive solver."""

    def riccati(time, values):
        mu = MAKEHAM["a"] + MAKEHAM["b"] * MAKEHAM["c"] ** (age + time)
        return [0.0002 * values[1], 0.008 * values[1] + 0.0002 * values[1] ** 2 - mu]

    intercept, slope = solve_ivp(riccati, (end, start), [0, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    return np.exp(intercept - slope * factor)


def test_reserve_on_each_path_matches_the_direct_sum():
    overrides = {"scenarios.mortality": CASE_II, "scenarios.steps_per_year": 12, "scenarios.years": 20}
    overrides |= {"scenarios.paths": 200, "scenarios.rates.mean_reversion": 0.02, "books.life.payments": "yearly"}
    paths, projection = project(overrides, [{"age": 45, "term": 25, "annuity": 1, "annuity_term": 40}])
    date, times = 12 * 19 + 5, paths.grid.times
    factor, years = paths["mortality"][: date + 1], np.arange(25, 65)
    force = MAKEHAM["a"] + MAKEHAM["b"] * MAKEHAM["c"] ** (45 + times[:date, None] + 1 / 24)
    alive = np.exp(-(force * (factor[1:] + factor[:-1]) / 24).sum(axis=0))
    later = np.array([survival(45, times[date], year, factor[-1]) for year in years])
    expected = alive * (later * paths.zero_price(years - times[date], date)).sum(axis=0)
    np.testing.assert_allclose(projection.reserve[date], expected, rtol=3e-6)


@pytest.mark.parametrize(("steps_per_year", "kind"), [(1, "expected"), (12, "expected"), (4, "random")])
def test_payments_so_far_plus_reserve_is_a_martingale(steps_per_year, kind):
    overrides = {"scenarios.mortality": CASE_II, "scenarios.steps_per_year": steps_per_year, "scenarios.years": 15}
    paths, projection = project(overrides | {"scenarios.paths": 4000}, MIXED, deaths=kind)
    paid = np.cumsum(projection.deflated(paths["deflator"]), axis=0)
    for date in (1, 2, 7, paths.grid.steps):
        assert_mean(paid[date - 1] + paths["deflator"][date] * projection.reserve[date], projection.reserve[0, 0])


def test_with_nothing_random_that_sum_is_constant_even_while_claims_are_outstanding():
    overrides = {"scenarios.rates.volatility": 0, "scenarios.steps_per_year": 12, "scenarios.years": 15}
    paths, projection = project(overrides, MIXED)
    paid = np.cumsum(projection.deflated(paths["deflator"]), axis=0)
    np.testing.assert_allclose(
        paid + (paths["deflator"] * projection.reserve)[1:], projection.reserve[0, 0], rtol=1e-11
    )


def test_variance_of_the_hedged_cost_is_the_intrinsic_risk():
    """Without rate risk the hedge is cash, and random deaths give the cost's variance directly."""
    overrides = {"scenarios.rates.volatility": 0, "scenarios.mortality": CASE_II, "scenarios.years": 15}
    policies = [policy | {"count": 200} for policy in MIXED]
    risk = thiele.value(make_run(overrides | {"scenarios.paths": 512}, life=policies)).figure("intrinsic_risk")
    paths, projection = project(overrides | {"scenarios.paths": 40_000}, policies, deaths="random")
    cost = projection.deflated(paths["deflator"]).sum(axis=0) + paths["deflator"][-1] * projection.reserve[-1]
    assert_mean((cost - projection.reserve[0, 0]) ** 2, risk.value, tolerance=4 * risk.standard_error)


def test_hedge_gains_follow_the_reserve():
    overrides = {"scenarios.steps_per_year": 12, "scenarios.paths": 500, "scenarios.bond_market.longest": 3}
    run = make_run(overrides, life=MIXED)
    in_bond = thiele.value(run).array("life/hedge_along_paths")["value"].sel(asset="long_bond").to_numpy()
    paths, projection = project(overrides, MIXED)
    deflator, bond = paths["deflator"], np.exp(checked(run).market.returns("long_bond", paths).log_growth)
    cost = (projection.deflated(deflator) + np.diff(deflator * projection.reserve, axis=0))[:48].sum(axis=0)
    gains = (in_bond[:-1] * (bond * deflator[1:] - deflator[:-1]))[:48].sum(axis=0)
    assert (cost - gains).std() < 0.03 * cost.std()


def test_vasicek_endowment_of_the_thesis():
    a, c, maturity = 0.2, 0.01, np.arange(1, 541) / 12
    b = -np.expm1(-a * maturity) / a
    price = np.exp((0.055 - c**2 / (2 * a**2)) * (b - maturity) - c**2 * b**2 / (4 * a) - 0.025 * b)
    pd.DataFrame({"maturity": maturity, "price": price}).to_csv("curve.csv", index=False)
    overrides = {
        "curve": {"file": "curve.csv"},
        "scenarios.rates": {"model": "hull-white", "mean_reversion": a, "volatility": c},
        "scenarios.mortality": CASE_I,
        "scenarios.years": 35,
        "scenarios.steps_per_year": 4,
        "scenarios.paths": 8192,
    }
    results = thiele.value(make_run(overrides, life=[{"age": 30, "count": 1000, "term": 35, "endowment": 1}]))
    assert_figure(results.figure("reserve"), 148.2021, relative=1e-6)
    assert_figure(results.figure("hedge", asset="long_bond"), 148.2021, relative=1e-6)
    assert results.figure("hedge", asset="cash").value == pytest.approx(0, abs=1e-6)
    assert_figure(results.figure("intrinsic_risk", source="unsystematic"), 4.264961, relative=1e-3)
    assert_figure(results.figure("intrinsic_risk", source="systematic"), 0.6052071, relative=1e-3)


def many_policies(count):
    random = np.random.default_rng(3)
    return [
        {"age": age, "term": random.uniform(1, 25), "premium": 20, "death_benefit": size * 3, "annuity": size / 10}
        | {"annuity_term": 15}
        for age, size in zip(random.uniform(45, 70, count), random.lognormal(7, 0.7, count), strict=True)
    ]


def test_interpolated_ages_and_sampled_policies_stand_for_the_book(monkeypatch):
    pd.DataFrame({"age": range(121), "qx": np.minimum(5e-4 + 3e-5 * 1.1 ** np.arange(121), 1)}).to_csv("q.csv")
    overrides = {"scenarios.mortality": CASE_II, "scenarios.years": 20, "scenarios.paths": 64}
    overrides["life_tables.base"] = {"file": "q.csv"}
    policies = many_policies(200)
    _, pooled = project(overrides, policies, exposures=True)
    sampled = thiele.value(make_run(overrides, life=policies)).figure("intrinsic_risk", source="unsystematic")
    monkeypatch.setattr(pooling, "_EXACT_AGES", 200)
    monkeypatch.setattr(deaths, "_SAMPLE", 200)
    _, exact = project(overrides, policies, exposures=True)
    assert pooled.exposures.sampled_parts > 0 == exact.exposures.sampled_parts
    assert not np.array_equal(pooled.reserve, exact.reserve)
    errors = np.abs(pooled.reserve / exact.reserve - 1)
    assert errors[0].max() < 1e-6 and errors.mean() < 1e-5 and errors.max() < 5e-5
    assert_figure(sampled, exact.exposures.unsystematic.sum(axis=0).mean())


def test_books_offset_in_systematic_risk_and_add_in_the_rest():
    cover, annuity = {"age": 60, "term": 20, "death_benefit": 10}, {"age": 60, "term": 0, "annuity": 1}
    overrides = {"scenarios.mortality": CASE_II, "scenarios.years": 20}
    apart = thiele.value(make_run(overrides, cover=[cover], annuity=[annuity]))
    together = thiele.value(make_run(overrides, both=[cover, annuity]))
    for figure in together.figures:
        if figure.book == "total":
            assert apart.figure(figure.figure, **figure.labels).value == pytest.approx(figure.value, rel=1e-4)
    systematic = [apart.figure("intrinsic_risk", book, source="systematic").value for book in ("total", "annuity")]
    assert systematic[0] < systematic[1]
