"""Normal volatilities of swaptions at the money, repriced from the paths, against the model's and the market's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from esg.calibration.instruments import Basket, Swaption, falls_on
from esg.calibration.pricing import can_price, model_prices
from esg.definition import SetDefinition
from esg.models.cir import SquareRootRates
from esg.models.imported import ImportedRates
from esg.models.market_model import MarketModel
from esg.paths import Paths
from esg.sampling import Moments
from esg.validation.comparison import Comparison, standard_errors_allowed
from esg.validation.market import SwaptionQuote

_EXPIRIES = (1.0, 2.0, 5.0, 10.0, 20.0, 30.0)
_TENORS = (1.0, 2.0, 5.0, 10.0, 20.0)
_LEAST_EXERCISED = 30


def swaptions_for(definition: SetDefinition, quotes: Sequence[SwaptionQuote] = ()) -> list[Swaption]:
    """The quoted ones that the set can price, or else a standard grid. An imported set's end at its longest bond."""
    economy, rates = definition.economy, definition.economy.rates
    if not rates.factors("rates"):
        return []
    longest = max(rates.tenors) if isinstance(rates, ImportedRates) else np.inf
    for candidates in (quotes, [SwaptionQuote(expiry=e, tenor=t) for e in _EXPIRIES for t in _TENORS]):
        swaptions = [
            Swaption.parse(quote.model_dump(exclude={"volatility"}) | {"normal_volatility": quote.volatility})
            for quote in candidates
            if quote.tenor <= longest and quote.expiry + quote.tenor <= economy.curve.reach
        ]
        if usable := [each for each in swaptions if falls_on(each, definition.grid) and can_price(rates, each)]:
            return usable
    return []


def tally(paths: Paths, basket: Basket) -> dict[str, Moments]:
    """One block's share."""
    payoffs = basket.deflated_payoffs(paths)
    return {
        "swaptions": paths.moments(payoffs),
        "plain swaptions": Moments.of(payoffs),
        "exercised swaptions": Moments.of((payoffs > 0).astype(np.float64)),
    }


def _allowance(definition: SetDefinition) -> float:
    """Relative, for what the formula or the steps approximate."""
    rates = definition.economy.rates
    if isinstance(rates, MarketModel):
        return 0.03
    return 0.002 + 0.02 * definition.grid.step * isinstance(rates, SquareRootRates)


def swaption_tests(
    definition: SetDefinition, swaptions: Sequence[Swaption], moments: Mapping[Any, Any]
) -> list[Comparison]:
    """`moments` is the sum of `tally` over the blocks. An imported set has no model, and is only described."""
    if not swaptions:
        return []
    rates, basket, price = definition.economy.rates, Basket(swaptions, definition.economy.curve), moments["swaptions"]
    vegas = basket.normal_vegas(np.full(len(swaptions), 0.01))  # at the money, price is volatility times vega
    realised, errors = price.mean / vegas, price.standard_error / vegas
    targets = None if isinstance(rates, ImportedRates) else model_prices(rates, basket) / vegas
    plain, exercised = moments["plain swaptions"].standard_error / vegas, moments["exercised swaptions"].mean
    tests = []
    for number, swaption in enumerate(swaptions):
        target, band, count = None, None, exercised[number] * definition.paths
        if targets is not None and np.isfinite(targets[number]):
            target = targets[number]
            # Payoffs are skewed: paths in the money count at a quarter, and variance reduction narrows nothing.
            spread = max(
                standard_errors_allowed(int(count / 4), len(swaptions)) * plain[number],
                standard_errors_allowed(price.count, len(swaptions)) * errors[number],
            )
            if count >= _LEAST_EXERCISED:
                band = spread + _allowance(definition) * target + 100 * definition.rounding
        tests.append(
            Comparison(
                statistic="swaption_volatility",
                subject="rates",
                at={"expiry": swaption.expiry, "tenor": swaption.tenor},
                realised=realised[number],
                standard_error=errors[number],
                target=target,
                band=band,
                market=swaption.normal_volatility,
            )
        )
    return tests
