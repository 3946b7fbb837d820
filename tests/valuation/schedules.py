"""What the tests of `cash-flows` books share."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from esg.simulation import simulate
from pipeline.inputs.run_file import with_overrides
from tests.support import EQUITY, HULL_WHITE, checked
from valuation.reserves import value_book
from valuation.runner import Keep, merge

# Nijman and Koijen (2005).
YEARS = np.arange(1, 61)
PENSIONS = 64.70793477 * (60 - YEARS) / 59
LADDER = {"lower": 1.05, "upper": 1.36}
FUND = {"funding_ratio": 1.2, "mix": {"equity": 0.5, "bond_10y": 0.5}}


def affine_economy(rate=0.05, inflation=0.02):
    rates = {
        "model": "affine-inflation",
        "one_year_rate": rate,
        "real_rate": {"mean": 0.04, "persistence": 0.94, "volatility": 0.011, "kernel_loading": -19.84},
        "inflation": {"last_year": inflation, "mean": 0.02, "persistence": 0.9, "volatility": 0.008},
    }
    equity = {"model": "black-scholes", "volatility": 0.155, "risk_premium": 0.0420125}
    return {"scenarios.rates": rates, "scenarios.indices.equity": equity}


def fitted_economy():
    prices = {
        "model": "jarrow-yildirim",
        "inflation_swaps": {"maturities": [1, 100], "rates": [0.02, 0.02]},
        "volatility": 0.01,
        "real_rates": {"mean_reversion": 0.1, "volatility": 0.007},
    }
    wages = {"model": "wages", "over": "prices", "real_growth": 0.01, "volatility": 0.01}
    indices = {"equity": EQUITY, "prices": prices, "wages": wages}
    return {"curve": {"flat": 0.03}, "scenarios.rates": HULL_WHITE, "scenarios.indices": indices}


def schedule_run(economy, times=YEARS, amounts=PENSIONS, *, paths=64, years=60, steps=1, **book):
    """A run with one book, `book`."""
    pd.DataFrame({"time": times, "amount": amounts}).to_csv("payments.csv", index=False)
    run = {
        "valuation_date": "2025-12-31",
        "scenarios": {"paths": paths, "years": years, "steps_per_year": steps, "real_world": {"paths": 8}},
        "books": {"book": {"kind": "cash-flows", "file": "payments.csv", **book}},
    }
    return with_overrides(run, economy)


@dataclass
class InMemory:
    """A runner with one block for each set."""

    definitions: dict

    def definition(self, measure="risk_neutral"):
        return self.definitions[measure]

    def tally(self, title, prepare, measure="risk_neutral", keep=()):
        definition = self.definitions[measure]
        tally = prepare()(simulate(definition, range(definition.paths)))
        return merge([{key: value for key, value in tally.items() if not isinstance(key, Keep)}])


def outcome_of(run):
    loaded = checked(run)
    return value_book(loaded.books["book"], InMemory(loaded.scenarios.definitions))


def figures_of(run):
    """A function that finds a figure of the book by its name and labels."""
    outcome = outcome_of(run)
    return lambda figure="reserve", **labels: outcome.find("book", figure, **labels)


def book_and_paths(run, measure="risk_neutral"):
    loaded = checked(run)
    definitions = loaded.scenarios.definitions
    book = loaded.books["book"].suited_to(definitions["risk_neutral"])
    return book, simulate(definitions[measure], range(definitions[measure].paths))
