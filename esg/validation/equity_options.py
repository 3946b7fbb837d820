"""Implied volatilities of options repriced from the paths, against the model's formula."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from esg.calibration.equity_options import Expiry, equity_of, implied_deviation, out_of_the_money
from esg.definition import SetDefinition
from esg.economy import Economy
from esg.models.equity import Equity
from esg.models.heston import Heston
from esg.numerics import Array
from esg.paths import Paths
from esg.sampling import Moments
from esg.validation.comparison import Comparison, standard_errors_allowed
from storage.faults import refuse

Options: TypeAlias = Mapping[tuple[str, float], Sequence[float]]
"""Strikes, as shares of today's price level, by index and expiry."""

_SCHEME = 0.001  # of volatility: what Heston's monthly steps may cost
_APPROXIMATION = 0.005  # and what a formula may, where it is not exact
_LEAST_EXERCISED = 30  # with fewer paths in the money, the sample's error means little


def _forward(economy: Economy, index: str, expiry: float) -> float:
    return math.exp(-(equity_of(economy, index).dividend_yield or 0.0) * expiry) / float(economy.curve.discount(expiry))


def standard_options(definition: SetDefinition) -> Options:
    """For each equity index: 80%, 100% and 120% of the forward, at the usual expiries."""
    economy = definition.economy
    return {
        (index, expiry): [share * _forward(economy, index, expiry) for share in (0.8, 1.0, 1.2)]
        for index, model in economy.indices.items()
        for expiry in (1.0, 2.0, 5.0, 10.0, 20.0)
        if isinstance(model, Equity) and expiry <= definition.grid.years
    }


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


def option_tests(definition: SetDefinition, options: Options, moments: Mapping[Any, Any]) -> list[Comparison]:
    """`moments` is the sum of `tally` over the blocks. Options that too few paths exercise are not judged."""
    economy, count, tests = definition.economy, sum(map(len, options.values())), []
    for (index, expiry), strikes in options.items():
        model, price = equity_of(economy, index), moments["option", index, expiry]
        terms = Expiry.of(economy, index, expiry, definition.grid.steps_per_year)
        log_moneyness, target = np.log(np.array(strikes) / terms.forward(model)), terms.volatilities(model, strikes)
        realised = _implied(log_moneyness, price.mean, expiry)
        error = _implied(log_moneyness, price.mean + price.standard_error, expiry) - realised
        exercised = moments["exercised", index, expiry].mean * definition.paths
        # Payoffs are skewed, so the multiple is that of the paths in the money, counted at a quarter.
        multiples = [standard_errors_allowed(min(price.count, int(paths / 4)), count) for paths in exercised]
        modelled = out_of_the_money(log_moneyness, target * math.sqrt(expiry))
        edge = modelled + np.sign(price.mean - modelled + 1e-300) * multiples * price.standard_error
        bands = np.abs(_implied(log_moneyness, edge, expiry) - target) + math.sqrt(definition.rounding) / 100
        bands += _SCHEME * isinstance(model, Heston) + _APPROXIMATION * (not terms.exact_for(model))
        tests += [
            Comparison(
                statistic="implied_volatility",
                subject=index,
                at={"expiry": expiry, "strike": strike},
                realised=realised[number],
                standard_error=error[number],
                target=target[number],
                band=bands[number] if exercised[number] >= _LEAST_EXERCISED else None,
            )
            for number, strike in enumerate(strikes)
        ]
    return tests
