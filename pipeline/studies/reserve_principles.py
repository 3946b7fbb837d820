"""The reserves by other principles that go with `scenarios.bond_market.new_bonds`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from pipeline.inputs.bond_market import BondMarketSettings
from pipeline.study import Study
from storage.faults import Fault, Faults, refuse
from storage.settings import Settings
from valuation.assets import beyond_longest_bond
from valuation.book import MatchedByBonds
from valuation.reinvestment.principles import reserves_by_principle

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
