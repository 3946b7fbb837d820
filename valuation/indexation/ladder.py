"""The policy ladder of Nijman and Koijen (2005), with catch-up and cuts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from esg.numerics import Array
from valuation.indexation.settings import Ladder


@dataclass(frozen=True, slots=True)
class Amounts:
    """One part of a scheme by anniversary, then by any further axes, in the money of that anniversary."""

    paid: Array
    """Since the anniversary before, with the fund's return."""
    due: Array
    """On the anniversary."""
    value: Array
    """Of all later payments."""


@dataclass(frozen=True, slots=True)
class Course:
    """By anniversary, from today."""

    level: Array
    assets: Array
    """After the anniversary's payments."""
    funding_ratio: Array
    """On which the anniversary's increase was decided. It is 0 once nothing is owed."""


def climb(
    ladder: Ladder, increases: Array, growth: Array, assets: Array, indexed: Amounts, fixed: Amounts | None
) -> Course:
    """Run the fund. The log `increases` in the index, and `growth`, are over the year to each anniversary."""
    shape = np.broadcast_shapes(increases.shape, growth.shape, indexed.value.shape)
    course = Course(np.ones(shape), np.empty(shape), np.zeros(shape))
    level, target = np.ones(shape[1:]), np.ones(shape[1:])
    for year in range(shape[0]):
        owed = indexed.due[year] + indexed.value[year]
        paid, due, other = (fixed.paid[year], fixed.due[year], fixed.value[year]) if fixed else (0.0, 0.0, 0.0)
        other = other + due
        # The sponsor pays once the assets have run out.
        assets = np.maximum(assets * growth[year] - level * indexed.paid[year] - paid, 0.0)
        liability = level * owed + other
        ratio = np.divide(assets, liability, out=course.funding_ratio[year], where=liability > 0)
        if year:
            share = np.where(liability > 0, np.clip((ratio - ladder.lower) / (ladder.upper - ladder.lower), 0, 1), 1.0)
            level = level * np.exp(share * (owed > 0) * increases[year])
            if ladder.catch_up:
                target *= np.exp(increases[year])
                room = _affordable(assets / ladder.catch_up.above - other, owed, level) - level
                level += np.maximum(np.minimum(ladder.catch_up.share * room, target - level), 0.0)
            if ladder.cuts:
                excess = level - np.maximum(_affordable(assets / ladder.cuts.below - other, owed, level), 0.0)
                level -= ladder.cuts.share * np.maximum(excess, 0.0)
        assets = np.maximum(assets - level * indexed.due[year] - due, 0.0)
        course.level[year], course.assets[year] = level, assets
    return course


def _affordable(money: Array, owed: Array, level: Array) -> Array:
    """The level at which the indexed payments are worth `money`."""
    return np.divide(money, owed, out=level.copy(), where=owed > 0)
