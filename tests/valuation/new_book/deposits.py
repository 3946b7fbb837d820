"""A kind of book in one module: a deposit that repays a fixed amount and some units of the equity index."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from valuation.book import BOOKS, Book, BookSettings, Exposures, Payments, Projection
from valuation.stress import BookOptions, Detail, Revaluation, Traits, Values, forward_flows


@BOOKS.register
class DepositSettings(BookSettings):
    kind: Literal["deposit"] = "deposit"
    amount: float
    units: float
    term: int

    def build(self, name, sources):
        return Deposit(name, self)


@dataclass(frozen=True)
class Deposit(Book):
    name: str
    terms: DepositSettings

    has_closed_form = True
    hedge_indices = ("equity",)

    def check(self, request):
        request.definition.economy.curve.require(self.terms.term, "the deposit is repaid")

    def projector(self, request):
        return partial(project, self.terms)

    def revaluation(self, definition, options):
        return DepositRevaluation(self, options)


def project(terms, paths):
    left = terms.term - paths.grid.times
    tenors, running, due = np.maximum(left, 0), (left > 1e-9)[:, None], (abs(left) < 1e-9)[:, None]
    bond, shares = terms.amount * paths.zero_price(tenors), terms.units * paths["equity"]
    rates = [running * bond * slope for slope in paths.sensitivities(tenors)]
    repaid = Payments((due * (bond + shares))[1:])
    return Projection({"repayments": repaid}, running * (bond + shares), Exposures(rates, {"equity": running * shares}))


@dataclass(frozen=True)
class DepositRevaluation(Revaluation):
    book: Deposit
    options: BookOptions

    traits = Traits(frozenset({"rates"}), indices=("equity",))

    def value(self, stress, scenarios, chosen=None, depth="total"):
        terms, definition = self.book.terms, scenarios.rebased(stress.curve).definition
        bond = terms.amount * float(definition.economy.curve.discount(terms.term))
        value = np.array([bond + terms.units * (1 + stress.prices.get("equity", 0))])
        return Values(value, value, detail=Detail(forward_flows(self.book, definition, terms.term)))
