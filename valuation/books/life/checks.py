"""Whether a portfolio can be projected as requested."""

from __future__ import annotations

import numpy as np

from storage.faults import Fault, Faults
from valuation.book import Request
from valuation.books.life.portfolio import Portfolio
from valuation.dates import check_ticks

_MOST_RANDOM_POLICIES = 1000
_MOST_RANDOM_LIVES = 1_000_000


def check_request(portfolio: Portfolio, request: Request) -> None:
    faults = Faults()
    with faults.collecting():
        months = np.ceil(portfolio.years * 12 - 1e-6)
        request.definition.economy.curve.require(months / 12, "the book's last payment falls")
    with faults.collecting():
        check_ticks(request.definition)
    if request.deaths == "random":
        counts = portfolio.policies["count"]
        cure = 'Set risk.deaths = "expected".'
        if len(counts) > _MOST_RANDOM_POLICIES or counts.sum() > _MOST_RANDOM_LIVES:
            limits = f"{_MOST_RANDOM_POLICIES:,} policies and {_MOST_RANDOM_LIVES:,} lives"
            faults.add(Fault(f"random deaths are for books of up to {limits}", cure))
        if (fractional := counts != np.round(counts)).any():
            problem = f"random deaths need whole counts, and policy {portfolio.ids[fractional][0]!r} has none"
            faults.add(Fault(problem, cure))
        paying = (portfolio.policies["premium"] > 0) & (portfolio.policies["term"] > 0)
        if portfolio.by_year["paid_up_force"].any() and paying.any():
            faults.add(Fault("random deaths do not go with paid_up.rate, as it shrinks every life's benefits", cure))
        if len(couples := portfolio.legs.couples):
            problem = f"random deaths are for single lives, and policy {portfolio.ids[couples[0]]!r} has two"
            faults.add(Fault(problem, cure))
    faults.raise_any()
