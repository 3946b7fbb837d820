"""Splits the one-year loss, path by path, and its VaR into parts that add up."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from esg.credit import Credit
from esg.numerics import Array, Indices
from esg.paths import Paths
from esg.sampling import Estimate
from valuation.regression.markets import Markets
from valuation.tail import quantile_rank, value_at_risk

DRIVER = "risk driver"  # in a tally's keys; no book can have this name
_FEWEST_NEIGHBOURS = 10


def driver_moves(paths: Paths, date: int) -> dict[str, Array]:
    """For each model, by (variable, path): its changes up to a date. The first row is the one to show."""
    cash, economy = paths["cash"], paths.economy
    rates, left = Markets.of(paths.definition, ()), economy.curve.reach - paths.grid.times[date]
    tenors = np.minimum(rates.tenors, left) if left > 0 else np.zeros(0)
    growth, prices = cash[date], paths.zero_price(tenors, date) if len(tenors) else np.zeros((0, paths.count))
    if economy.new_bonds:  # what the issues did to prices is a driver of its own
        time = paths.grid.times[[date]]
        seen = paths.issues_seen(time)
        growth = growth * np.exp(paths.issues.log_surprise(seen, time)[0])
        prices = prices / paths.issues.price_ratio(seen, time, tenors)
    yields = [
        np.log(paths.zero_price(tenor, 0)[0] / price) / tenor for tenor, price in zip(tenors, prices, strict=True)
    ]
    moves = {"rates": np.array([*yields, growth - 1])}
    for name, model in economy.components.items():
        # A rating's index is mostly rates, which have a driver of their own.
        factors = [factor for factor in model.factors(name) if not (factor.traded and isinstance(model, Credit))]
        rows = [paths[f.name][date] / (cash[date] if f.traded else 1.0) - paths[f.name][0] for f in factors]
        if name != "rates" and rows:
            moves[name] = np.array(rows)
    return moves


def by_driver(loss: Array, moves: Mapping[str, Array]) -> dict[str, Array]:
    """The mean, a cubic in each driver's variables, and what those leave. They add up to the loss on every path."""
    terms = {}
    for driver, variables in moves.items():
        moving = variables[variables.std(axis=1) > 1e-6]
        if len(moving):
            standard = (moving - moving.mean(axis=1, keepdims=True)) / moving.std(axis=1, keepdims=True)
            powers = np.vstack([standard, standard**2, standard**3])
            terms[driver] = powers - powers.mean(axis=1, keepdims=True)
    parts = {"expected": np.full(len(loss), loss.mean())}
    if terms:
        design = np.vstack(list(terms.values()))
        solution = np.linalg.lstsq(design @ design.T, design @ loss, rcond=1e-10)[0]
        slopes = np.split(solution, np.cumsum([len(own) for own in terms.values()])[:-1])
        parts |= {driver: slope @ own for (driver, own), slope in zip(terms.items(), slopes, strict=True)}
    return parts | {"other": loss - np.sum(list(parts.values()), axis=0)}


def neighbours(sample: Array, level: float, each_side: int) -> Indices:
    """The paths whose ranks are nearest to the quantile's."""
    rank = quantile_rank(len(sample), level)
    return np.argsort(sample, kind="stable")[max(rank - each_side, 0) : rank + each_side + 1]


def contributions(parts: Mapping[str, Array], level: float) -> dict[str, Estimate]:
    """Euler's: each part's mean given that the sum is at its VaR, from a straight line through the paths nearby."""
    values = np.array(list(parts.values()))
    loss = values.sum(axis=0)
    near = neighbours(loss, level, max(round(len(loss) * (1 - level) * 0.75), _FEWEST_NEIGHBOURS))
    distance = loss[near] - value_at_risk(loss, level).value
    design = np.column_stack([np.ones(len(near)), distance / (np.abs(distance).max() or 1.0)])
    weights = np.linalg.pinv(design)
    solution = values[:, near] @ weights.T
    variances = np.square(values[:, near] - solution @ design.T).sum(axis=1) / (len(near) - 2)
    # A part also moves with the VaR itself, whose error counts at the line's slope.
    slopes = solution[:, 1] / (np.abs(distance).max() or 1.0)
    errors = np.sqrt(variances * (weights[0] @ weights[0]) + (slopes * value_at_risk(loss, level).standard_error) ** 2)
    return {name: Estimate(float(v), float(e)) for name, v, e in zip(parts, solution[:, 0], errors, strict=True)}


def driver_contributions(loss: Array, moves: Mapping[str, Array], level: float) -> dict[str, Estimate]:
    """`expected` is the same on every path, so the line sees no noise in it. Its error is that of a mean."""
    parts = contributions(by_driver(loss, moves), level)
    return parts | {"expected": Estimate(parts["expected"].value, float(loss.std(ddof=1) / np.sqrt(len(loss))))}
