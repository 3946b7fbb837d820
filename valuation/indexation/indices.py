"""What a scenario set knows of an index."""

from __future__ import annotations

import math

from esg.components import Factor
from esg.definition import SetDefinition
from esg.economy import Economy
from esg.models.inflation import JarrowYildirim, Wages
from esg.numerics import Array
from esg.paths import Paths


def indices_of(definition: SetDefinition) -> dict[str, Factor]:
    """What payments can be tied to. An imported index that is neither traded nor linked has levels but no prices."""
    named = definition.economy.indices
    return {
        factor.name: factor
        for factor in definition.factors
        if factor.name != "cash" and (factor.traded or factor.linked or factor.name in named)
    }


def linked_reach(index: str, economy: Economy) -> float:
    """The longest maturity at which a payment of the index has a price."""
    model = economy.indices.get(index)
    if isinstance(model, Wages):
        model = economy.indices.get(model.over)
    return min(economy.curve.reach, model.breakeven.reach if isinstance(model, JarrowYildirim) else math.inf)


def prices_today(paths: Paths, index: str | None, times: Array) -> Array:
    """Of 1, or of the index's level, paid at each time."""
    return (paths.zero_price(times, 0) if index is None else paths.linked_price(index, times, 0))[:, 0]
