"""The formulas of the standard formula, on amounts that carry their sampling error.

An amount is an array. Its first entry is the value. If it was simulated, an entry for each path follows: the value
moved a little towards that path's. Any formula then carries the error along, correlations included (the delta method).
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from esg.numerics import Array
from esg.sampling import Estimate, Sampling
from valuation.solvency.rules import Rules
from valuation.solvency.settings import OwnFunds

Amount: TypeAlias = Array
_LITTLE = 1e-4


def amount(by_path: Array | float) -> Amount:
    values = np.atleast_1d(np.asarray(by_path, np.float64))
    mean = values.mean()
    return np.append(mean, mean + _LITTLE * (values - mean)) if np.ptp(values) else values[:1]


def estimate(value: Amount, sampling: Sampling) -> Estimate:
    error = sampling.estimate(value[1:] - value[0]).standard_error / _LITTLE if np.ptp(value) else 0.0
    return Estimate(float(value[0]), error)


def total(amounts: Iterable[Amount | float]) -> Amount:
    return np.asarray(sum(amounts, np.zeros(1)))


def positive(value: Amount) -> Amount:
    return np.maximum(value, 0.0)


def aggregated(charges: Sequence[Amount], correlation: Array) -> Amount:
    stacked = np.array(np.broadcast_arrays(*charges))
    return np.sqrt(positive(np.einsum("i...,ij,j...->...", stacked, correlation, stacked)))


def basic_charge(market: Amount, default: Amount, life: Amount, rules: Rules) -> Amount:
    return aggregated([market, default, life], rules.array("basic_correlation")[:3, :3])


def spread_loss(duration: float, bands: Array) -> float:
    """As a share of a bond's value."""
    duration = max(duration, 1.0)
    start, level, slope = bands[max(int(np.searchsorted(bands[:, 0], duration)) - 1, 0)]
    return min(float(level + slope * (duration - start)), 1.0)


def operational_base(premiums: float, earlier: float | None, provisions: Amount, rules: Rules) -> Amount:
    """Before the cap. Premiums and provisions are gross, and without unit-linked business."""
    growth = 0.0 if earlier is None else max(premiums - rules["operational_growth"] * earlier, 0.0)
    return np.maximum(rules["operational_premiums"] * (premiums + growth), rules["operational_provisions"] * provisions)


def operational_charge(basic: Amount, base: Amount, unit_linked_expenses: float, rules: Rules) -> Amount:
    return np.minimum(rules["operational_cap"] * basic, base) + rules["operational_unit_linked"] * unit_linked_expenses


def absorbed_by_benefits(gross: Amount, net: Amount, discretionary: Amount) -> Amount:
    """The loss-absorbing capacity of technical provisions, as a positive amount."""
    return positive(np.minimum(gross - net, discretionary))


def cost_of_capital(discount: Array, rules: Rules) -> Array:
    """The risk margin per unit of SCR(t), given the basic discount factors for t + 1, from t = 0."""
    weights = np.maximum(rules["risk_margin_decay"] ** np.arange(len(discount)), rules["risk_margin_floor"])
    return np.asarray(rules["cost_of_capital"] * weights * discount)


def linear_minimum(provisions: Sequence[Amount], at_risk: float, rules: Rules) -> Amount:
    """From the net best estimates: with-profit guaranteed, discretionary, unit-linked and other."""
    guaranteed, discretionary, unit_linked, other = map(positive, provisions)
    return (
        rules["mcr_guaranteed"] * guaranteed
        - rules["mcr_discretionary"] * discretionary
        + rules["mcr_unit_linked"] * unit_linked
        + rules["mcr_other"] * other
        + rules["mcr_capital_at_risk"] * at_risk
    )


def eligible(basic: Amount, tiers: OwnFunds, scr: Amount, mcr: Amount, rules: Rules) -> tuple[Amount, Amount]:
    """The own funds that cover the SCR, and the MCR."""
    unrestricted = basic - tiers.restricted_tier_1 - tiers.tier_2 - tiers.tier_3
    limit = rules["restricted_tier_1_limit"]
    restricted = np.minimum(tiers.restricted_tier_1, positive(unrestricted) * limit / max(1 - limit, 1e-12))
    first, second = unrestricted + restricted, tiers.tier_2 + tiers.restricted_tier_1 - restricted
    lower = second + np.minimum(tiers.tier_3, rules["tier_3_limit"] * scr)
    return (
        first + np.minimum(lower, rules["lower_tiers_limit"] * scr),
        first + np.minimum(second, rules["mcr_tier_2_limit"] * mcr),
    )
