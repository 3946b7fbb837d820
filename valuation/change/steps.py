"""A book's movement in steps, from its values in the states between two closes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from esg.numerics import Array
from valuation.census import Census
from valuation.stress import Values

MARKET_STEPS = ("assumptions", "curve", "volatilities", "other_markets")
STEPS = ("model_changes", "unwinding", "cash_flows", "exits", "new_business", *MARKET_STEPS, "remainder")
STATES = ("opening", "policy_data", *MARKET_STEPS)
"""Each state has the inputs that it and those before it name from this close, and the others from the last."""

_ROUNDING = 1e-11


@dataclass(frozen=True, slots=True)
class RunOff:
    """A book between two closes. With the defaults it has not aged."""

    growth: float = 1.0
    outgo: float = 0.0
    """Expected in the period, valued at its start."""
    before: Census | None = None
    after: Census | None = None


@dataclass(frozen=True, slots=True)
class Movement:
    reserve: Mapping[str, Array]
    """By step: by path, or one number if it is exact. Missing steps are 0."""
    assets: Mapping[str, float] = field(default_factory=dict)
    """What the steps explain of the book's own assets."""


def beyond_rounding(difference: float, size: float) -> float:
    """For what is left of a sum: 0 if that is only the rounding of numbers of this size."""
    return difference if abs(difference) > _ROUNDING * size else 0.0


def movement(opening: float, closing: float, values: Mapping[str, Values], run_off: RunOff) -> Movement:
    """`values` are by state, and `opening` and `closing` the two closes' reserves."""
    sizes = {len(value.best_estimate) for value in values.values()} - {1}
    level = {
        state: value.best_estimate if len(sizes) < 2 else np.array([value.best_estimate.mean()])
        for state, value in values.items()
    }
    first, aged, growth = values["opening"], values["policy_data"], run_off.growth
    size = abs(opening) + abs(closing) + (0.0 if first.by_policy is None else float(np.abs(first.by_policy).sum()))
    reserve = {
        "model_changes": np.array([beyond_rounding(float(level["opening"].mean()) - opening, size)]),
        "unwinding": level["opening"] * (growth - 1),
        "cash_flows": np.array([-run_off.outgo * growth]),
    }
    assets = {"unwinding": first.assets * (growth - 1)}
    before, after = run_off.before, run_off.after
    if before and after and first.by_policy is not None and aged.by_policy is not None:
        exits, new_business = _turnover(before, after, first.by_policy * growth, aged.by_policy)
        reserve |= {"exits": np.array([exits]), "new_business": np.array([new_business])}
        if before.accounts is not None and after.accounts is not None:
            assets["exits"], assets["new_business"] = _turnover(before, after, before.accounts * growth, after.accounts)
    for earlier, step in zip(STATES[1:], MARKET_STEPS, strict=False):
        reserve[step], assets[step] = level[step] - level[earlier], values[step].assets - values[earlier].assets
    remainder = beyond_rounding(closing - opening - sum(float(step.mean()) for step in reserve.values()), size)
    noise = level["policy_data"] - level["opening"] * growth
    reserve["remainder"] = remainder + (noise - noise.mean()) if remainder else np.zeros(1)
    return Movement(reserve, assets)


def _turnover(before: Census, after: Census, grown: Array, now: Array) -> tuple[float, float]:
    """Actual less expected exits, and new business, from values by policy: the last close's with interest, and today's.

    Lives that a row has gained are new business.
    """
    rows = before.rows_in(after)
    counts = np.where(rows >= 0, after.counts[rows], 0.0)
    stayed = np.divide(counts, before.counts, out=np.zeros(len(rows)), where=before.counts > 0)
    if_all_stayed = np.divide(now[rows], stayed, out=grown.copy(), where=stayed > 0)
    exits = if_all_stayed @ (np.minimum(stayed, 1.0) - before.staying)
    new = np.ones(len(now))
    new[rows[stayed > 0]] = np.maximum(1 - 1 / stayed[stayed > 0], 0.0)
    return float(exits), float(new @ now)
