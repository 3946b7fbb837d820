"""One life policy's payments, and their sums over a portfolio. Compiled.

Every payment is an amount times the probability of being alive at some time: a death benefit is
plus the sum at the period's start and minus it at the period's end. That makes a policy linear in
survival, whatever the path of mortality.

Time is cut into ticks, which divide both months and the scenario steps. A time between two ticks is
shared between them in a way that keeps its value on today's curve and mean mortality exact.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from esg.life_tables import POINTS_PER_YEAR
from esg.numerics import Array, Indices
from esg.numerics.compiled import inlined, kernel
from esg.numerics.elementary import exp

TYPES = ("premiums", "commission", "expenses", "surrenders", "endowments", "annuities", "death_benefits")
PREMIUM, COMMISSION, EXPENSE, SURRENDER, ENDOWMENT, ANNUITY, DEATH = range(len(TYPES))

_AMOUNTS = ("count", "premium", "death_benefit", "endowment", "annuity", "surrender_value")
_TIMES = ("age", "term", "end", "elapsed", "period", "anniversary", "boundary", "table_end")
POLICY = np.dtype(
    [*((name, np.float64) for name in _AMOUNTS + _TIMES), ("table", np.int64), ("paid_up_at_boundary", np.bool_)],
    align=True,
)
"""Times are in years from now. `end` is when the annuity or else the term ends; `period` 0 is continuous."""
_ASSUMPTIONS = (
    "lapse_force",
    "paid_up_force",
    "surrender_scale",
    "per_policy",
    "per_claim",
    "of_premium",
    "commission",
)
POLICY_YEAR = np.dtype([(name, np.float64) for name in _ASSUMPTIONS])
_PAYMENT = np.dtype(
    [("type", np.int64), ("due", np.int64), ("amount", np.float64), ("alive", np.float64), ("paid", np.float64)]
)

_TINY = 1e-9  # years
_EXTINCT = 32.0  # cumulative hazard beyond which nobody is counted alive


class Basis(NamedTuple):
    """What all policies share."""

    by_year: NDArray[Any]
    log_inflation: float
    ticks_per_year: int
    hazards: Array
    """Each life table's cumulative hazard."""
    mean_factor: Array
    """The mean of the mortality factor over each tick."""
    log_discount: Array
    """Today's curve at each tick."""


class Sums(NamedTuple):
    """What `accumulate` fills in. It skips arrays of no size."""

    schedule: Array
    """Payments at mean mortality by (tick of survival, channel, cohort); see `channel_of`."""
    values: Array
    """Present values by (policy, type)."""
    lives: Array
    """Lives in force at mean mortality, by (policy, tick)."""
    variances: Array
    """Each policy's variance from random deaths on today's curve."""


@inlined
def channel_of(kind: int, lag: int, side: int) -> int:
    """A payment falls due `lag` ticks after its tick of survival, at that tick's start (side 0) or end.

    Only death benefits wait longer than one tick, so they come last.
    """
    return 4 * kind + 2 * lag + side


@inlined
def _pay(payments: Any, count: int, kind: int, amount: float, alive: float, paid: float, due: int) -> int:
    if amount == 0.0:
        return count
    payment = payments[count]
    payment.type, payment.due, payment.amount, payment.alive, payment.paid = kind, due, amount, alive, paid
    return count + 1


@inlined
def _due(time: float, ticks_per_year: int) -> int:
    return max(math.ceil((time - _TINY) * ticks_per_year), 1)


@inlined
def _year(policy: Any, by_year: Any, time: float) -> Any:
    return by_year[min(int(policy.elapsed + time + _TINY), len(by_year) - 1)]


@inlined
def _stop_paying(policy: Any, state: Any, share: float, time: float) -> Any:
    """`state` is (policies paying, policies in force, benefits in force as a number of whole policies)."""
    paying, in_force, benefits = state
    if policy.premium == 0.0 or share == 0.0:
        return state
    unearned = (policy.term - time) / (policy.elapsed + policy.term)
    return paying * (1.0 - share), in_force, benefits - paying * share * unearned


@inlined
def _decrement(policy: Any, year: Any, state: Any, span: float, time: float) -> Any:
    staying = exp(-year.lapse_force * span)
    stopping = 1.0 - exp(-year.paid_up_force * span) if time < policy.boundary - _TINY else 0.0
    return _stop_paying(policy, (state[0] * staying, state[1] * staying, state[2] * staying), stopping, time)


@inlined
def _cross_boundary(policy: Any, year: Any, state: Any, payments: Any, count: int, time: float, due: int) -> Any:
    if policy.paid_up_at_boundary:
        return _stop_paying(policy, state, 1.0, time), count
    value = policy.surrender_value * year.surrender_scale * state[2]
    return (0.0, 0.0, 0.0), _pay(payments, count, SURRENDER, value, time, time, due)


@inlined
def _running(
    policy: Any, year: Any, state: Any, payments: Any, count: int, span: float, time: float, due: int, prices: float,
    in_term: bool,
) -> int:  # fmt: skip
    """Premiums or the annuity for `span` years, with their expenses."""
    expense = year.per_policy * prices * state[1] * span
    if in_term:
        premium = policy.premium * state[0] * span
        count = _pay(payments, count, PREMIUM, -premium, time, time, due)
        count = _pay(payments, count, COMMISSION, year.commission * premium, time, time, due)
        expense += year.of_premium * premium
    else:
        count = _pay(payments, count, ANNUITY, policy.annuity * state[2] * span, time, time, due)
    return _pay(payments, count, EXPENSE, expense, time, time, due)


@inlined
def _cover(policy: Any, year: Any, state: Any, prices: float) -> float:
    claim = year.per_claim * prices * state[1] if policy.death_benefit > 0.0 else 0.0
    return float(policy.death_benefit * state[2] + claim)


@inlined
def _periodic_payments(policy: Any, basis: Basis, last_alive: float, payments: Any, in_force: Array) -> int:
    ticks_per_year, by_year, period = basis.ticks_per_year, basis.by_year, policy.period
    first = policy.anniversary - math.ceil((policy.anniversary - _TINY) / period - 1.0) * period
    state, count, start, number = (1.0, 1.0, 1.0), 0, 0.0, 0
    while start <= last_alive + _TINY and state[1] > 0.0:
        time = first + number * period
        if time > policy.end + _TINY:
            break
        due, prices = _due(time, ticks_per_year), exp(basis.log_inflation * time)
        past, year = _year(policy, by_year, (start + time) / 2), _year(policy, by_year, time)
        in_force[int(start * ticks_per_year + 0.5) : due + 1] = state[1]
        if time < policy.term + _TINY:
            cover = _cover(policy, past, state, prices)
            count = _pay(payments, count, DEATH, cover, start, time, due)
            count = _pay(payments, count, DEATH, -cover, time, time, due)
        if time < policy.term - _TINY:
            leaving = state[2] * (1.0 - exp(-past.lapse_force * (time - start)))
            value = policy.surrender_value * past.surrender_scale
            count = _pay(payments, count, SURRENDER, value * leaving, time, time, due)
            state = _decrement(policy, past, state, time - start, time)
            if time > policy.boundary - _TINY:
                state, count = _cross_boundary(policy, past, state, payments, count, time, due)
            count = _running(policy, year, state, payments, count, period, time, due, prices, True)
        else:
            if time < policy.term + _TINY:
                count = _pay(payments, count, ENDOWMENT, policy.endowment * state[2], time, time, due)
            if time < policy.end - _TINY:
                span = min(period, policy.end - time)
                count = _running(policy, year, state, payments, count, span, time, due, prices, False)
        start, number = time, number + 1
    return count


@inlined
def _continuous_payments(policy: Any, basis: Basis, last_alive: float, payments: Any, in_force: Array) -> int:
    """Simpson's rule on each tick, cut wherever a payment starts or stops."""
    ticks_per_year, by_year = basis.ticks_per_year, basis.by_year
    finish = min(policy.end, last_alive)
    state, count, start = (1.0, 1.0, 1.0), 0, 0.0
    while start < finish - _TINY and state[1] > 0.0:
        due = _due(start + 2 * _TINY, ticks_per_year)
        if policy.boundary - _TINY < start < policy.term - _TINY:
            year = _year(policy, by_year, max(start - 2 * _TINY, 0.0))
            state, count = _cross_boundary(policy, year, state, payments, count, start, due)
        end = min(due / ticks_per_year, finish)
        for change in (policy.term, policy.boundary, math.floor(policy.elapsed + start + _TINY) + 1 - policy.elapsed):
            end = change if start + _TINY < change < end else end
        span, in_term, year = end - start, end < policy.term + _TINY, _year(policy, by_year, start)
        for point in range(3):
            time, weight = start + point * span / 2, span * (4.0 if point == 1 else 1.0) / 6
            prices = exp(basis.log_inflation * time)
            if in_term and point > 0:
                state = _decrement(policy, year, state, span / 2, time - span / 4)
            count = _running(policy, year, state, payments, count, weight, time, due, prices, in_term)
            if in_term:
                leaving = state[2] * year.lapse_force * weight
                value = policy.surrender_value * year.surrender_scale
                count = _pay(payments, count, SURRENDER, value * leaving, time, time, due)
            if point == 1:
                in_force[due - 1] = state[1]
                cover = _cover(policy, year, state, prices) if in_term else 0.0
                count = _pay(payments, count, DEATH, cover, start, time, due)
                count = _pay(payments, count, DEATH, -cover, end, time, due)
        if abs(end - policy.term) < _TINY:
            count = _pay(payments, count, ENDOWMENT, policy.endowment * state[2], end, end, due)
        start = end
    if last_alive < policy.term - _TINY:  # all who are left die where the table ends
        cover = _cover(policy, _year(policy, by_year, start), state, exp(basis.log_inflation * start))
        count = _pay(payments, count, DEATH, cover, start, start, _due(start, ticks_per_year))
    return count


@inlined
def _table_hazard(table: Array, age: float) -> float:
    position = min(age * POINTS_PER_YEAR, len(table) - 2.0)
    point = int(position)
    return float(table[point] + (position - point) * (table[point + 1] - table[point]))


@inlined
def _locate(time: float, ticks_per_year: int) -> tuple[int, float]:
    """The tick at or before `time`, and how far on towards the next."""
    tick = int((time + _TINY) * ticks_per_year)
    share = time * ticks_per_year - tick
    return tick, share if share > 2 * _TINY * ticks_per_year else 0.0


@inlined
def _mean_hazard(policy: Any, basis: Basis, hazard: Array) -> float:
    """Fill in the cumulative hazard at mean mortality by tick, and return the last time at which anyone lives."""
    table, step = basis.hazards[policy.table], 1.0 / basis.ticks_per_year
    last = min(_due(min(policy.end, policy.table_end), basis.ticks_per_year), len(hazard) - 1)
    before, total = _table_hazard(table, policy.age), 0.0
    for tick in range(last):
        after = _table_hazard(table, policy.age + (tick + 1) * step)
        total += (after - before) * basis.mean_factor[tick]
        hazard[tick + 1], before = total, after
        if total > _EXTINCT:
            return float(min((tick + 1) * step, policy.table_end))
    return float(policy.table_end)


@kernel
def accumulate(
    policies: Any, order: Indices, basis: Basis, cohort: Indices, shares: Array, expected_ratio: Array, sums: Sums
) -> None:
    """Add each policy's payments into `sums`, in the given order.

    Policy i belongs with `shares[i]` to the cohorts from `cohort[i]` on. `expected_ratio`, by (tick,
    cohort), is expected survival over survival at mean mortality.
    """
    ticks_per_year, log_discount = basis.ticks_per_year, basis.log_discount
    ticks, width = len(log_discount) - 1, shares.shape[1]
    schedule, values = sums.schedule, sums.values
    discount = np.exp(log_discount)
    payments = np.empty(16 * ticks + 4096, _PAYMENT)
    hazard, in_force, by_tick = np.zeros(ticks + 1), np.zeros(ticks + 2), np.zeros(ticks + 2)
    for index in order:
        policy, first = policies[index], cohort[index]
        last_alive = _mean_hazard(policy, basis, hazard)
        in_force[:] = 0.0
        by_tick[:] = 0.0
        if policy.period > 0.0:
            count = _periodic_payments(policy, basis, last_alive, payments, in_force)
        else:
            count = _continuous_payments(policy, basis, last_alive, payments, in_force)
        table, alive_time, survivors, tick, later = basis.hazards[policy.table], -1.0, 0.0, 0, 0.0
        for number in range(count):
            payment = payments[number]
            if payment.alive > last_alive + _TINY:
                continue
            if payment.alive != alive_time:
                alive_time = payment.alive
                tick, later = _locate(alive_time, ticks_per_year)
                total = hazard[tick]
                if later:
                    at_tick = _table_hazard(table, policy.age + tick / ticks_per_year)
                    total += (_table_hazard(table, policy.age + alive_time) - at_tick) * basis.mean_factor[tick]
                survivors = policy.count * exp(-total)
            due = payment.due
            to_end = min(max(payment.paid * ticks_per_year - (due - 1), 0.0), 1.0)
            at_start, at_end = 0.0, payment.amount * survivors
            if to_end < 1.0 - 2 * _TINY * ticks_per_year:
                slope = log_discount[due] - log_discount[due - 1]
                at_start = at_end * (1.0 - to_end) * exp(slope * to_end)
                at_end *= to_end * exp(slope * (to_end - 1.0))
            value = at_start * discount[due - 1] + at_end * discount[due]
            for offset in range(2 if later else 1):
                at, part = tick + offset, later if offset else 1.0 - later
                by_tick[at] += value * part
                channel = channel_of(payment.type, due - at, 0)
                if schedule.size:
                    for neighbour in range(width):
                        share = shares[index, neighbour] * part
                        schedule[at, channel + 1, first + neighbour] += at_end * share
                        if at_start:
                            schedule[at, channel, first + neighbour] += at_start * share
                if values.size:
                    ratio = 0.0
                    for neighbour in range(width):
                        ratio += shares[index, neighbour] * expected_ratio[at, first + neighbour]
                    values[index, payment.type] += value * part * ratio
        if sums.lives.size or sums.variances.size:
            _deaths(
                index,
                policy,
                min(_due(min(policy.end, last_alive), ticks_per_year), ticks),
                hazard,
                in_force,
                by_tick,
                sums,
            )


@inlined
def _deaths(index: int, policy: Any, last: int, hazard: Array, in_force: Array, by_tick: Array, sums: Sums) -> None:
    """Hattendorff's theorem: a death in a tick ends every payment that needs survival to a later one."""
    at_risk = 0.0
    for tick in range(last - 1, -1, -1):
        at_risk += by_tick[tick + 1]
        lives = policy.count * in_force[tick] * exp(-hazard[tick])
        if sums.lives.size:
            sums.lives[index, tick] = lives
        if sums.variances.size and lives > 0.0:
            sums.variances[index] += at_risk**2 * (exp(hazard[tick + 1] - hazard[tick]) - 1.0) / lives
