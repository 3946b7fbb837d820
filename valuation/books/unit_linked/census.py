"""What is expected of a `unit-linked` book's policies until the next close."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from esg.numerics import Array
from valuation.census import SAME_TIME, Census
from valuation.products.portfolio import Portfolio


def with_lapses(census: Census, portfolio: Portfolio, years: float) -> Census:
    """At the rate that today's accounts bring."""
    columns = portfolio.columns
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


def expected_accounts(now: Portfolio, then: Portfolio, years: float, growth: float) -> Array:
    """Today's accounts if funds had grown by `growth` in the `years` since `then`. New policies keep theirs."""
    columns, length, periods = then.columns, 1 / then.periods_per_year, _periods(then, years)
    account = columns["account_value"] * growth ** (1 - periods * length / years)
    for period in range(periods):
        premium = columns["premium"] * length * (period + 1 < columns["premium_periods"])
        account = account * growth ** (length / years) * (1 - columns["fee"] * length)
        account = account + premium * (1 - columns["premium_charge"])
    rows = pd.Index(then.ids).get_indexer(pd.Index(now.ids))
    return np.where(rows >= 0, account[rows], now.columns["account_value"])


def _periods(portfolio: Portfolio, years: float) -> int:
    return int(years * portfolio.periods_per_year + SAME_TIME)
