"""Random prices for new issues, against a list of every curve and the figures of Dahl (2005)."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from esg.curves.basic import Flat
from esg.definition import SetDefinition
from esg.paths import Paths
from esg.simulation import simulate
from tests.reinvestment_support import ANNUITY, ENDOWMENT, NEW_BONDS, InMemory, stock, thesis_run
from tests.support import CASE_I, assert_figure, assert_mean, checked, faults_of, needs_shared, paths_of, reference
from valuation.book import Request
from valuation.books.unit_linked.closed_form import ClosedForm
from valuation.hedges import hedge_books
from valuation.indifference import IndifferenceSettings, IndifferenceStudy
from valuation.reinvestment.jumps import issue_jumps
from valuation.reinvestment.possible_prices import PossiblePrices
from valuation.reinvestment.principles import reserves_by_principle, worst_moves

FILE = "reserves-and-hedging"
SAVINGS = {"age": 30, "count": 1000, "term": 30, "fund": "equity", "account_value": 1, "maturity_guarantee": 2.5}
SHORT = {"scenarios.bond_market.longest": 4, "scenarios.years": 12}


def every_curve(issues, maturities, count, seen=()):
    """The probabilities, and the prices by (curve, maturity), of all curves that start with the moves seen."""
    chances, prices, q = [], [], issues.probability_up
    for rest in product((0, 1), repeat=count - len(seen)):
        log_price, ups = issues.base.log_discount(np.minimum(maturities, issues.longest)), 0
        for number, move in enumerate((*seen, *rest)):
            ups, start = ups + move, issues.longest + number * issues.issue_every
            ends = [
                issues.base.log_discount(np.minimum(maturities, end)) for end in (start, start + issues.issue_every)
            ]
            log_price = log_price + issues.down ** (number + 1) * issues.up**ups * (ends[1] - ends[0])
        chances.append(q ** sum(rest) * (1 - q) ** (len(rest) - sum(rest)))
        prices.append(np.exp(log_price))
    return np.array(chances), np.array(prices)


def test_prices_on_a_path_are_the_mean_over_the_curves_still_possible():
    keys = SHORT | {"scenarios.rates": {"model": "deterministic"}}
    paths = paths_of(thesis_run(None, keys, up=1.3, risk_neutral_probability_up=0.3))
    issues, maturities = paths.economy.new_bonds.curve, np.array([6.0, 7.5, 10.0, 11.2, 15.9])
    for date, view, seen in ((0, paths, 0), (5, paths, 2), (6, paths, 3), (6, paths.before_issues(), 2)):
        for path in range(4):
            moves = np.diff(paths["new_bonds_up"][::2, path]).astype(int)[:seen]
            chances, prices = every_curve(issues, maturities, 6, tuple(moves))
            deflated = view.zero_price(maturities - date, date)[:, path] * paths["deflator"][date, path]
            assert deflated == pytest.approx(chances @ prices, rel=1e-12)


@pytest.mark.parametrize("measure", ["risk_neutral", "real_world"])
def test_deflated_prices_are_martingales_under_both_measures(measure):
    keys = SHORT | {"scenarios.paths": 20_000, "scenarios.rates.market_price_of_risk": 0.0, **stock(0.02, 0.19, 0, 0)}
    paths = paths_of(thesis_run(None, keys, up=1.3, risk_neutral_probability_up=0.4), measure)
    assert_mean(paths["new_bonds_up"][-1], 6 * (0.5 if measure == "real_world" else 0.4))
    for date in (3, 12):
        deflator, curve = paths["deflator"][date], paths.economy.curve
        assert_mean(deflator, curve.discount(date))
        assert_mean(deflator * paths["zero_price_10y"][date], curve.discount(date + 10))
        assert_mean(deflator * paths["equity"][date], 1.0)


def test_the_bond_market_is_part_of_the_id_and_blocks_change_nothing():
    definition = checked(thesis_run(None, SHORT)).scenarios.definitions["risk_neutral"]
    assert SetDefinition.load(definition.dump()).id == definition.id
    for key, value in (("longest", 5), ("issue_every", 1), ("new_bonds.up", 1.04), ("new_bonds.probability_up", 0.4)):
        other = checked(thesis_run(None, SHORT | {f"scenarios.bond_market.{key}": value}))
        assert other.scenarios.ids["risk_neutral"] != definition.id
    whole, part = simulate(definition, range(16)), simulate(definition, range(5, 8))
    assert (whole["zero_price_10y"][:, 5:8] == part["zero_price_10y"]).all()
    rebased = whole.rebased(Flat(rate=0.02))
    ratios = [view.before_issues().zero_price(9, 4) / view.zero_price(9, 4) for view in (whole, rebased)]
    assert ratios[1] == pytest.approx(ratios[0]) and np.ptp(ratios[0]) > 1e-3


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"scenarios.bond_market": {"new_bonds": NEW_BONDS}}, "bond_market.longest"),
        ({"scenarios.bond_market.new_bonds.probability_up": 1}, "probability_up"),
        ({"scenarios.steps_per_year": 12, "scenarios.bond_market.issue_every": 1 / 12}, "four times a year"),
    ],
)
def test_refusals(keys, words):
    (fault,) = faults_of(thesis_run(None, keys))
    assert words in fault


def test_the_worst_curve_is_found_for_payments_of_both_signs():
    issues, rng = paths_of(thesis_run(None, SHORT, up=1.3)).economy.curve, np.random.default_rng(1)
    for _ in range(10):
        maturities, faces = np.append(rng.uniform(0, 16, 8), 16.0), rng.normal(size=9)
        found = every_curve(issues, maturities, 6, worst_moves(issues, maturities, faces))[1] @ faces
        assert found[0] == pytest.approx((every_curve(issues, maturities, 6)[1] @ faces).max(), abs=1e-12)


def test_a_few_possible_prices_give_the_mean_of_an_option_over_all_curves():
    issues = paths_of(thesis_run(None, SHORT, up=1.1, probability_up=0.3)).economy.curve
    maturities = np.array([3.0, 7.0, 24.0])

    def put(price):
        return price * norm.cdf(np.log(2 * price) / 0.3 + 0.15) - norm.cdf(np.log(2 * price) / 0.3 - 0.15) / 2

    chances, prices = every_curve(issues, maturities, 10, (1,))
    rows, multiples, weights = PossiblePrices(issues, maturities).at(1, np.array([1]), maturities)
    assert rows.tolist() == [-1, 0, 1]
    means = (weights * put((chances @ prices)[1:, None, None] * multiples)).sum(axis=(1, 2))
    assert means == pytest.approx(chances @ put(prices[:, 1:]), rel=1e-7)


def test_a_long_schedule_s_reserve_and_jumps_are_those_of_its_bonds():
    times = np.arange(1, 7001) / 250
    pd.DataFrame({"time": times, "amount": np.cos(times) + 0.5}).to_csv("flows.csv", index=False)
    runner = InMemory(checked(thesis_run(None, SHORT | {"books.book": {"kind": "cash-flows", "file": "flows.csv"}})))
    paths, projector = runner.paths(), runner.run.books["book"].projector(Request(runner.definition()))
    reserve, later = projector(paths).reserve, times[times > 4]
    after, before = ((np.cos(later) + 0.5) @ view.zero_price(later - 4, 4) for view in (paths, paths.before_issues()))
    jumps = issue_jumps(projector, paths, reserve)
    assert reserve[4] == pytest.approx(after, rel=1e-7)
    assert jumps[4] == pytest.approx(after - before, rel=1e-5) and not jumps[3].any()


@needs_shared
@pytest.mark.parametrize(
    "case", ["1.05-0.99", "1.04-0.99", "1.03-0.99", "1.02-0.99", "1.05-1.0", "1.05-0.98", "1.05-0.97", "1.05-0.96"]
)
def test_reserves_by_principle(case):
    up, down = map(float, case.split("-"))
    runner = InMemory(checked(thesis_run(ENDOWMENT, up=up, down=down)))
    book = runner.run.books["book"]
    found = {f.labels["principle"]: f.value for f in reserves_by_principle([book], runner).figures if f.book == "book"}
    found["market"] = book.values_today(runner.definition()).sum()
    assert found == pytest.approx(reference(FILE, f"reserve-principles-{case}")["recomputed"], rel=1e-6)


def test_a_guarantee_s_market_reserve_tends_to_the_super_replicating_one():
    runner = InMemory(checked(thesis_run(SAVINGS, risk_neutral_probability_up=1e-9)))
    book = runner.run.books["book"]
    upper = reserves_by_principle([book], runner).find("book", "reserve", principle="super_replication")
    assert ClosedForm(book.portfolio, runner.definition()).today()[0].sum() == pytest.approx(upper.value)


@needs_shared
@pytest.mark.parametrize("case", ["pure-endowment-5", "deferred-annuity-5", "deferred-annuity-45"])
def test_reserve_in_a_given_state(case):
    entry = reference(FILE, f"state-reserve-{case}")
    inputs, date = entry["inputs"], entry["inputs"]["t"]
    runner = InMemory(checked(thesis_run(ENDOWMENT if "endow" in case else ANNUITY, {"scenarios.years": date})))
    definition = replace(runner.definition(), paths=2)
    moves = np.zeros(date + 1)
    moves[2::2][: len(inputs["issues_seen_1_is_up"])] = inputs["issues_seen_1_is_up"]
    mean = definition.economy.mortality.mean(definition.grid.times)[:, None] * np.ones(2)
    factors = {"new_bonds_up": np.cumsum(moves)[:, None] * np.ones(2), "mortality": mean, "rates_state": 0 * mean}
    factors["mortality"][-1], factors["rates_state"][-1] = inputs["zeta"], inputs["x"]
    paths = Paths(definition, range(2), factors.__getitem__)
    reserve = runner.run.books["book"].projector(Request(definition))(paths).reserve[-1]
    times = (np.arange(100 * date) + 0.5) / 100
    force = 0.000134 + 3.53e-5 * 1.102 ** (30 + times)
    alive = [1000 * np.exp(-force @ np.interp(times, np.arange(date + 1), zeta) / 100) for zeta in mean.T]
    assert reserve / alive == pytest.approx(entry["recomputed"], rel=5e-4)


def contract(case):
    keys = {"scenarios.paths": 1000, "scenarios.steps_per_year": 4}
    if case == "deferred-annuity":
        return thesis_run(ANNUITY, keys | {"scenarios.years": 60, "scenarios.steps_per_year": 2})
    if case.startswith("unit-linked"):
        return thesis_run(SAVINGS, keys | (stock(0.1, 0.03**0.5) if "correlation" in case else {}))
    if case == "vasicek-endowment":
        times = np.arange(1.0, 50)
        duration = (1 - np.exp(-0.2 * times)) / 0.2
        log_price = (0.055 - 0.00125) * (duration - times) - 1e-4 * duration**2 / 0.8 - 0.025 * duration
        pd.DataFrame({"maturity": times, "rate": np.expm1(-log_price / times)}).to_csv("curve.csv", index=False)
        rates = {"model": "hull-white", "mean_reversion": 0.2, "volatility": 0.01, "market_price_of_risk": 0.3}
        scenarios = {"paths": 1000, "years": 35, "steps_per_year": 4, "rates": rates, "mortality": CASE_I}
        return thesis_run(ENDOWMENT | {"term": 35}) | {"scenarios": scenarios, "curve": {"file": "curve.csv"}}
    return thesis_run(ENDOWMENT, keys)


@needs_shared
@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["pure-endowment", "deferred-annuity", "unit-linked", "unit-linked-correlation-0.5", "vasicek-endowment"]
)
def test_hedges_risks_and_prices_of_the_thesis_s_contracts(case):
    entry, runner = reference(FILE, f"contract-{case}"), InMemory(checked(contract(case)))
    expected, books, market = entry["recomputed"], list(runner.run.books.values()), runner.run.market
    settings = IndifferenceSettings(variance_loading=0.01, standard_deviation_loading=entry["inputs"]["a2"])
    outcome = hedge_books(books, market, runner)
    outcome.extend(IndifferenceStudy(books, market, settings).run(runner))
    for asset, key in (("long_bond", "bond"), ("equity", "stock"), ("cash", "cash")):
        held = outcome.find("book", "hedge", asset=asset)
        assert (held.value if held else 0) == pytest.approx(expected["hedge_money"][key], rel=1e-4, abs=1e-4)
    for figure, key in (("intrinsic_risk", "intrinsic_risk"), ("unhedgeable_variance", "var_N")):
        for source, variance in expected[key].items():
            if variance:
                labels = {} if source == "total" else {"source": source}
                assert_figure(outcome.find("book", figure, **labels), variance, relative=0.01)
    for principle, key in (("variance", "price_variance_principle"), ("standard_deviation", "price_sd_principle")):
        price = outcome.find("book", "indifference_price", principle=principle)
        assert_figure(
            replace(price, value=price.value - expected["reserve"]), expected[key] - expected["reserve"], 4, 0.01
        )
    bound = outcome.find("total", "least_standard_deviation_loading")
    assert bound.value**2 == pytest.approx(expected["var_density"], rel=1e-5)


@needs_shared
def test_a_price_for_reinvestment_risk_moves_the_reserve_as_in_the_loaded_endowment():
    """The reference also loads mortality in a way that no run file can, which cancels in these ratios."""
    expected = reference(FILE, "contract-loaded-endowment")["recomputed"]
    runner = InMemory(checked(thesis_run(ENDOWMENT, {"scenarios.paths": 2000}, risk_neutral_probability_up=0.3)))
    outcome = hedge_books(list(runner.run.books.values()), runner.run.market, runner)
    bond, cash = (outcome.find("book", "hedge", asset=asset).value for asset in ("long_bond", "cash"))
    assert bond / (bond + cash) == pytest.approx(expected["hedge_money"]["bond"] / expected["reserve"], rel=1e-5)
    scaled = expected["intrinsic_risk"]["reinvestment"] * ((bond + cash) / expected["reserve"]) ** 2
    assert_figure(outcome.find("book", "intrinsic_risk", source="reinvestment"), scaled, relative=0.002)
