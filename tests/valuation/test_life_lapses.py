"""Random deaths with lapses, against the enumeration of all that can happen to one life."""

import numpy as np
import pytest

from tests.esg.markets import PRICES
from tests.support import CASE_II, assert_mean, faults_of, make_run
from tests.valuation.test_life_along_paths import MIXED, project

Q, LAPSES, RATE = 0.05, [0.3, 0.2, 0.1], 0.03
POLICY = {"age": 50, "elapsed": 0, "premium": 12, "death_benefit": 150, "endowment": 100, "surrender_value": 40}
KEYS = {
    "curve": {"flat": RATE},
    "scenarios.rates.volatility": 0,
    "life_tables.base": {"makeham": {"a": -np.log1p(-Q), "b": 0, "c": 1}},
    "books.life.lapse.rate": LAPSES,
}
ASSETS = {"assets.mix": {"cash": 1}, "risk.deaths": "random"}


def outcomes(term, period, boundary=np.inf):
    """The present value and the probability of each way in which the policy can end. It is paid up at `boundary`."""
    found, staying, paid, start, share = [], 1.0, 0.0, 0.0, 1.0
    for time in term - period * np.arange(np.ceil(term / period - 1e-9))[::-1]:
        price, dying = (1 + RATE) ** -time, 1 - (1 - Q) ** (time - start)
        found.append((paid + 150 * share * price, staying * dying))
        staying *= 1 - dying
        if time == term:
            return np.transpose([*found, (paid + 100 * share * price, staying)])
        lapsing = 1 - (1 - LAPSES[min(int((start + time) / 2), 2)]) ** (time - start)
        found.append((paid + 40 * share * price, staying * lapsing))
        share = time / term if start < boundary <= time else share
        staying, paid, start = staying * (1 - lapsing), paid - 12 * period * price * (time < boundary), time


def values(policy, keys):
    paths, projection = project(KEYS | keys, [POLICY | policy], deaths="random")
    return projection.deflated(paths["deflator"]).sum(axis=0) + paths["deflator"][-1] * projection.reserve[-1]


@pytest.mark.parametrize("boundary", [np.inf, 2])
def test_each_path_is_one_of_the_ways_in_which_a_policy_can_end(boundary):
    keys = {"scenarios.paths": 4000, "books.life.payments": "yearly"}
    if boundary == 2:
        keys |= {"books.life.contract_boundary": 2, "books.life.at_boundary": "paid-up"}
    found, (amounts, probabilities) = values({"term": 5}, keys), outcomes(5, 1, boundary)
    matches = np.abs(found - amounts[:, None]) < 1e-8
    assert (matches.sum(axis=0) == 1).all()
    for happened, probability in zip(matches, probabilities, strict=True):
        assert_mean(happened, probability)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("payments", "period", "term"), [("monthly", 1 / 12, 4.54), ("yearly", 1, 4.3), ("continuous", 1 / 360, 4)]
)
def test_the_variance_is_that_of_independent_lives(payments, period, term):
    found = values({"term": term, "count": 7}, {"scenarios.paths": 40_000, "books.life.payments": payments})
    amounts, probabilities = outcomes(term, period)
    mean = amounts @ probabilities
    assert_mean(found, 7 * mean)
    assert_mean((found - 7 * mean) ** 2, 7 * (amounts - mean) ** 2 @ probabilities)


@pytest.mark.slow
@pytest.mark.parametrize(("rates", "rows"), [(LAPSES, MIXED), ([0.2, 1.0], MIXED[:2])])
def test_payments_so_far_plus_reserve_stay_a_martingale(rates, rows):
    keys = {"scenarios.mortality": CASE_II, "scenarios.steps_per_year": 12, "scenarios.paths": 4000}
    keys |= {"books.life.lapse.rate": rates, "books.life.contract_boundary": 3.5, "books.life.at_boundary": "surrender"}
    policies = [row | {"count": 20, "elapsed": 0.3, "surrender_value": 200, "guarantee_term": 5} for row in rows]
    paths, projection = project(keys, policies, deaths="random")
    paid = np.cumsum(projection.deflated(paths["deflator"]), axis=0)
    for date in (1, 5, 17, 44, 60):
        assert_mean(paid[date - 1] + paths["deflator"][date] * projection.reserve[date], projection.reserve[0, 0])
    assert (projection.cash_flows["surrenders"].amount.sum(axis=0) > 0).all()


def test_those_who_lapse_leave_no_reserve_in_an_indexed_book():
    keys = {"scenarios.paths": 400, "scenarios.indices.prices": PRICES, "books.life.index": "prices"}
    policy = POLICY | {"term": 4, "annuity": 9, "annuity_term": 5}
    _, projection = project(KEYS | keys, [policy], deaths="random")
    paid = projection.cash_flows["surrenders"].amount.sum(axis=0)
    lapsed = paid > 20
    np.testing.assert_allclose(paid, 40 * lapsed, atol=1e-9)
    assert lapsed.any() and np.abs(projection.reserve[4, lapsed]).max() < 1e-9 < projection.reserve[4].max()


def test_random_deaths_are_refused_with_paid_up_conversions():
    run = make_run(KEYS | ASSETS | {"books.life.paid_up.rate": 0.05}, life=[POLICY | {"term": 5}])
    assert any("do not go with paid_up.rate" in fault for fault in faults_of(run))
