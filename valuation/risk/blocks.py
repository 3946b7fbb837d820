"""What tail risk needs from each block of real-world paths."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from esg.numerics import Array
from esg.paths import Paths
from valuation.assets import Market
from valuation.book import Book, Request
from valuation.outcome import TOTAL, fan_sample
from valuation.regression.surface import Surface
from valuation.risk.company import BookOnPaths, Liability
from valuation.risk.contributions import DRIVER, driver_moves
from valuation.risk.strategies import Investment, Investor, KeptHoldings, Strategy
from valuation.runner import BlockWork, Keep, Tally


@dataclass(frozen=True)
class Projections:
    """The first strategy is the company's own. Tallies are keyed by a book, a strategy's number and a name."""

    books: Sequence[Book]
    surfaces: Mapping[str, Sequence[Surface]]
    backed: Sequence[str]
    market: Market
    request: Request
    strategies: Sequence[Strategy]
    dates: Sequence[int]
    by_book: bool

    @property
    def keep(self) -> Keep:
        return Keep(
            f"{TOTAL}/risk_along_paths",
            "result",
            ("reserve", "assets_needed"),
            "Real-world reserve, and the initial assets needed to be solvent at each date",
            last_date=self.request.definition.grid.steps,
        )

    def prepare(self) -> BlockWork:
        books = {
            book.name: BookOnPaths(
                book, self.surfaces.get(book.name, ()), self.market, self.request, book.name in self.backed
            )
            for book in self.books
        }
        return partial(self._block, books)

    def _block(self, books: Mapping[str, BookOnPaths], whole: Paths) -> Tally:
        paths = whole.until(self.request.definition.grid.steps)
        investor, year = Investor(self.market, paths), paths.grid.steps_per_year
        parts = {name: book(paths) for name, book in books.items()}
        company = Liability.total(list(parts.values()))
        tally: Tally = {}
        for number, strategy in enumerate(self.strategies):
            investment = strategy.invest(investor, company)
            need = self._record(tally, (TOTAL, number), company, investment, year)
            if number:
                continue
            tally |= {self.keep: {"reserve": company.reserve, "assets_needed": need}, "fan": fan_sample(paths, need)}
            tally["growth"] = investment.growth[self.dates]
            # Holdings cannot be shared out, so they count as a part of their own.
            shared = Investment(investment.growth) if isinstance(strategy, KeptHoldings) else investment
            for name, part in parts.items():
                self._record(tally, (name, 0), part, shared, year, measures=self.by_book)
        for name, part in {TOTAL: company, **parts}.items():
            tally[name, "today"] = np.array([part.reserve[0, :1], part.own_assets[0, :1]])
            if name in self.surfaces:
                tally[name, "outside"] = part.outside[[*self.dates, min(year, paths.grid.steps)]] > 0
        if year <= paths.grid.steps:
            tally |= {(DRIVER, driver): moves for driver, moves in driver_moves(paths, year).items()}
        return tally

    def _record(
        self,
        tally: Tally,
        key: tuple[str, int],
        liability: Liability,
        investment: Investment,
        year: int,
        measures: bool = True,
    ) -> Array:
        need: Array = liability.owed(investment.growth) - investment.gains + liability.own_assets[0]
        if measures:
            tally[*key, "terminal"] = need[self.dates]
            tally[*key, "barrier"] = np.maximum.accumulate(need, axis=0)[self.dates]
        if year < len(need):
            tally[*key, "one year"] = np.array([need[year], investment.growth[year]])
        return need
