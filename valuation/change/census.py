"""Who is in a book, and what is expected of them until the next close."""

from __future__ import annotations

import pickle
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from esg.numerics import Array
from valuation.book import Book
from valuation.books.life.book import LifeBook
from valuation.books.life.indexed import LifeBenefits
from valuation.books.life.portfolio import Portfolio as LifePortfolio
from valuation.books.longevity.linked import MortalityLinkedBook
from valuation.books.longevity.multi_state import MultiStateBook
from valuation.books.longevity.survivor import SurvivorBook
from valuation.books.unit_linked.book import UnitLinkedBook
from valuation.books.with_profit.book import WithProfitBook
from valuation.books.with_profit.policies import in_policy_year
from valuation.indexation.book import IndexedBook
from valuation.products.book import SteppedBook
from valuation.products.portfolio import Portfolio as SteppedPortfolio

_TINY = 1e-6  # years


@dataclass(frozen=True, slots=True)
class Census:
    """By policy, in the order of the book's values."""

    ids: NDArray[Any]
    counts: Array
    staying: Array
    """The share of its lives that is expected to be in force at the period's end."""
    accounts: Array | None = None
    """The assets that come and go with the policy."""

    def rows_in(self, other: Census) -> NDArray[np.intp]:
        """Each policy's row in `other`, or -1."""
        return np.asarray(pd.Index(other.ids).get_indexer(pd.Index(self.ids)))


def census_of(book: Book, years: float) -> Census | None:
    """For a period of `years` from the book's date. None for a book without policies, such as a schedule."""
    match book:
        case LifeBook(portfolio=policies) | IndexedBook(benefits=LifeBenefits(portfolio=policies)):
            return _life(policies, years)
        case UnitLinkedBook():
            return _unit_linked(book.portfolio, years)
        case SteppedBook():
            return _stepped(book.portfolio, years)
        case WithProfitBook():
            return _with_profit(book, years)
        case MortalityLinkedBook():
            return Census(book.ids, book.counts, book.lives.survival([years])[0] * (book.terms > years + _TINY))
        case MultiStateBook():
            staying = book.tables[2].survival([years])[0] * (book.terms > years + _TINY)
            return Census(book.ids, book.start.sum(axis=1), staying)
        case SurvivorBook():
            return Census(book.ids, np.ones(len(book.ids)), np.asarray(book.terms > years + _TINY, np.float64))
    return None


def _life(portfolio: LifePortfolio, years: float) -> Census:
    policies, by_year = portfolio.policies, portfolio.by_year
    year = np.minimum(policies["elapsed"] + years / 2, by_year.shape[1] - 1).astype(np.int64)
    lapses = by_year["lapse_force"][policies["assumptions"], year] * np.minimum(policies["term"], years)
    staying = portfolio.lives.survival([years])[0] * np.exp(-lapses) * (policies["end"] > years + _TINY)
    return Census(portfolio.ids, policies["count"], staying)


def _stepped(portfolio: SteppedPortfolio, years: float) -> Census:
    staying = np.asarray(portfolio.periods > (years + _TINY) * portfolio.periods_per_year, np.float64)
    if portfolio.lives is not None:
        staying *= portfolio.lives.survival([years])[0]
    return Census(portfolio.ids, portfolio.columns.get("count", np.ones(len(portfolio))), staying)


def _unit_linked(portfolio: SteppedPortfolio, years: float) -> Census:
    census, columns = _stepped(portfolio, years), portfolio.columns
    rate, slope, lowest, highest = (
        portfolio.assumption(name, 1)[0]
        for name in ("lapse_rate", "moneyness_slope", "lowest_multiple", "highest_multiple")
    )
    account = columns["account_value"]
    guarantee = np.where(columns["maturity_guarantee"] > 0, columns["maturity_guarantee"], columns["death_guarantee"])
    moneyness = np.divide(account, guarantee, out=np.ones(len(account)), where=guarantee > 0)
    rate = np.minimum(rate * np.clip(1 + slope * (moneyness - 1), lowest, highest), 1.0)
    exposed = _periods(portfolio, years) / portfolio.periods_per_year
    return replace(census, staying=census.staying * (1 - rate) ** exposed, accounts=census.counts * account)


def _with_profit(book: WithProfitBook, years: float) -> Census:
    """Its payments all fall on year ends, so each year's exits are spread over that year."""
    portfolio = book.portfolio
    policies = portfolio.policies
    rate = in_policy_year(portfolio.behaviour.lapse_rate, policies["elapsed"])
    kept = (1 - rate) ** np.minimum(years, policies["term"] - 1) * np.clip(policies["term"] - years, 0, 1)
    return Census(portfolio.ids, policies["count"], kept * portfolio.lives.survival([years])[0])


def _periods(portfolio: SteppedPortfolio, years: float) -> int:
    return int(years * portfolio.periods_per_year + _TINY)


def holds_funds(book: Book) -> bool:
    return isinstance(book, UnitLinkedBook | WithProfitBook)


def before_markets(book: Book, earlier: Book, years: float, growth: float) -> Book:
    """`book` with the funds that `earlier` led one to expect, if assets grow by `growth` in `years`.

    The book itself comes back where that changes nothing.
    """
    if isinstance(book, WithProfitBook) and isinstance(earlier, WithProfitBook):
        same = pickle.dumps(book.holdings) == pickle.dumps(earlier.holdings)
        return book if same else replace(book, holdings=earlier.holdings)
    if not (isinstance(book, UnitLinkedBook) and isinstance(earlier, UnitLinkedBook) and years):
        return book
    then, now = earlier.portfolio, book.portfolio
    columns, length, periods = then.columns, 1 / then.periods_per_year, _periods(then, years)
    account = columns["account_value"] * growth ** (1 - periods * length / years)
    for period in range(periods):
        premium = columns["premium"] * length * (period + 1 < columns["premium_periods"])
        account = account * growth ** (length / years) * (1 - columns["fee"] * length)
        account = account + premium * (1 - columns["premium_charge"])
    rows = pd.Index(then.ids).get_indexer(pd.Index(now.ids))
    expected = np.where(rows >= 0, account[rows], now.columns["account_value"])
    return replace(book, portfolio=replace(now, columns={**now.columns, "account_value": expected}))
