"""Reinvestment risk: the reserves that go with `bond_market.new_bonds`, and the models of `[reinvestment]`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from esg.curves import Curve
from esg.definition import SetDefinition
from esg.numerics import Array
from pipeline.inputs.bond_market import BondMarketSettings
from pipeline.study import Study
from storage.faults import Fault, Faults, refuse, suggestion
from storage.settings import Number, Settings
from valuation.assets import beyond_longest_bond
from valuation.book import Book, MatchedByBonds
from valuation.outcome import Outcome
from valuation.reinvestment.continuous import ContinuousModel
from valuation.reinvestment.outcomes import by_year, continuous_outcome, tree_outcome
from valuation.reinvestment.principles import reserves_by_principle
from valuation.reinvestment.tree import HoLee, Tree, TwoBonds
from valuation.runner import Runner

if TYPE_CHECKING:
    from pipeline.inputs.run import Run
    from pipeline.session import Session


@dataclass(frozen=True)
class ReservePrinciples(Study):
    tables: ClassVar[Mapping[str, type[Settings]]] = {}
    stage = "reserves"

    @classmethod
    def read(cls, settings: Mapping[str, Any], run: Run) -> Self | None:
        economy, bonds, faults = run.scenarios.definitions["risk_neutral"].economy, run.market.bonds, Faults()
        model, prices = economy.new_bonds, bonds.new_bonds if isinstance(bonds, BondMarketSettings) else None
        if model is None:
            if prices and bonds.longest_term:
                problem = "the set has no random prices for new bonds"
                raise refuse(problem, "Describe a set that has, or remove this.", key="scenarios.bond_market.new_bonds")
            return None
        issues, given = model.curve, replace(economy, curve=model.curve.base)
        if (bonds.longest_term, bonds.issue_every) != (issues.longest, issues.issue_every) or (
            prices and given.with_new_bonds(prices, issues.longest, issues.issue_every).new_bonds != model
        ):
            cure = f"Give longest = {issues.longest:g} and issue_every = {issues.issue_every:g}, and nothing else."
            faults.add(Fault("the stored set has another bond market", cure, key="scenarios.bond_market"))
        for name, book in run.books.items():
            if book.has_closed_form and not isinstance(book, MatchedByBonds):
                problem = "this book's closed form does not allow for random prices of new bonds"
                faults.add(Fault(problem, "Value it without scenarios.bond_market.new_bonds.", key=f"books.{name}"))
        faults.raise_any()
        return cls() if run.books else None

    def run(self, session: Session) -> None:
        calculation, keys = partial(reserves_by_principle, list(session.run.books.values())), session.run.book_keys
        session.outcome.extend(
            session.compute("reserves by principle", list(keys.values()), self.measures, calculation)
        )
        maturities = np.array([holding.maturity for holding in session.run.holdings if not holding.currency])
        definition = session.run.scenarios.definitions["risk_neutral"]
        session.outcome.notes += beyond_longest_bond("[assets]", maturities, definition)


class Payment(Settings):
    time: Number = Field(gt=0, le=150)
    """Years from today."""
    amount: Number = Field(gt=-1e15, lt=1e15)
    """Money; outgo is positive."""


class ReinvestmentSettings(Settings):
    """Fixed payments, valued in models of their own and not on the scenario set."""

    book: str | None = None
    """The `life` or `cash-flows` book whose expected payments are valued."""
    payments: tuple[Payment, ...] | None = Field(default=None, min_length=1)
    """Fixed payments, in place of a book."""
    tree: Annotated[TwoBonds | HoLee, Field(discriminator="model")] | None = None
    """A tree in yearly steps, which gives the range of arbitrage-free values."""
    continuous: ContinuousModel | None = None
    """A model in continuous time, which shows what a level forward rate leaves out."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.book is None) == (self.payments is None):
            raise ValueError("the payments must come from one source. Give either book or payments.")
        if self.tree is None and self.continuous is None:
            raise ValueError("no model is given. Add [reinvestment.tree] or [reinvestment.continuous].")
        return self


@dataclass(frozen=True)
class ReinvestmentModels(Study):
    tables: ClassVar[Mapping[str, type[Settings]]] = {"reinvestment": ReinvestmentSettings}
    stage = "hedges"

    settings: ReinvestmentSettings
    book: Book | None

    @classmethod
    def read(cls, settings: Mapping[str, Any], run: Run) -> Self | None:
        own: ReinvestmentSettings | None = settings.get("reinvestment")
        if own is None:
            return None
        named, book = run.settings.get("books", {}), run.books.get(own.book or "")
        if own.book is not None and own.book not in named:
            raise refuse("there is no such book", suggestion(own.book, named), key="reinvestment.book")
        if book and not (isinstance(book, MatchedByBonds) and book.has_fixed_payments):
            cure = "Name a life or cash-flows book without an index."
            raise refuse("these models are for payments that do not depend on markets", cure, key="reinvestment.book")
        if own.book is not None and (book is None or run.files.faults):
            return None
        study, definition, faults = cls(own, book), run.scenarios.definitions["risk_neutral"], Faults()
        last = float(study._payments(definition)[0].max(initial=0.0))
        if not last:
            raise refuse("this book has no payments", key="reinvestment.book")
        if own.tree:
            with faults.collecting("reinvestment.tree"):
                Tree(own.tree, max(math.ceil(last - 1e-9), 1))
        if own.continuous:
            with faults.collecting("reinvestment.continuous"):
                own.continuous.require(last)
            with faults.collecting("reinvestment.continuous.longest"):
                _given_curve(definition).require(own.continuous.longest, "the longest bond matures")
        faults.raise_any()
        return study

    def _payments(self, definition: SetDefinition) -> tuple[Array, Array]:
        if self.book:
            assert isinstance(self.book, MatchedByBonds)
            return self.book.bonds_today(definition)
        payments = self.settings.payments or ()
        return np.array([payment.time for payment in payments]), np.array([payment.amount for payment in payments])

    def _value(self, runner: Runner) -> Outcome:
        settings, definition, outcome = self.settings, runner.definition(), Outcome()
        name, (times, amounts) = settings.book or "payments", self._payments(definition)
        if settings.tree:
            payments = by_year(times, amounts)
            outcome.extend(tree_outcome(name, Tree(settings.tree, len(payments) - 1), payments))
        if settings.continuous:
            outcome.extend(continuous_outcome(name, settings.continuous, _given_curve(definition), times, amounts))
        return outcome

    def run(self, session: Session) -> None:
        inputs = [session.run.book_keys.get(self.settings.book or ""), session.run.key("reinvestment")]
        session.outcome.extend(session.compute("reinvestment models", inputs, self.measures, self._value))


def _given_curve(definition: SetDefinition) -> Curve:
    economy = definition.economy
    return economy.new_bonds.curve.base if economy.new_bonds else economy.curve
