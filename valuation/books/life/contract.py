"""One life policy's payments, and their sums over a portfolio. Compiled.

Every payment is an amount times the probability of being alive at some time: a death benefit is
plus the sum at the period's start and minus it at the period's end, and a guaranteed annuity needs
survival to its first payment only. That makes a policy linear in survival, whatever the path of mortality.

Time is cut into ticks, which divide both months and the scenario steps. A time between two ticks is
shared between them in a way that keeps its value on today's curve and mean mortality exact.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from esg.life_tables import OLDEST_AGE
from esg.numerics import Array, Indices
from esg.numerics.compiled import inlined, kernel
from esg.numerics.elementary import exp
from valuation.books.life.membership import Membership, expected_ratio, weigh
from valuation.books.life.records import (
    COMMISSION,
    DEATH,
    END,
    ENDOWMENT,
    EXPENSE,
    PAYMENT,
    PREMIUM,
    START,
    SURRENDER,
    Basis,
    Sums,
)

_TINY = 1e-9  # years
_CERTAIN = 36.0  # a force above this stands for a yearly rate of 1
_EXTINCT = 32.0  # cumulative hazard beyond which nobody is counted alive


@inlined
def channel_of(kind: int, lag: int, side: int) -> int:
    """A payment falls due `lag` ticks after its tick of survival, on one of the three SIDES.

    Only death benefits wait longer than one tick, so they come last.
    """
    return 6 * kind + 3 * lag + side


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
    return by_year[policy.assumptions, min(int(policy.elapsed + time + _TINY), by_year.shape[1] - 1)]


@inlined
def _stop_paying(policy: Any, state: Any, share: float, time: float) -> Any:
    """`state` is (policies paying, policies in force, benefits in force as a number of whole policies)."""
    paying, in_force, benefits = state
    if policy.premium == 0.0 or share == 0.0:
        return state
    unearned = (policy.term - time) / (policy.elapsed + policy.term)
    return paying * (1.0 - share), in_force, benefits - paying * share * unearned


@inlined
def _staying(force: float, span: float) -> float:
    return exp(-force * span) if force < _CERTAIN else 0.0


@inlined
def _decrement(policy: Any, year: Any, state: Any, span: float, staying: float, time: float) -> Any:
    may_stop = year.paid_up_force > 0.0 and time < policy.boundary - _TINY
    stopping = 1.0 - _staying(year.paid_up_force, span) if may_stop else 0.0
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
    in_term: bool, alive: float,
) -> int:  # fmt: skip
    """Premiums or the annuity for `span` years, with their expenses."""
    expense = year.per_policy * prices * state[1] * span
    if in_term:
        premium = policy.premium * state[0] * span
        count = _pay(payments, count, PREMIUM, -premium, time, time, due)
        count = _pay(payments, count, COMMISSION, year.commission * premium, time, time, due)
        expense += year.of_premium * premium
    else:
        count = _pay(payments, count, policy.annuity_type, policy.annuity * state[2] * span, alive, time, due)
    return _pay(payments, count, EXPENSE, expense, alive, time, due)


@inlined
def _cover(policy: Any, year: Any, state: Any, prices: float) -> float:
    claim = year.per_claim * prices * state[1] if policy.death_benefit > 0.0 else 0.0
    return float(policy.death_benefit * state[2] + claim)


@inlined
def _last_needed(policy: Any, last_alive: float) -> float:
    return float(max(last_alive, policy.guarantee_end) if policy.term < last_alive + _TINY else last_alive)


@inlined
def _periodic_payments(policy: Any, basis: Basis, last_alive: float, payments: Any, in_force: Array) -> int:
    ticks_per_year, by_year, period = basis.ticks_per_year, basis.by_year, policy.period
    first = policy.anniversary - math.ceil((policy.anniversary - _TINY) / period - 1.0) * period
    state, count, start, number = (1.0, 1.0, 1.0), 0, 0.0, 0
    prices, growth = exp(policy.log_inflation * first), exp(policy.log_inflation * period)
    finish, lapse_hazard, staying = _last_needed(policy, last_alive), 0.0, 1.0
    while start <= finish + _TINY and state[1] > 0.0:
        time = first + number * period
        if time > policy.end + _TINY:
            break
        due, span = _due(time, ticks_per_year), period if number else first
        past, year = _year(policy, by_year, (start + time) / 2), _year(policy, by_year, time)
        if len(in_force):
            in_force[int(start * ticks_per_year + 0.5) : due + 1] = state[1]
        if time < policy.term + _TINY:
            cover = _cover(policy, past, state, prices)
            count = _pay(payments, count, DEATH, cover, start, time, due)
            count = _pay(payments, count, DEATH, -cover, time, time, due)
        if time < policy.term - _TINY:
            if past.lapse_force * span != lapse_hazard:
                lapse_hazard = past.lapse_force * span
                staying = _staying(past.lapse_force, span)
            value = policy.surrender_value * past.surrender_scale
            count = _pay(payments, count, SURRENDER, value * state[2] * (1.0 - staying), time, time, due)
            state = _decrement(policy, past, state, span, staying, time)
            if time > policy.boundary - _TINY:
                state, count = _cross_boundary(policy, past, state, payments, count, time, due)
            count = _running(policy, year, state, payments, count, period, time, due, prices, True, time)
        else:
            if time < policy.term + _TINY:
                count = _pay(payments, count, ENDOWMENT, policy.endowment * state[2], time, time, due)
            if time < policy.end - _TINY:
                span, alive = (
                    min(period, policy.end - time),
                    policy.term if time < policy.guarantee_end - _TINY else time,
                )
                count = _running(policy, year, state, payments, count, span, time, due, prices, False, alive)
        start, number, prices = time, number + 1, prices * growth
    return count


@inlined
def _continuous_payments(policy: Any, basis: Basis, last_alive: float, payments: Any, in_force: Array) -> int:
    """Simpson's rule on each tick, cut wherever a payment starts or stops."""
    ticks_per_year, by_year = basis.ticks_per_year, basis.by_year
    finish = min(policy.end, _last_needed(policy, last_alive))
    state, count, start = (1.0, 1.0, 1.0), 0, 0.0
    while start < finish - _TINY and state[1] > 0.0:
        due = _due(start + 2 * _TINY, ticks_per_year)
        if policy.boundary - _TINY < start < policy.term - _TINY:
            year = _year(policy, by_year, max(start - 2 * _TINY, 0.0))
            state, count = _cross_boundary(policy, year, state, payments, count, start, due)
        end = min(due / ticks_per_year, finish)
        anniversary = math.floor(policy.elapsed + start + _TINY) + 1 - policy.elapsed
        for change in (policy.term, policy.boundary, policy.guarantee_end, anniversary):
            end = change if start + _TINY < change < end else end
        span, in_term, year = end - start, end < policy.term + _TINY, _year(policy, by_year, start)
        for point in range(3):
            time, weight = start + point * span / 2, span * (4.0 if point == 1 else 1.0) / 6
            prices = exp(policy.log_inflation * time)
            if in_term and point > 0:
                state = _decrement(policy, year, state, span / 2, exp(-year.lapse_force * span / 2), time - span / 4)
            alive = policy.term if not in_term and end < policy.guarantee_end + _TINY else time
            count = _running(policy, year, state, payments, count, weight, time, due, prices, in_term, alive)
            if in_term:
                leaving = state[2] * year.lapse_force * weight
                value = policy.surrender_value * year.surrender_scale
                count = _pay(payments, count, SURRENDER, value * leaving, time, time, due)
            if point == 1:
                in_force[due - 1 : due] = state[1]
                cover = _cover(policy, year, state, prices) if in_term else 0.0
                count = _pay(payments, count, DEATH, cover, start, time, due)
                count = _pay(payments, count, DEATH, -cover, end, time, due)
        if abs(end - policy.term) < _TINY:
            count = _pay(payments, count, ENDOWMENT, policy.endowment * state[2], end, end, due)
        start = end
    if last_alive < policy.term - _TINY:  # all who are left die where the table ends
        cover = _cover(policy, _year(policy, by_year, start), state, exp(policy.log_inflation * start))
        count = _pay(payments, count, DEATH, cover, start, start, _due(start, ticks_per_year))
    return count


@inlined
def _life_hazard(curves: Array, place: Any, time: float) -> float:
    position = min(place.age + time, OLDEST_AGE - 1.0) * place.points
    point = np.uint64(position)
    at = np.uint64(place.start) + point  # unsigned, so that indexing needs no test for a negative number
    below, above = curves[at], curves[at + np.uint64(1)]
    return float(below + (position - point) * (above - below) + place.extra_force * min(time, 1.0))


@inlined
def _table_hazard(curves: Array, lives: Any, time: float) -> float:
    """Cumulative from birth, of one life or of the first death of two."""
    hazard = _life_hazard(curves, lives[0], time)
    return hazard + _life_hazard(curves, lives[1], time) if lives[1].points else hazard


@inlined
def _locate(time: float, ticks_per_year: int) -> tuple[int, float]:
    """The tick at or before `time`, and how far on towards the next."""
    tick = int((time + _TINY) * ticks_per_year)
    share = time * ticks_per_year - tick
    return tick, share if share > 2 * _TINY * ticks_per_year else 0.0


@inlined
def _mean_hazard(policy: Any, lives: Any, basis: Basis, hazard: Array, offset: Array) -> float:
    """Fill in the cumulative hazard at mean mortality by tick, and return the last time at which anyone lives.

    Within a tick, that hazard is `offset` plus the mean factor times the table's.
    """
    step = 1.0 / basis.ticks_per_year
    last = min(_due(min(policy.end, policy.table_end), basis.ticks_per_year), len(hazard) - 1)
    before, total = _table_hazard(basis.curves, lives, 0.0), 0.0
    for tick in range(last):
        after, factor = _table_hazard(basis.curves, lives, (tick + 1) * step), basis.mean_factor[tick]
        offset[tick] = total - before * factor
        total += (after - before) * factor
        hazard[tick + 1], before = total, after
        if total > _EXTINCT:
            return float(min((tick + 1) * step, policy.table_end))
    return float(policy.table_end)


@kernel
def accumulate(legs: Any, places: Any, order: Indices, basis: Basis, members: Membership, sums: Sums) -> None:
    """Add each leg's payments into `sums`, in the given order. Leg i is on the lives `places[i]`."""
    ticks_per_year, log_discount = basis.ticks_per_year, basis.log_discount
    ticks = len(log_discount) - 1
    schedule, values, deaths = sums.schedule, sums.values, sums.lives.size + sums.variances.size > 0
    discount, ratio = np.exp(log_discount), np.ones(ticks + 2)
    payments = np.empty(16 * ticks + 4096, PAYMENT)
    hazard, offset = np.zeros(ticks + 1), np.zeros(ticks + 1)
    in_force, by_tick = np.zeros((ticks + 2) * deaths), np.zeros((ticks + 2) * deaths)
    own, used = np.zeros((schedule.shape[1], ticks + 1)), np.zeros(schedule.shape[1], np.bool_)
    weights = np.zeros((members.shares.shape[1], ticks + 2))
    level, stepwise = basis.mean_factor[0], deaths or members.convexity.half_variance > 0.0
    for factor in basis.mean_factor:
        stepwise |= factor != level
    for index in order:
        policy, lives, first = legs[index], (places[index, 0], places[index, 1]), members.first[index]
        last_alive = _mean_hazard(policy, lives, basis, hazard, offset) if stepwise else policy.table_end
        last = min(_due(min(policy.end, last_alive), ticks_per_year), ticks)
        in_force[:] = 0.0
        by_tick[:] = 0.0
        if policy.period > 0.0:
            count = _periodic_payments(policy, basis, last_alive, payments, in_force)
        else:
            count = _continuous_payments(policy, basis, last_alive, payments, in_force)
        if members.ratios.size:
            expected_ratio(members, index, hazard, ratio[: last + 1])
        if schedule.size:
            weigh(members, index, ratio[: last + 1], weights)
        so_far = _table_hazard(basis.curves, lives, 0.0)
        alive, survivors, expected, tick, later = -1.0, 0.0, 0.0, 0, 0.0
        paid, due, to_end, carried, price = -1.0, 0, 0.0, 0.0, 0.0
        for number in range(count):
            payment = payments[number]
            if payment.alive != alive:
                if payment.alive > last_alive + _TINY:
                    continue
                alive = payment.alive
                tick, later = _locate(alive, ticks_per_year)
                if not stepwise:
                    total = min(level * (_table_hazard(basis.curves, lives, alive) - so_far), 700.0)
                elif later:
                    total = offset[tick] + basis.mean_factor[tick] * _table_hazard(basis.curves, lives, alive)
                else:
                    total = hazard[tick]
                survivors = policy.count * exp(-total)
                expected = survivors * (ratio[tick] + later * (ratio[tick + 1] - ratio[tick]))
            if payment.paid != paid or payment.due != due:
                paid, due, carried = payment.paid, payment.due, 1.0
                to_end = max(paid * ticks_per_year - (due - 1), 0.0)
                if to_end < 1.0 - 2 * _TINY * ticks_per_year:
                    carried = exp((log_discount[due] - log_discount[due - 1]) * (to_end - 1.0))
                else:
                    to_end = 1.0
                price = carried * discount[due]
            if values.size:
                values[index, payment.type] += payment.amount * expected * price
            elif deaths:
                by_tick[tick] += payment.amount * survivors * price * (1.0 - later)
                by_tick[tick + 1] += payment.amount * survivors * price * later
            elif schedule.size:
                at_end = payment.amount * survivors * to_end * carried
                at_start = payment.amount * survivors * (1.0 - to_end) * price / discount[due - 1]
                side = sums.on_tick if to_end == 1.0 and policy.period > 0.0 else END
                for at in range(tick, tick + (2 if later else 1)):
                    part = later if at > tick else 1.0 - later
                    if due - at > 1 and payment.type != DEATH:
                        _guarantee(
                            sums, payment.type, at, due, side, first, weights[:, at], at_start * part, at_end * part
                        )
                        continue
                    channel = channel_of(payment.type, due - at, START)
                    own[channel + side, at] += at_end * part
                    used[channel + side] = True
                    if at_start:
                        own[channel, at] += at_start * part
                        used[channel] = True
        _share_out(own, used, min(last + 2, ticks + 1), schedule, first, weights)
        if deaths:
            _deaths(index, abs(policy.count), last, hazard, in_force, by_tick, sums)


@inlined
def _guarantee(
    sums: Sums, kind: int, tick: int, due: int, side: int, first: int, shares: Array, at_start: float, at_end: float
) -> None:
    for neighbour in range(len(shares)):
        slot, part = sums.slots[tick, first + neighbour], int(kind == EXPENSE)
        sums.guaranteed[slot, part, due - tick, START] += at_start * shares[neighbour]
        sums.guaranteed[slot, part, due - tick, side] += at_end * shares[neighbour]


@inlined
def _share_out(own: Array, used: Any, ticks: int, schedule: Array, first: int, weights: Array) -> None:
    """Move one leg's payments by (channel, tick) to its cohorts."""
    for channel in range(len(used)):
        if used[channel]:
            amounts, used[channel] = own[channel], False
            for neighbour in range(len(weights)):
                share, total = weights[neighbour], schedule[first + neighbour, channel]
                for tick in range(ticks):
                    total[tick] += share[tick] * amounts[tick]
            for tick in range(ticks):
                amounts[tick] = 0.0


@inlined
def _deaths(index: int, count: float, last: int, hazard: Array, in_force: Array, by_tick: Array, sums: Sums) -> None:
    """Hattendorff's theorem: a death in a tick ends every payment that needs survival to a later one."""
    at_risk = 0.0
    for tick in range(last - 1, -1, -1):
        at_risk += by_tick[tick + 1]
        lives = count * in_force[tick] * exp(-hazard[tick])
        if sums.lives.size:
            sums.lives[index, tick] = lives
        if sums.variances.size and lives > 0.0:
            sums.variances[index] += at_risk**2 * (exp(hazard[tick + 1] - hazard[tick]) - 1.0) / lives
