"""The market's volatilities, which a calibrated set is compared with."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from pydantic import Field

from storage.settings import Settings


class SwaptionQuote(Settings):
    """At the money."""

    expiry: float
    tenor: float
    payments_per_year: int = 1
    volatility: float | None = None
    """Normal."""


class IndexQuote(Settings):
    expiry: float
    strike: float | None
    """As a share of today's price level. None is the forward."""
    volatility: float


class MarketQuotes(Settings):
    swaptions: tuple[SwaptionQuote, ...] = ()
    options: dict[str, tuple[IndexQuote, ...]] = Field(default_factory=dict)
    """By index."""


def market_volatility(
    quotes: Sequence[IndexQuote], forward: Callable[[float], float], expiry: float, strike: float
) -> float | None:
    """Linear in strike over forward, and then in total variance between expiries. None beyond the quotes."""
    moneyness, variances = strike / forward(expiry), {}
    for time in sorted({quote.expiry for quote in quotes}):
        level = forward(time)
        smile = sorted(((each.strike or level) / level, each.volatility) for each in quotes if each.expiry == time)
        if smile[0][0] - 1e-9 <= moneyness <= smile[-1][0] + 1e-9:
            variances[time] = time * float(np.interp(moneyness, *np.transpose(smile))) ** 2
    if not variances or not min(variances) - 1e-3 <= expiry <= max(variances) + 1e-3:
        return None
    return math.sqrt(np.interp(expiry, list(variances), list(variances.values())) / expiry)
