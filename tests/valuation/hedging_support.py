"""Dahl's contracts (2005, Table 8.5.1) as runs with `[hedging]`."""

import math

import thiele
from tests.support import CASE_II, make_run
from tests.unit_linked_support import book_run

THESIS = {
    "scenarios.years": 30,
    "scenarios.mortality": CASE_II,
    "scenarios.bond_market": {
        "longest": 20,
        "issue_every": 2,
        "new_bonds": {"up": 1.05, "down": 0.99, "probability_up": 0.5},
    },
}
ENDOWMENT = {"age": 30, "count": 1000, "term": 30, "endowment": 1}


def life_run(policy, overrides):
    return make_run({"books.lives.payments": "continuous", **overrides}, lives=[policy])


def guarantee_run(overrides):
    """Survivors get the larger of the index and 2.5 after 30 years."""
    volatility = math.hypot(0.02, 0.19)
    market = {
        "scenarios.indices.equity": {"model": "black-scholes", "volatility": volatility, "risk_premium": 0.04425},
        "scenarios.correlations": {"rates": {"equity": -0.02 / volatility}},
    }
    policy = {"life_table": "base", "age": 30, "count": 1000, "term": 30, "fund": "equity", "account_value": 1}
    book = {"kind": "unit-linked", "death_benefit": "none"}
    return book_run([policy | {"maturity_guarantee": 2.5}], book, THESIS | market | overrides)


def hedged(run):
    return thiele.value(run, only="hedges")


def variance(results, frequency, strategy="regression", book="total", **labels):
    return results.figure("hedge_cost_variance", book, strategy=strategy, rebalancing_per_year=frequency, **labels)
