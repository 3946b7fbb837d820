"""How a leg takes its expected survival from its cohorts, and shares its payments among them. Compiled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from esg.numerics import Array, Indices
from esg.numerics.compiled import kernel
from valuation.books.life.convexity import Convexity, own_ratio


class Membership(NamedTuple):
    first: Indices
    """Each leg's first cohort."""
    shares: Array
    """By (leg, neighbouring cohort)."""
    convexity: Convexity
    mean_factor: Array
    """The mortality factor's mean over each tick."""
    ratios: Array = np.zeros((0, 0))
    """Expected survival over survival at mean mortality, by (cohort, tick). No size means 1."""
    inflows: Array = np.zeros((0, 0))
    """As `Convexity.inflows`. No size where each leg has its cohort's ratio."""


@kernel
def expected_ratio(members: Membership, leg: int, mean_hazard: Array, ratio: Array) -> None:
    """Fill in the leg's own `ratio` by tick, given its cumulative hazard at mean mortality."""
    first, ticks = members.first[leg], len(ratio)
    if not members.inflows.size:
        for tick in range(ticks):
            ratio[tick] = members.ratios[first, tick]
        return
    ratio[:] = 0.0
    for neighbour, share in enumerate(members.shares[leg]):
        inflows = members.inflows[first + neighbour]
        for tick in range(ticks):
            ratio[tick] += share * inflows[tick]
    hazard = np.empty(ticks - 1)
    for tick in range(ticks - 1):
        hazard[tick] = (mean_hazard[tick + 1] - mean_hazard[tick]) / members.mean_factor[tick]
    own_ratio(members.convexity, hazard, ratio)


@kernel
def weigh(members: Membership, leg: int, ratio: Array, weights: Array) -> None:
    """Fill in the parts of the leg's payments that go to its cohorts, by (neighbour, tick).

    Each part is scaled to the leg's own expected survival. So what is interpolated is survival over its expectation,
    which has the mean 1 at every age. The ratio to mean mortality can differ by powers of ten between neighbours.
    """
    for neighbour, share in enumerate(members.shares[leg]):
        parts = weights[neighbour]
        if members.inflows.size:
            of_cohort = members.ratios[members.first[leg] + neighbour]
            for tick in range(len(ratio)):
                parts[tick] = share * ratio[tick] / of_cohort[tick]
        else:
            parts[: len(ratio) + 1] = share
