"""Each date's reserve as zero-coupon bonds whose amounts are polynomials in the mortality factor.

Given survival so far, a cohort's expected payments depend on the path only through zeta. They are
mapped to key maturities and expanded in Chebyshev polynomials of sqrt(zeta), once for all paths.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from esg.definition import SetDefinition
from esg.numerics import Array, Indices
from esg.numerics.compiled import kernel
from esg.numerics.elementary import exp
from storage.faults import ThieleError
from valuation.books.life.cohorts import Cohorts
from valuation.books.life.schedule import Guarantees, Schedule
from valuation.key_maturities import KeyMaturities

_TOLERANCE = 1e-7
_MOST_TERMS = 64
_NARROWEST = 0.02  # half-width of the interval for sqrt(zeta), so that today's has a slope too


@dataclass(frozen=True, slots=True)
class ReserveTable:
    """The payments that need survival beyond one tick, valued at one date."""

    tenors: Array
    near_weights: Array
    """The key maturities' weights for the first ticks, where claims already incurred fall due."""
    cohorts: Indices
    """Those with payments left."""
    faces: Array
    """By (cohort, polynomial, key maturity)."""
    centre: float
    half_width: float

    def polynomials(self, factor: Array | None) -> Array:
        """By (polynomial, path)."""
        if factor is None:
            return np.ones((1, 1))
        position = (np.sqrt(factor) - self.centre) / self.half_width
        if np.abs(position).max() > 1 + 1e-6:
            raise ThieleError("The set's mortality factor lies outside the range that its model allows.")
        return _chebyshev(position, self.faces.shape[1])

    def slopes(self, factor: Array, polynomials: Array) -> Array:
        """The polynomials' derivatives with respect to the factor."""
        terms = len(polynomials)
        derivative = np.zeros((terms, terms))
        for degree in range(1, terms):
            derivative[degree, degree - 1 :: -2] = 2 * degree
        derivative[:, 0] /= 2
        return derivative @ polynomials / (2 * self.half_width * np.sqrt(factor))


def reserve_tables(
    cohorts: Cohorts,
    schedule: Schedule,
    definition: SetDefinition,
    dates: Indices,
    *,
    every_tick: bool = False,
    tolerance: float = _TOLERANCE,
) -> dict[int, ReserveTable]:
    """Tables by tick: for each of `dates`, or for each tick of the step after it, valued at the date."""
    if not len(dates):
        return {}
    per_year = cohorts.basis.ticks_per_year
    per_step = per_year // definition.grid.steps_per_year
    delays, net = _net_payments(schedule)
    guaranteed = _net_guarantees(schedule.guarantees, cohorts.count)
    last = ((net != 0) * np.arange(net.shape[2])).max(axis=(1, 2), initial=0)
    np.maximum.at(last, schedule.guarantees.cohorts, schedule.guarantees.ticks)
    mean_hazard = cohorts.mean_hazard if cohorts.mortality else np.zeros_like(cohorts.mean_hazard)
    smallest_scale = 0.01 * float(np.abs(net.sum(axis=1)).sum() + np.abs(guaranteed[2]).sum())
    tables, terms, wanted = {}, 6, set((dates * per_step).tolist())
    for tick, intercept, slope in cohorts.survival_coefficients():
        if tick not in wanted or tick >= cohorts.ticks:
            continue
        breaks = definition.economy.price_breaks(tick / per_year, (len(cohorts.basis.log_discount) - 1) / per_year)
        keys = KeyMaturities.of(cohorts.basis.log_discount[tick:], per_year, breaks)
        low, high = cohorts.mortality.bounds(tick / per_year) if cohorts.mortality else (1.0, 1.0)
        centre, half_width = (low + high) / 2, max((high - low) / 2, _NARROWEST)
        for after in range(tick, min(tick + per_step, cohorts.ticks)) if every_tick else (tick,):
            live = np.flatnonzero(last > after)
            for count in _sizes(terms) if cohorts.mortality else (1,):
                nodes = chebyshev.chebpts1(count)
                factors = (centre + half_width * nodes) ** 2
                faces = _faces(
                    net,
                    delays,
                    guaranteed,
                    live,
                    last,
                    tick,
                    after,
                    intercept,
                    slope,
                    mean_hazard,
                    factors,
                    keys.weights,
                )
                faces = np.linalg.inv(chebyshev.chebvander(nodes, count - 1)) @ faces
                sizes = np.abs(faces).sum(axis=(0, 2))
                terms = 1 + int(np.flatnonzero(sizes > tolerance * max(sizes[0], smallest_scale)).max(initial=0))
                if terms < count - 1:
                    break
            # Cohorts that are all but extinct are most of the work at late dates.
            matter = np.abs(faces).sum(axis=(1, 2)) > 1e-4 * tolerance * smallest_scale
            kept, live = np.ascontiguousarray(faces[matter, :terms]), live[matter]
            near = keys.weights[: schedule.longest_lag + 1].copy()
            tables[after] = ReserveTable(keys.tenors, near, live, kept, centre, half_width)
    return tables


def _sizes(terms: int) -> Iterator[int]:
    yield from range(terms + 2, _MOST_TERMS, 3)
    raise ThieleError("Mortality is too volatile for the reserve to be expanded in it. Lower its volatility.")


def _net_payments(schedule: Schedule) -> tuple[Indices, Array]:
    """The ticks from survival to payment that occur, and amounts by (cohort, that delay, tick of survival)."""
    delay = schedule.channels.delays
    delays = np.unique(delay)
    net = np.zeros((schedule.amounts.shape[2], len(delays), len(schedule.amounts)))
    for channel, position in enumerate(np.searchsorted(delays, delay)):
        net[:, position] += schedule.amounts[:, channel].T
    return delays, net


def _net_guarantees(guarantees: Guarantees, cohorts: int) -> tuple[Indices, Indices, Array]:
    """With slots in the order of cohorts: where each cohort's begin, their ticks, and amounts by (slot, delay)."""
    order, delays = np.argsort(guarantees.cohorts, kind="stable"), guarantees.channels.delays
    net = np.zeros((len(order), delays.max(initial=0) + 1))
    for channel, delay in enumerate(delays):
        net[:, delay] += guarantees.amounts[order, channel]
    return np.searchsorted(guarantees.cohorts[order], np.arange(cohorts + 1)), guarantees.ticks[order], net


@kernel
def _faces(
    net: Array,
    delays: Indices,
    guaranteed: tuple[Indices, Indices, Array],
    live: Indices,
    last: Indices,
    tick: int,
    after: int,
    intercept: Array,
    slope: Array,
    mean_hazard: Array,
    factors: Array,
    weights: Array,
) -> Array:
    """Expected payments that need survival beyond `after`, by (cohort, factor at `tick`, key maturity)."""
    faces = np.empty((len(live), len(factors), weights.shape[1]))
    first_slot, starts, by_delay = guaranteed
    for row, cohort in enumerate(live):
        first, end = after + 1, last[cohort] + 1
        level = intercept[cohort, first:end] + mean_hazard[cohort, first:end] - mean_hazard[cohort, tick]
        steepness = slope[cohort, first:end]
        length = min(end + max(delays[-1] if len(delays) else 0, by_delay.shape[1] - 1) - tick, len(weights))
        cash, ratio = np.zeros((len(factors), length)), np.empty(end - first)
        for node, factor in enumerate(factors):
            for later in range(len(ratio)):
                ratio[later] = exp(level[later] - steepness[later] * factor)
            for position, delay in enumerate(delays):
                amounts, target = net[cohort, position, first:end], cash[node, first + delay - tick :]
                for later in range(min(len(ratio), len(target))):
                    target[later] += amounts[later] * ratio[later]
            for slot in range(first_slot[cohort], first_slot[cohort + 1]):
                if starts[slot] >= first:
                    amounts, target = by_delay[slot], cash[node, starts[slot] - tick :]
                    surviving = ratio[starts[slot] - first]
                    for later in range(min(len(amounts), len(target))):
                        target[later] += amounts[later] * surviving
        faces[row] = cash @ weights[:length]
    return faces


@kernel
def _chebyshev(position: Array, terms: int) -> Array:
    values = np.ones((terms, len(position)))
    for degree in range(1, terms):
        for path in range(len(position)):
            twice = 2.0 * position[path] * values[degree - 1, path]
            values[degree, path] = twice - values[degree - 2, path] if degree > 1 else position[path]
    return values
