"""Indifference prices, against what their strategies achieve on the paths."""

import numpy as np
import pandas as pd
import pytest

from tests.reinvestment_support import ENDOWMENT, InMemory, stock, thesis_run
from tests.support import assert_mean, checked, faults_of, needs_shared, paths_of, reference
from valuation.book import Request
from valuation.hedges import hedge_books, positions
from valuation.indifference import MeanVarianceHedger
from valuation.prices_of_risk import PricesOfRisk


def small_run(keys):
    pd.DataFrame({"time": [4.0], "amount": [1000.0]}).to_csv("flows.csv", index=False)
    sizes = {"scenarios.years": 4, "scenarios.steps_per_year": 12, "scenarios.paths": 6000}
    market = {"scenarios.bond_market.longest": 2, "scenarios.bond_market.issue_every": 1}
    loadings = {"indifference": {"variance_loading": 0.05, "standard_deviation_loading": 1.5}}
    book = {"books.book": {"kind": "cash-flows", "file": "flows.csv"}}
    return InMemory(checked(thesis_run(None, sizes | market | loadings | book | keys, up=1.5)))


def priced(runner):
    (study,) = [study.study for study in runner.run.studies if "indifference" in study.tables]
    return study.run(runner)


def test_each_strategy_leaves_the_insurer_as_well_off_as_without_the_book():
    runner = small_run({})
    outcome, paths, market = priced(runner), runner.paths("real_world"), runner.run.market
    prices, cash = PricesOfRisk.of(paths.definition), paths["cash"]
    projection = runner.run.books["book"].projector(Request(paths.definition, exposures=True))(paths)
    held = positions(projection.reserve, projection.exposures, market, paths) | {"equity": 0 * cash}
    paid = np.concatenate([0 * cash[:1], np.cumsum(projection.deflated(1 / cash), axis=0)])

    def result(stake):
        """From the reserve alone, with gains counted from the positions."""
        money = MeanVarianceHedger(market, prices, paths)(projection.reserve, paid + stake, held)
        growth = {asset: np.exp(market.returns(asset, paths).log_growth) for asset in prices.assets}
        gains = sum(money[asset][:-1] * (growth[asset] / cash[1:] - 1 / cash[:-1]) for asset in growth)
        return projection.reserve[0] + gains.sum(axis=0) - paid[-1], money

    left = outcome.find("book", "unhedgeable_variance").value
    assert_mean(result(0.0)[0] ** 2, left, tolerance=0.02 * left)
    for principle, without_book in (("variance", prices.density_variance / (4 * 0.05)), ("standard_deviation", 0.0)):
        wealth, money = result(outcome.find("book", "stake", principle=principle).value)
        wealth += outcome.find("book", "indifference_price", principle=principle).value - projection.reserve[0]
        squares, deviation = (wealth - wealth.mean()) ** 2, wealth.std()
        penalty = 0.05 * squares if principle == "variance" else 1.5 * (squares / deviation + deviation) / 2
        assert_mean(wealth - penalty, without_book, tolerance=0.02 * penalty.mean())
        for asset in prices.assets:
            today = outcome.find("book", "hedge", asset=asset, principle=principle)
            assert today.value == pytest.approx(money[asset][0, 0])


def test_without_risk_premiums_the_variance_left_is_the_intrinsic_risk():
    runner = small_run({"scenarios.paths": 50, "scenarios.rates.market_price_of_risk": 0.0, **stock(0.02, 0.19, 0, 0)})
    risk = hedge_books(list(runner.run.books.values()), runner.run.market, runner).find("book", "intrinsic_risk")
    assert priced(runner).find("book", "unhedgeable_variance").value == pytest.approx(risk.value) != 0
    assert str(priced(runner).find("total", "least_standard_deviation_loading").value) == "0.0"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"indifference.standard_deviation_loading": 7.8}, "above 7.82"),
        ({"indifference.horizon": 31}, "indifference.horizon"),
        ({"scenarios.real_world.years": 5}, "real_world.years"),
        ({"scenarios.mortality.market_price_of_risk": -0.1}, "twice"),
        ({"scenarios.bond_market.new_bonds.risk_neutral_probability_up": 0.3}, "twice"),
        ({"books.book.unsystematic_price_of_risk": -0.05}, "second one"),
    ],
)
def test_refusals(keys, words):
    (fault,) = faults_of(thesis_run(ENDOWMENT, {"indifference.variance_loading": 0.1} | keys))
    assert words in fault


@needs_shared
def test_the_thesis_s_market_has_the_stated_correlation_premium_and_deflator():
    keys = {"scenarios.bond_market": {}, "scenarios.years": 10, "scenarios.paths": 40_000}
    paths = paths_of(thesis_run(None, keys), "real_world")
    equity, expected = paths.economy.indices["equity"], reference("reserves-and-hedging", "stock-correlation")
    found = [-paths.economy.correlation.between("rates", "equity"), equity.volatility]
    assert found == pytest.approx([expected["recomputed"][key] for key in ("correlation", "volatility")], abs=1e-4)
    for year in (1, 10):
        error = reference("reserves-and-hedging", "deflator-martingale")["recomputed"][f"P{year}"][-1]
        ratio = paths["deflator"][year] / paths.economy.curve.discount(year)
        assert_mean(ratio, 1.0)
        assert_mean((ratio - 1) ** 2, 400_000 * error**2)
        assert_mean(paths["deflator"][year] * paths["equity"][year], 1.0)
