"""The market and the contracts of Dahl (2005), chapter 8, valued in memory."""

import math
from dataclasses import dataclass

import pandas as pd

from esg.simulation import simulate
from tests.support import CASE_II, make_run
from valuation.runner import Keep

NEW_BONDS = {"up": 1.05, "down": 0.99, "probability_up": 0.5}
ENDOWMENT = {"age": 30, "count": 1000, "term": 30, "endowment": 1}
ANNUITY = {"age": 30, "count": 1000, "term": 30, "premium": 0.1, "death_benefit": 2, "annuity": 1, "annuity_term": 30}


def stock(on_rates=0.02, own=0.19, rates_price=0.3125, own_price=-0.2):
    """The thesis gives loadings on independent shocks."""
    volatility = math.hypot(on_rates, own)
    index = {
        "model": "black-scholes",
        "volatility": volatility,
        "risk_premium": on_rates * rates_price - own * own_price,
    }
    return {"scenarios.indices.equity": index, "scenarios.correlations.rates.equity": -on_rates / volatility}


def thesis_run(policy=None, overrides=None, **new_bonds):
    """`policy` is a row of a life book, or of a unit-linked one if it has a fund."""
    keys = {
        "scenarios.years": 30,
        "scenarios.mortality": CASE_II,
        "scenarios.bond_market": {"longest": 20, "issue_every": 2, "new_bonds": NEW_BONDS | new_bonds},
        **stock(),
    }
    if policy is None:
        return make_run(keys | (overrides or {}))
    if "fund" not in policy:
        return make_run(keys | {"books.book.payments": "continuous"} | (overrides or {}), book=[policy])
    pd.DataFrame([{"policy_id": 1, "life_table": "base", **policy}]).to_csv("savings.csv", index=False)
    keys["books.book"] = {"kind": "unit-linked", "policies": "savings.csv", "death_benefit": "none"}
    return make_run(keys | (overrides or {}))


@dataclass
class InMemory:
    """A runner with one block and no store."""

    run: object

    def definition(self, measure="risk_neutral"):
        return self.run.scenarios.definitions[measure]

    def paths(self, measure="risk_neutral"):
        return simulate(self.definition(measure), range(self.definition(measure).paths))

    def tally(self, title, prepare, measure="risk_neutral", keep=()):
        return {key: value for key, value in prepare()(self.paths(measure)).items() if not isinstance(key, Keep)}
