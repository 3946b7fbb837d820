"""A segregated fund's accounts along some paths, and the rules by which it is managed.

After each year end, book value = statutory reserve + smoothing reserve + gains on sales not yet declared.
"""

from __future__ import annotations

import numpy as np

from esg.numerics import Array
from esg.numerics.sums import running_sum
from valuation.books.with_profit.holdings import Bonds, BondSchedule, Holdings
from valuation.books.with_profit.market import Market
from valuation.books.with_profit.settings import FundSettings


def ratio(part: Array, whole: Array) -> Array:
    """0 where the whole is not positive."""
    return np.asarray(np.divide(part, whole, out=np.zeros(np.broadcast(part, whole).shape), where=whole > 0))


class BondAccount:
    """Rows are today's lots, held as shares of the lot, and then par bonds bought later, held as face by maturity."""

    def __init__(self, bonds: Bonds, schedule: BondSchedule, market: Market, last_purchase: int) -> None:
        self._schedule, self._market, self._lots = schedule, market, len(bonds.face)
        self._due = np.arange(1, last_purchase + 1)
        self._coupons = np.zeros((last_purchase, market.count))
        self._by_rating = {rating: np.flatnonzero(bonds.rating == rating) for rating in sorted(set(bonds.rating))}
        self._survival = {rating: market.credit_survival(rating) for rating in self._by_rating if rating}
        self._shortest_first = np.argsort(np.append(bonds.months, 12 * self._due), kind="stable")
        self.held = np.zeros((self._lots + last_purchase, market.count))
        self.held[: self._lots] = 1.0
        self._revalue(0)

    def _revalue(self, year: int) -> None:
        schedule, lots = self._schedule, self._lots
        self.price = np.zeros(self.held.shape)
        self.book_price = np.append(schedule.book_values[year], self._due > year)[:, None]
        # Payments within the coming year are worth this now, and are placed until its end at today's rates.
        self._early = np.zeros((lots, self._market.count))
        for rating, rows in self._by_rating.items():
            dates = np.flatnonzero((schedule.months > 12 * year) & schedule.payments[rows].any(axis=0))
            if len(dates):
                rows = rows[self.book_price[rows, 0] > 0]
                payments, tenors = schedule.payments[np.ix_(rows, dates)], schedule.months[dates] / 12 - year
                prices = self._market.prices(tenors, year, rating)
                self.price[rows] = payments @ prices
                self._early[rows] = payments[:, tenors < 1] @ prices[tenors < 1]
        if len(live := np.flatnonzero(self.held[lots + year :].any(axis=1))):
            prices = self._market.prices(np.arange(1, live[-1] + 2), year)
            later = slice(year, year + len(prices))
            self.price[lots:][later] = prices + self._coupons[later] * np.cumsum(prices, axis=0)

    def accrue(self, year: int, growth: Array) -> Array:
        """Move to the end of `year`, and return the coupons and redemptions."""
        lots, bought = self.held[: self._lots], self.held[self._lots + year - 1 :]
        income = (lots * self._early).sum(axis=0) * growth
        for rating, survival in self._survival.items():
            lots[self._by_rating[rating]] *= ratio(survival[year], survival[year - 1])
        income += self._schedule.payments[:, self._schedule.months == 12 * year].sum(axis=1) @ lots
        income += (bought * self._coupons[year - 1 :]).sum(axis=0) + bought[:1].sum(axis=0)
        self._revalue(year)
        return np.asarray(income)

    def buy(self, amount: Array, year: int, maturity: int) -> None:
        row = self._lots + maturity - 1
        coupons = self.held[row] * self._coupons[maturity - 1] + amount * self._market.par_rate(maturity - year, year)
        value = self.held[row] * self.price[row] + amount
        self.held[row] += amount
        self._coupons[maturity - 1], self.price[row] = ratio(coupons, self.held[row]), ratio(value, self.held[row])

    def sell(self, amount: Array | float, by_book: bool = False) -> tuple[Array, Array]:
        """Raise up to `amount`, shortest first. Returns the market and book values that were sold."""
        order = self._shortest_first
        order = order[self.book_price[order, 0] > 0]  # not yet matured
        sizes = self.held[order] * (self.book_price if by_book else self.price)[order]
        sold = np.zeros(self.held.shape)
        sold[order] = ratio(np.clip(amount - running_sum(sizes)[:-1], 0, sizes), sizes)
        sold *= self.held
        self.held -= sold
        return np.einsum("lp,lp->p", sold, self.price), np.einsum("lp,l->p", sold, self.book_price[:, 0])

    def market_value(self) -> Array:
        return np.asarray(np.einsum("lp,lp->p", self.held, self.price))

    def book_value(self) -> Array:
        return np.asarray(np.einsum("lp,l->p", self.held, self.book_price[:, 0]))

    def running_income(self) -> Array:
        """A year's interest on the book values."""
        books = self.held * self.book_price
        on_lots = np.expm1(self._schedule.yields) @ books[: self._lots]
        return np.asarray(on_lots + (books[self._lots :] * self._coupons).sum(axis=0))


class Fund:
    def __init__(
        self,
        holdings: Holdings,
        bonds: BondAccount,
        rules: FundSettings,
        market: Market,
        reserve: float,
        smoothing: float,
    ) -> None:
        """Dedicate holdings with a book value of `reserve` + `smoothing`. The rest, or the lack, is free surplus."""
        self._rules, self._market, self.bonds = rules, market, bonds
        self._to_shareholder = rules.gains.on_sales == "shareholder"
        self._classes = list(holdings.positions)
        positions, ones = holdings.positions.values(), np.ones(market.count)
        self._levels = [market.level(held.index) for held in positions]
        self.index_values = np.outer([held.market_value for held in positions], ones)
        self._index_books = np.outer([held.book_value for held in positions], ones)
        self.cash, self.smoothing = holdings.cash * ones, smoothing * ones
        self._owed = 0 * ones  # gains on sales that belong to the shareholder

        whole, needed = self.market_value(), reserve + smoothing
        share = 1.0 if needed > holdings.book_value else needed / holdings.book_value if needed else 0.0
        for values in (bonds.held, self.index_values, self._index_books, self.cash):
            values *= share
        self.cash += needed - share * holdings.book_value
        self.free_surplus = whole - self.market_value()
        if rules.strategy == "roll-over":
            self._sell_all()
            self.cash += self._owed  # they stay in the fund until the first year end

    def market_value(self) -> Array:
        return np.asarray(self.bonds.market_value() + self.index_values.sum(axis=0) + self.cash)

    def book_value(self) -> Array:
        return np.asarray(self.bonds.book_value() + self._index_books.sum(axis=0) + self.cash)

    def book_yield(self, year: int) -> Array:
        """The interest of the coming year over the book value."""
        return ratio(self.bonds.running_income() + self.cash * self._market.zero_rate(1, year), self.book_value())

    def accrue(self, year: int) -> None:
        growth = 1 / self._market.prices(1.0, year - 1)[0]
        self.cash = self.cash * growth + self.bonds.accrue(year, growth)
        for value, level in zip(self.index_values, self._levels, strict=True):
            value *= ratio(level[year], level[year - 1])

    def declare(self, reserve: Array, final: bool) -> Array:
        """Take gains and losses, smooth, and return the year's book return on its opening `reserve`."""
        gains, values, books = self._rules.gains, self.index_values, self._index_books
        if gains.impairment is not None:
            np.copyto(books, values, where=values < (1 - gains.impairment) * books)
        books += gains.realise * np.maximum(values - books, 0)
        income = self.book_value() - reserve - self.smoothing - self._owed
        self._owed = np.zeros_like(income)
        if gains.target_return is not None:
            for value, book in zip(values, books, strict=True):
                taken = np.maximum(np.minimum(gains.target_return * reserve - income, value - book), 0)
                book += taken
                income += taken
        if smoothing := self._rules.smoothing:
            excess = income - smoothing.target_return * reserve
            wanted = self.smoothing + np.where(excess > 0, smoothing.share * excess, excess)
            kept = np.clip(wanted, 0, 0 if final else smoothing.limit * np.maximum(reserve, 0))
            income, self.smoothing = income + self.smoothing - kept, kept
        return ratio(income, reserve)

    def buy_bonds(self, amount: Array, year: int, maturity: int) -> None:
        self.bonds.buy(amount, year, maturity)
        self.cash -= amount

    def settle(self, year: int, last: int, opening: Array, closing: Array) -> Array:
        """Pay out the profit over the `closing` reserve, and trade. Returns all that the shareholder receives."""
        profit = self.book_value() - closing - self.smoothing
        self.cash -= profit
        if year == last:
            self._sell_all()
            profit, self.cash = profit + self.cash, np.zeros_like(profit)
        elif self._rules.mix is None:
            self._run_off(opening, closing)
        else:
            self._rebalance(year, min(year + self._rules.bond_term, last))
        profit, self._owed = profit + self._owed, np.zeros_like(profit)
        return np.asarray(profit)

    def _run_off(self, opening: Array, closing: Array) -> None:
        self._sell_indices(np.clip(ratio(opening - closing, opening), 0, 1))
        if (self.cash < 0).any():
            self._receive(*self.bonds.sell(-self.cash, self._to_shareholder))
            sizes = self._index_books if self._to_shareholder else self.index_values
            self._sell_indices(np.clip(ratio(-self.cash, sizes.sum(axis=0)), 0, 1))

    def _rebalance(self, year: int, maturity: int) -> None:
        mix, total = self._rules.mix or {}, np.maximum(self.market_value(), 0)
        lack = np.outer([mix.get(name, 0.0) for name in self._classes], total) - self.index_values
        self._sell_indices(ratio(np.maximum(-lack, 0), self.index_values))
        bought = np.maximum(lack, 0)
        self.index_values += bought
        self._index_books += bought
        self.cash -= bought.sum(axis=0)
        lack = mix.get("bonds", 0.0) * total - self.bonds.market_value()
        self._receive(*self.bonds.sell(-lack))
        self.buy_bonds(np.maximum(lack, 0), year, maturity)

    def _sell_all(self) -> None:
        self._sell_indices(np.ones(1))
        self._receive(self.bonds.market_value(), self.bonds.book_value())
        self.bonds.held[:] = 0.0

    def _sell_indices(self, share: Array) -> None:
        self._receive((share * self.index_values).sum(axis=0), (share * self._index_books).sum(axis=0))
        self.index_values *= 1 - share
        self._index_books *= 1 - share

    def _receive(self, proceeds: Array, book_value: Array) -> None:
        if self._to_shareholder:
            self.cash += book_value
            self._owed += proceeds - book_value
        else:
            self.cash += proceeds
