"""The models of reinvestment risk that `[reinvestment]` asks for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from esg.curves import Curve
from esg.definition import SetDefinition
from esg.numerics import Array
from pipeline.study import Study
from storage.faults import Faults, refuse, suggestion
from storage.settings import Settings
from valuation.book import Book, MatchedByBonds
from valuation.outcome import Outcome
from valuation.reinvestment.outcomes import by_year, continuous_outcome, tree_outcome
from valuation.reinvestment.settings import ReinvestmentSettings
from valuation.reinvestment.tree import Tree
from valuation.runner import Runner

if TYPE_CHECKING:
    from pipeline.inputs.run import Run
    from pipeline.session import Session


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
