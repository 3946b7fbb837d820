"""What the last close expected of the time since: forward rates come true, and payments are made as projected."""

from __future__ import annotations

import math

import numpy as np

from esg.curves import Curve
from esg.curves.basic import Tabulated
from esg.definition import SetDefinition
from esg.grid import Grid
from esg.paths import forward_path
from valuation.book import Book, Request
from valuation.books.cash_flows.long_payments import LongPayments
from valuation.books.with_profit.book import WithProfitBook

_LONGEST = 250  # years
_TINY = 1e-6


def growth_over(curve: Curve, years: float) -> float:
    """Of money invested for `years` at the curve's rate."""
    return 1 / float(curve.discount(np.array(years)))


def forward_curve(curve: Curve, years: float) -> Curve:
    """The curve that `curve` implies for `years` from now. It reaches as far as `curve` does."""
    if not years:
        return curve
    maturities = np.arange(1, int((min(curve.reach, _LONGEST) - years) * 12) + 1) / 12
    prices = curve.discount(maturities + years) * growth_over(curve, years)
    return Tabulated(maturities=tuple(maturities.tolist()), prices=tuple(prices.tolist()), extrapolate=True)


def expected_outgo(book: Book, definition: SetDefinition, years: float) -> float:
    """The value at the book's date of its net outgo in the next `years`, on the forward path."""
    if isinstance(book, LongPayments):
        due = book.schedule.times <= years + _TINY
        return float(book.schedule.amounts[due] @ definition.economy.curve.discount(book.schedule.times[due]))
    # A with-profit book moves every payment to a year end, whereas its policies pay all through the year.
    months = 12 if isinstance(book, WithProfitBook) else 1
    path = forward_path(definition, Grid(months * math.ceil(years * 12 / months - _TINY), 12))
    projection = book.suited_to(definition).projector(Request(path.definition))(path)
    paid = np.append(0.0, projection.deflated(path["deflator"])[:, 0].cumsum())
    return float(np.interp(years, path.grid.times[::months], paid[::months]))
