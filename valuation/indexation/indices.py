"""What a scenario set knows of an index."""

from __future__ import annotations

import math

import numpy as np

from esg.components import Factor
from esg.currency import Currency
from esg.definition import SetDefinition
from esg.economy import Economy
from esg.models.equity import Equity
from esg.models.inflation import JarrowYildirim, Wages
from esg.numerics import Array
from esg.paths import Paths, forward_path


def indices_of(definition: SetDefinition) -> dict[str, Factor]:
    """What payments can be tied to. An imported index that is neither traded nor linked has levels but no prices."""
    named = definition.economy.indices
    return {
        factor.name: factor
        for factor in definition.factors
        if factor.name != "cash" and (factor.traded or factor.linked or factor.name in named)
    }


def asset_behind(index: str, definition: SetDefinition) -> str | None:
    """The asset that replicates payments of an index: itself if traded, or the total return of a price level."""
    factor = indices_of(definition).get(index)
    if factor is None or not (factor.traded or factor.linked):
        return None
    if factor.traded:
        return index
    name, model, _ = definition.economy.model_of(index)
    return name if isinstance(model, Equity) else None


def linked_reach(index: str, economy: Economy) -> float:
    """The longest maturity at which a payment of the index has a price."""
    model = economy.indices.get(index)
    if isinstance(model, Wages):
        model = economy.indices.get(model.over)
    return min(economy.curve.reach, model.breakeven.reach if isinstance(model, JarrowYildirim) else math.inf)


def moves_with_rates(index: str, paths: Paths) -> dict[str, list[Array]]:
    """By shock of a price index or a currency: how far its source of risk moves per unit of each source of rate risk.

    Each broadcasts against (date, path). A rates model's shocks are independent, and so are real wages of them.
    """
    economy, times = paths.economy, paths.grid.times[:, None]
    model = economy.components.get(index)
    if isinstance(model, Wages):
        return moves_with_rates(model.over, paths)
    if isinstance(model, JarrowYildirim):
        own = (*model.real_rates.volatilities(times, ()), model.volatility_at(times + 1e-12))
    elif isinstance(model, Currency):
        abroad = model.rates.volatilities(times, model.paths(index, paths).rates_state())
        own = (model.exchange_rate.volatility_at(times + 1e-12), *abroad)
    else:
        return {}
    rates = economy.rates.volatilities(times, paths.rates_state())
    inverses = [np.divide(1.0, each, out=np.zeros(np.shape(each)), where=each != 0) for each in rates]
    return {
        shock: [
            economy.correlation.between(shock, other) * volatility * inverse
            for other, inverse in zip(economy.rates.shocks("rates"), inverses, strict=True)
        ]
        for shock, volatility in zip(model.shocks(index), own, strict=False)  # a currency's indices come last
    }


def moves_in_jumps(index: str, definition: SetDefinition) -> bool:
    """Whether its forward level is a staircase, which the polynomials of key maturities cannot follow."""
    path, times = forward_path(definition), np.array([0.41, 0.412, 1.0])  # the first two within one month
    first, second, third = prices_today(path, index, times) / prices_today(path, None, times)
    return bool(abs(second / first - 1) < 1e-12 < abs(third / first - 1))


def prices_today(paths: Paths, index: str | None, times: Array) -> Array:
    """Of 1, or of the index's level, paid at each time."""
    return (paths.zero_price(times, 0) if index is None else paths.linked_price(index, times, 0))[:, 0]
