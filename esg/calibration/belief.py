"""Prices of risk that make the real-world mean of future rates what the user believes it to be."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field

from esg.components import RATES, RatesModel
from esg.curves import Curve
from esg.grid import Grid
from esg.models.fitted_gaussian import FittedGaussian
from esg.models.hjm import Hjm
from esg.numerics import Array
from storage.faults import refuse
from storage.settings import Number, Settings

_WORST_CONDITION = 1e3


class Belief(Settings):
    """At `time`, the continuous rate for the `tenor` years that start `delay` later is expected to be `rate`."""

    time: Number = Field(gt=0, le=150)
    """Years from today to the date that the belief is about."""
    rate: Number = Field(gt=-0.5, lt=0.5)
    """The real-world mean of the continuous rate."""
    tenor: Number = Field(default=1.0, gt=0, le=100)
    """The years that the rate is for."""
    delay: Number = Field(default=0.0, ge=0, le=100)
    """The years from `time` to the start of those."""


def believed_prices_of_risk(model: RatesModel, curve: Curve, beliefs: Sequence[Belief]) -> tuple[float, ...]:
    """One for each shock, from as many beliefs."""
    if not isinstance(model, FittedGaussian):
        raise refuse("beliefs set the price of risk only of hull-white, g2++ and hjm", key="beliefs")
    shocks = len(model.prices_of_risk())
    if len(beliefs) != shocks:
        raise refuse(f"the model has {shocks} shocks", "Give one belief for each.", key="beliefs")
    means, effects = zip(*(_expected_rate(model, curve, belief) for belief in beliefs), strict=True)
    sizes = np.linalg.svd(np.array(effects), compute_uv=False)
    if sizes[-1] * _WORST_CONDITION <= sizes[0]:
        cure = "Use a short rate and a long one, and a model whose shocks all have volatility."
        raise refuse("these beliefs do not determine the prices of risk", cure, key="beliefs")
    gaps = np.array(means) - [belief.rate for belief in beliefs]
    return tuple(np.linalg.solve(np.array(effects), gaps).tolist())


def with_beliefs(model: RatesModel, curve: Curve, beliefs: Sequence[Belief]) -> RatesModel:
    prices = [round(price, 10) for price in believed_prices_of_risk(model, curve, beliefs)]
    if max(map(abs, prices)) > 3:
        listed = ", ".join(f"{price:.3g}" for price in prices)
        raise refuse(f"these beliefs need prices of risk of {listed}", "Move them towards the curve.", key="beliefs")
    table: dict[str, Any] = RATES.dump(model)
    if isinstance(model, Hjm):
        for factor, price in zip(table["factors"], prices, strict=True):
            factor["market_price_of_risk"] = price
    else:
        table["market_price_of_risk"] = prices if len(prices) > 1 else prices[0]
    return RATES.parse(table)


def _expected_rate(model: FittedGaussian, curve: Curve, belief: Belief) -> tuple[float, Array]:
    """Its risk-neutral mean, and its fall per unit of each price of risk."""
    frequency = model.moves_per_year() or 12
    steps = Grid(0, frequency).steps_in(belief.time)
    if not steps:
        raise refuse(f"{belief.time:g} years is not one of the model's dates", "Use whole steps.", key="beliefs")
    grid, ends = Grid(steps, frequency), np.array([belief.delay, belief.delay + belief.tenor])
    curve.require(grid.years + ends[1], "a belief's rate ends")
    start, end = np.log(model.zero_price(curve, np.array([grid.years]), ends, [np.zeros(1)] * len(model.factors(""))))
    nodes, weights = model.nodes(grid)
    near, far = (model.bond_volatilities(nodes, grid.years + term) for term in ends)
    return (start - end) / belief.tenor, (weights * (far - near)).sum(axis=(1, 2)) / belief.tenor
