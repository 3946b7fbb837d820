"""Implied volatilities of options repriced from the paths, against the model's formula."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from esg.calibration.equity_options import Expiry, implied_deviation, out_of_the_money
from esg.definition import SetDefinition
from esg.economy import Economy
from esg.models.equity import Equity
from esg.models.heston import Heston
from esg.models.imported import ImportedIndex
from esg.numerics import Array
from esg.paths import Paths
from esg.sampling import Moments
from esg.validation.comparison import Comparison, standard_errors_allowed
from esg.validation.market import IndexQuote, MarketQuotes, market_volatility
from storage.faults import refuse

Options: TypeAlias = Mapping[tuple[str, float], Sequence[float]]
"""Strikes, as shares of today's price level, by index and expiry."""

_SCHEME = 0.001  # of volatility: what Heston's monthly steps may cost
_APPROXIMATION = 0.005  # and what a formula may, where it is not exact
_LEAST_EXERCISED = 30  # with fewer paths in the money, the sample's error means little
_EXPIRIES = (1.0, 2.0, 5.0, 10.0, 20.0)
_MOST_QUOTED = 9  # expiries or strikes that a heat map takes from the quotes


def _forward(economy: Economy, index: str, expiry: float) -> float:
    model = economy.indices[index]
    dividends = (model.dividend_yield or 0.0) if isinstance(model, Equity) else 0.0
    return math.exp(-dividends * expiry) / float(economy.curve.discount(expiry))


def _quoted_strikes(quotes: Sequence[IndexQuote]) -> list[float]:
    """If there are a few, and each is a share of today's level."""
    strikes = {quote.strike for quote in quotes}
    return [] if None in strikes or len(strikes) > _MOST_QUOTED else sorted(filter(None, strikes))


def standard_options(definition: SetDefinition, market: MarketQuotes | None = None) -> Options:
    """For each equity index: the usual expiries and strikes near the forward, or the quoted ones if they are few."""
    economy, grid, options = definition.economy, definition.grid, {}
    for index, model in economy.indices.items():
        if isinstance(model, Equity) or (isinstance(model, ImportedIndex) and model.traded):
            quotes = market.options.get(index, ()) if market else ()
            quoted = {steps / grid.steps_per_year for quote in quotes if (steps := grid.steps_in(quote.expiry))}
            for expiry in sorted({*_EXPIRIES, *(quoted if len(quoted) <= _MOST_QUOTED else ())}):
                if expiry <= grid.years:
                    near = [share * _forward(economy, index, expiry) for share in (0.8, 0.9, 1.0, 1.1, 1.2)]
                    options[index, expiry] = _quoted_strikes(quotes) or near
    return options


def tally(paths: Paths, options: Options) -> dict[tuple[str, str, float], Moments]:
    """One block's share. Prices are those of `out_of_the_money`."""
    moments = {}
    for (index, expiry), strikes in options.items():
        date = paths.grid.steps_in(expiry)
        if not date or date > paths.grid.steps:
            raise refuse(f"an expiry of {expiry:g} years is not one of the set's dates")
        discount = paths.economy.curve.discount(expiry)
        moneyness = np.array(strikes)[:, None] / _forward(paths.economy, index, expiry)
        gains = np.where(np.log(moneyness) > 0, 1.0, -1.0) * (paths[index][date] * discount - moneyness)
        moments["option", index, expiry] = paths.moments(np.maximum(gains, 0.0) * paths["deflator"][date] / discount)
        moments["exercised", index, expiry] = Moments.of((gains > 0).astype(np.float64))
    return moments


def _implied(log_moneyness: Array, prices: Array, expiry: float) -> Array:
    return implied_deviation(log_moneyness, prices) / math.sqrt(expiry)


def option_tests(
    definition: SetDefinition, options: Options, moments: Mapping[Any, Any], market: MarketQuotes | None = None
) -> list[Comparison]:
    """`moments` is the sum of `tally` over the blocks. Options that too few paths exercise are not judged."""
    economy, count, tests = definition.economy, sum(map(len, options.values())), []
    for (index, expiry), strikes in options.items():
        model, price = economy.indices[index], moments["option", index, expiry]
        forward, quotes = partial(_forward, economy, index), market.options.get(index, ()) if market else ()
        log_moneyness = np.log(np.array(strikes) / forward(expiry))
        realised = _implied(log_moneyness, price.mean, expiry)
        error = _implied(log_moneyness, price.mean + price.standard_error, expiry) - realised
        exercised = moments["exercised", index, expiry].mean * definition.paths
        target = bands = np.full(len(strikes), np.nan)
        if isinstance(model, Equity):
            terms = Expiry.of(economy, index, expiry, definition.grid.steps_per_year)
            target = terms.volatilities(model, strikes)
            # Payoffs are skewed, so the multiple is that of the paths in the money, counted at a quarter.
            multiples = [standard_errors_allowed(min(price.count, int(paths / 4)), count) for paths in exercised]
            modelled = out_of_the_money(log_moneyness, target * math.sqrt(expiry))
            edge = modelled + np.sign(price.mean - modelled + 1e-300) * multiples * price.standard_error
            bands = np.abs(_implied(log_moneyness, edge, expiry) - target) + math.sqrt(definition.rounding) / 100
            bands += _SCHEME * isinstance(model, Heston) + _APPROXIMATION * (not terms.exact_for(model))
            if not terms.gaussian:  # the formula takes rates as normal, so all that they add is in doubt
                added = terms.bond_variance + 2 * target * np.abs(terms.covariances).sum()
                bands += np.sqrt(target**2 + added / expiry) - target
        column, base = ("percent_of_level", 1.0) if _quoted_strikes(quotes) else ("percent_of_forward", forward(expiry))
        tests += [
            Comparison(
                statistic="implied_volatility",
                subject=index,
                at={"expiry": expiry, "strike": strike, column: round(100 * strike / base, 6)},
                realised=realised[number],
                standard_error=error[number],
                target=_known(target[number]),
                band=_known(bands[number]) if exercised[number] >= _LEAST_EXERCISED else None,
                market=market_volatility(quotes, forward, expiry, strike),
            )
            for number, strike in enumerate(strikes)
            if np.isfinite(error[number]) and exercised[number]
        ]
    return tests


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None
