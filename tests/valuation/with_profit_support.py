"""Small with-profit runs, valued in memory."""

from pathlib import Path

import pandas as pd

from esg.simulation import simulate
from pipeline.inputs.run_file import with_overrides
from tests.support import checked, make_run
from valuation.reserves import value_book
from valuation.runner import Scenarios, merge

POLICY = {"life_table": "base", "age": 50, "term": 5, "elapsed": 3, "count": 1, "premium_type": "single"}
POLICY |= {"sum_insured": 100, "initial_sum_insured": 100, "technical_rate": 0.02, "participation": 0.85}


def table(name, rows):
    pd.DataFrame(rows).to_csv(Path(name), index=False)
    return name


def fund_run(policies=({},), bonds=(), overrides=None, **keys):
    """A run with the book `fund`. `keys` are the book's, and each policy's changes POLICY."""
    rows = [{"policy_id": number, **POLICY, **row} for number, row in enumerate(policies, 1)]
    book = with_overrides({"kind": "with-profit", "policies": table("policies.csv", rows), "fund": {}}, keys)
    if len(bonds):
        book["fund"]["bonds"] = table("bonds.csv", bonds)
    return with_overrides(make_run({"books.fund": book}), overrides or {})


class InMemory:
    def __init__(self, definitions):
        self.paths = {measure: simulate(set_, range(set_.paths)) for measure, set_ in definitions.items()}

    def definition(self, measure="risk_neutral"):
        return self.paths[measure].definition

    def tally(self, title, prepare, measure="risk_neutral", keep=()):
        return merge([prepare()(self.paths[measure])])

    def each(self, title, jobs):
        return [job(Scenarios(self.definition(), 1, lambda _: self.paths["risk_neutral"])) for job in jobs]


def loaded(run):
    """The book, and a runner on its risk-neutral set."""
    run = checked(run)
    return run.books["fund"], InMemory({"risk_neutral": run.scenarios.definitions["risk_neutral"]})


class Valued:
    def __init__(self, book, runner):
        self.outcome = value_book(book, runner)

    @classmethod
    def of(cls, run):
        return cls(*loaded(run))

    def figure(self, name, **labels):
        return self.outcome.find("fund", name, **labels)

    def __call__(self, name, **labels):
        return self.figure(name, **labels).value

    @property
    def passed(self):
        (gate,) = self.outcome.gates
        return gate.passed
