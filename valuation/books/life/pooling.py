"""Which cohorts stand for a leg when its survival on a path is compared with its expectation."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from esg.mortality import MortalityFactor
from esg.numerics import Array, Indices
from esg.numerics.decay import decayed
from valuation.books.life.portfolio import Statuses
from valuation.lives import Lives

_EXACT_AGES = 120
_MOST_COHORTS = 600  # up to which the year is divided further; time and memory grow with the number
_SPREAD_PER_PART = 0.04  # of the mortality factor's standard deviation after _SPREAD_YEARS
_SPREAD_YEARS = 20.0
_AGE_GAPS = 6.0  # years between the differences in age that the cohorts of couples have
_AGEING = 0.1  # the yearly growth of mortality, for a first guess only
_SELECTION_BANDS = np.array([0.0, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 200.0])
_SPACING = 1000  # keeps the ages of different families apart in one number


class Pool(NamedTuple):
    cohorts: Statuses
    first: Indices
    """Each status's first cohort."""
    shares: Array
    """By (status, neighbouring cohort)."""
    coarse: bool = False
    """Whether the bound on their number keeps cohorts further apart than the mortality factor asks."""


def pool(statuses: Statuses, mortality: MortalityFactor | None) -> Pool:
    """Cohorts that are as close as the mortality factor demands.

    On a path, the error is the factor's deviation times the distance between a life's birthday and its cohorts'. So
    the year has the more parts, the further the factor spreads.
    """
    spread = mortality.volatility * math.sqrt(decayed(2 * mortality.delta, _SPREAD_YEARS)) if mortality else 0.0
    wanted = max(round(spread / _SPREAD_PER_PART), 2)
    found = _pool(statuses, parts := wanted)
    while (count := len(found.cohorts.first)) > _MOST_COHORTS and parts > 2:
        found = _pool(statuses, parts := max(parts * _MOST_COHORTS // count, 2))
    return found._replace(coarse=parts < wanted and found.shares.shape[1] > 1 and bool(_jumps(statuses).any()))


def _jumps(statuses: Statuses) -> NDArray[np.bool_]:
    """Which are single lives on a yearly table, whose force jumps at each birthday."""
    yearly = np.array([table.spread is None for table in statuses.first.tables])
    return np.asarray(~statuses.joint & yearly[statuses.first.table])


def _pool(statuses: Statuses, parts: int) -> Pool:
    first, second, joint = statuses.first, statuses.second, statuses.joint
    since, band = _selection(first)
    gap = np.where(joint, second.age - first.age, 0.0)
    near_gap = np.round(gap / _AGE_GAPS) * _AGE_GAPS
    # Under Gompertz's law, a couple with the nearest listed gap and this age has the same mortality.
    ages = np.maximum(first.age + (np.logaddexp(0, _AGEING * gap) - np.logaddexp(0, _AGEING * near_gap)) / _AGEING, 0)
    # Where the force jumps, a life is compared with those whose birthdays fall in the same one of the year's `parts`.
    # Their cohorts are two years apart, to save on their number.
    jumps = _jumps(statuses)
    phase, step = jumps * (ages % 1), 1.0 + jumps
    family = _codes(first.table, band, second.table, near_gap, np.floor(phase * parts))
    origin = np.full(family.max() + 1, np.inf)
    np.minimum.at(origin, family, np.maximum(np.floor(ages) - ~jumps, 0.0))
    origin += np.bincount(family, phase) / np.bincount(family)
    position = (ages - origin[family]) / step
    youngest = np.maximum(np.floor(position) - 1, 0.0)
    start = family * _SPACING + youngest.astype(np.int64)
    nodes = np.unique(np.unique(start)[:, None] + np.arange(4))

    distinct = _codes(family, first.age, since, gap, first.extra_force, second.extra_force)
    if distinct.max() < max(_EXACT_AGES, len(nodes)):
        return Pool(statuses.take(np.unique(distinct, return_index=True)[1]), distinct, np.ones((len(ages), 1)))

    example = np.unique(family, return_index=True)[1][nodes // _SPACING]
    age, none = origin[nodes // _SPACING] + step[example] * (nodes % _SPACING), np.zeros(len(nodes))
    cohorts = Statuses(
        replace(first.take(example), age=age, since_selection=band[example], extra_force=none),
        replace(second.take(example), age=np.maximum(age + near_gap[example], 0.0), extra_force=none),
    )
    cohort, position = np.searchsorted(nodes, start), position - youngest
    if joint.any():
        years = np.clip(85 - age[cohort] - np.maximum(near_gap, 0), 8, 60).astype(np.int64)[joint]
        at_nodes = cohorts.hazard(np.arange(61.0))[years[:, None], cohort[joint, None] + np.arange(4)]
        position[joint] = _matched(position[joint], statuses.take(np.flatnonzero(joint)), years, at_nodes)
    return Pool(cohorts, cohort, _cubic_weights(position))


def _matched(position: Array, couples: Statuses, years: Indices, at_nodes: Array) -> Array:
    """Each couple's position among its cohorts, moved until their hazard over the coming `years` is its own."""
    target = couples.hazard(years[None].astype(np.float64))[0] - couples.first.extra_force - couples.second.extra_force
    slope, shift = at_nodes[:, 2] - at_nodes[:, 1], np.zeros(len(position))
    for _ in range(2):
        missed = target - (_cubic_weights(position + shift) * at_nodes).sum(axis=1)
        shift = np.clip(shift + np.divide(missed, slope, out=np.zeros(len(shift)), where=slope > 1e-9), -0.75, 0.75)
    return position + shift


def _selection(lives: Lives) -> tuple[Array, Array]:
    """Years since selection, and the middle of their band; infinite once the select period is over."""
    period = np.array([table.select_years for table in lives.tables])[lives.table]
    select = lives.since_selection < period
    since = np.where(select, lives.since_selection, 0.0)
    above = np.searchsorted(_SELECTION_BANDS, since, side="right")
    middle = (_SELECTION_BANDS[above - 1] + np.minimum(_SELECTION_BANDS[above], period)) / 2
    return np.where(select, since, np.inf), np.where(select, middle, np.inf)


def _codes(*columns: NDArray[Any]) -> Indices:
    """Numbers from 0 that are equal where all columns are."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        numbers, values = pd.factorize(column)
        if len(values) > 1:
            codes = pd.factorize(codes * len(values) + numbers)[0].astype(np.int64)
    return codes


def _cubic_weights(x: Array) -> Array:
    """Lagrange's weights on the nodes 0, 1, 2 and 3."""
    a, b, c, d = (x - node for node in range(4))
    return np.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6], axis=1)
