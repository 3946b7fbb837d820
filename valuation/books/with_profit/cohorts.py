"""Policies that share their bonuses and lapses on every path, so that their linear forms can be added."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from esg.numerics import Array, Indices
from esg.numerics.compiled import inlined, kernel
from esg.numerics.elementary import exp
from valuation.books.with_profit.market import Market
from valuation.books.with_profit.policies import (
    LAPSING,
    OPENING,
    RESERVE,
    STAYING,
    SURVIVING,
    TERMS,
    Portfolio,
    in_policy_year,
)
from valuation.books.with_profit.settings import Lapse

GROWTH, WEIGHTED, CREDITED = 4, 5, 6  # the state's rows after the four shares: G, W and the credited rate
_CARRIED = 3  # of those rows, from year to year
_TARIFF = ("technical_rate", "participation", "retained_return", "minimum_bonus", "lapse_scale", "lapse_limit")
LapseRule: TypeAlias = tuple[float, float, float, float]


class Crediting(NamedTuple):
    floor: bool = True
    """Whether the guarantee holds."""
    declared: bool = True
    """Whether bonuses above the guarantee are declared."""


FULL = Crediting()
BASE = Crediting(floor=False)
NON_PARTICIPATING = Crediting(declared=False)


@inlined
def _bonus(fund_return: float, rate: float, share: float, retained: float, least: float, rule: Crediting) -> float:
    """The return above the technical rate that is declared."""
    bonus = max(min(share * fund_return, fund_return - retained) - rate, least if rule.floor else -np.inf)
    return min(bonus, np.inf if rule.declared else least)


@inlined
def _lapse_rate(base: float, gap: float, rule: LapseRule) -> float:
    slope, threshold, minimum, maximum = rule
    felt = gap - min(max(gap, -threshold), threshold)
    return min(max(base + slope * felt, minimum), maximum)


@kernel
def revaluation_and_lapses(
    drivers: Array, share: float, retained: float, base: float, crediting: Crediting, rule: LapseRule
) -> Array:
    """For a tariff whose technical rate depends on the path. `drivers` are fund return, market rate and that rate."""
    results = np.empty((2, drivers.shape[1]))
    for path in range(drivers.shape[1]):
        rate = drivers[2, path]
        declared = _bonus(drivers[0, path], rate, share, retained, 0.0, crediting)
        results[0, path] = declared / (1 + rate)
        results[1, path] = _lapse_rate(base, drivers[1, path] - rate - declared, rule)
    return results


def lapse_rule(lapse: Lapse) -> LapseRule:
    return float(lapse.gap_slope), float(lapse.gap_threshold), float(lapse.minimum), float(lapse.maximum)


def market_rate(lapse: Lapse, market: Market, year: int) -> Array:
    return market.zero_rate(lapse.market_tenor, year) if lapse.gap_slope else np.zeros(market.count)


class CohortYear(NamedTuple):
    """The cohorts in force in one year, which are always the first ones."""

    forms: Array
    """By (cohort, term, 1 | G | W)."""
    lapse_rate: Array
    hazard: Array


@dataclass(frozen=True, slots=True)
class Cohorts:
    of_policy: Indices
    tariffs: Array
    """By (cohort, field of _TARIFF)."""
    years: tuple[CohortYear, ...]
    lapse: Lapse
    mortality: Array
    """The mortality factor's mean in each year."""

    @classmethod
    def of(cls, portfolio: Portfolio, mortality: Array, by_age: bool) -> Cohorts:
        """With random mortality, pool `by_age`: a cohort's deaths deviate from the mean at its average hazard."""
        policies, behaviour = portfolio.policies, portfolio.behaviour
        duration = np.minimum(policies["elapsed"], len(behaviour.lapse_rate) - 1)
        keys = [*(policies[name] for name in _TARIFF), duration]
        if by_age:
            keys += [portfolio.lives.table, np.floor(portfolio.lives.age / portfolio.age_band)]
        kinds = np.zeros(len(policies), np.int64)
        for key in keys:
            values, codes = np.unique(key, return_inverse=True)
            _, example, kinds = np.unique(kinds * len(values) + codes, return_index=True, return_inverse=True)
        last = np.zeros(len(example), np.int64)
        np.maximum.at(last, kinds, policies["term"])
        order = np.argsort(-last, kind="stable")
        of_policy, example = np.argsort(order)[kinds], example[order]

        years = []
        for elapsed, year in enumerate(portfolio.by_year(mortality)):
            cohort = of_policy[year.rows]
            forms = np.array([[np.bincount(cohort, row) for row in form] for form in year.forms])
            weight = year.forms[0, 0] + year.forms[0, 1] + np.finfo(np.float64).tiny
            hazard = np.bincount(cohort, weight * year.hazard) / np.bincount(cohort, weight) * by_age
            lapses = in_policy_year(behaviour.lapse_rate, duration[example[: len(hazard)]] + elapsed)
            years.append(CohortYear(np.ascontiguousarray(forms.transpose(2, 0, 1)), lapses, hazard))
        tariffs = np.column_stack([policies[name][example] for name in _TARIFF])
        return cls(of_policy, tariffs, tuple(years), behaviour.lapse, mortality)


class InForce:
    """The cohorts along some paths. `shares` is as in `Model.project`."""

    def __init__(
        self, cohorts: Cohorts, market: Market, crediting: Crediting, shares: dict[int, Array] | None = None
    ) -> None:
        self._cohorts, self._market, self._crediting, self._shares = cohorts, market, crediting, shares
        self._mortality = market.mortality()
        self._carried = np.empty((len(cohorts.tariffs), _CARRIED, market.count))
        self._least = np.tile([1.0, 0.0], (len(cohorts.tariffs), 1))
        self.state = np.zeros((CREDITED + 1, market.count))
        """After `advance`: that of the last cohort in force."""
        self.guaranteed = np.zeros((market.years + 1, market.count))
        """By (year, path): the payments with the least bonuses, and the lapses that the declared ones bring."""

    def advance(self, year: int, fund_return: Array) -> Array:
        """The payments at the end of `year` and the statutory reserve after them, by (type, path)."""
        cohorts, market, amounts = self._cohorts, self._market, np.zeros((RESERVE + 1, self._market.count))
        if year <= len(cohorts.years):
            in_force, excess = cohorts.years[year - 1], self._mortality[year - 1] - cohorts.mortality[year - 1]
            rates, shares = market_rate(cohorts.lapse, market, year), np.zeros((0, GROWTH, 3))
            if self._shares is not None:
                shares = self._shares.setdefault(year, np.zeros((len(in_force.hazard), GROWTH, 3)))
            drivers = np.array([fund_return, rates, excess, market.level("deflator")[year]])
            rules = self._crediting, lapse_rule(cohorts.lapse)
            work = _Work(self._carried, self._least, self.state, amounts, self.guaranteed[year], shares)
            _advance(year, in_force, cohorts.tariffs, drivers, *rules, work)
        return amounts


class _Work(NamedTuple):
    """What `_advance` changes. Only the first two are kept for each cohort, so that the rest stays in the cache."""

    carried: Array
    """By (cohort, the share staying | G | W, path)."""
    least: Array
    """By (cohort, G | W), with the least bonuses."""
    state: Array
    amounts: Array
    guaranteed: Array
    shares: Array
    """Empty if they are not wanted."""


def policy_values(portfolio: Portfolio, cohorts: Cohorts, mean_shares: list[Array]) -> Array:
    """By (type, policy), from each year's `shares` of `Model.project`, as means over the paths."""
    values = np.zeros((RESERVE, len(portfolio)))
    for year, shares in zip(portfolio.by_year(cohorts.mortality), mean_shares, strict=True):
        cohort = cohorts.of_policy[year.rows]
        for form, (kind, share) in zip(year.forms, TERMS, strict=True):
            if kind != RESERVE:
                values[kind, year.rows] += np.einsum("br,rb->r", form, shares[cohort, share])
    return values


@kernel
def _advance(
    year: int, cohorts: CohortYear, tariffs: Array, drivers: Array, crediting: Crediting, rule: LapseRule, work: _Work
) -> None:
    # Short loops over few arrays, so that each of them vectorises.
    fund_return, rates, excess, deflator = drivers[0], drivers[1], drivers[2], drivers[3]
    paths, state, amounts, guaranteed = len(fund_return), work.state, work.amounts, work.guaranteed
    opening, surviving, lapsing, staying = state[OPENING], state[SURVIVING], state[LAPSING], state[STAYING]
    credited, fixed, sums = state[CREDITED], np.zeros(GROWTH), np.zeros((GROWTH, 3))
    deflated = np.empty((3, paths))
    deflated[0] = deflator
    for cohort in range(len(cohorts.hazard)):
        tariff, carried = tariffs[cohort], work.carried[cohort]
        rate, share, retained, least, scale = tariff[0], tariff[1], tariff[2], tariff[3], tariff[4]
        left, growth, weighted = carried[0], carried[1], carried[2]
        discount, hazard, base = 1 / (1 + rate), cohorts.hazard[cohort], cohorts.lapse_rate[cohort]
        largest_fall = tariff[5]
        if year == 1:
            left[:], growth[:], weighted[:] = 1.0, 1.0, 0.0

        for path in range(paths):
            declared = _bonus(fund_return[path], rate, share, retained, least, crediting)
            revaluation = declared * discount
            credited[path] = rate + declared
            growth[path] *= 1 + revaluation
            weighted[path] = weighted[path] * (1 + revaluation) + year * revaluation
        for path in range(paths):
            opening[path] = surviving[path] = left[path]
        if hazard:
            for path in range(paths):
                surviving[path] *= exp(-hazard * excess[path])
        for path in range(paths):
            lapses = _lapse_rate(base, rates[path] - credited[path], rule)
            lapsing[path] = surviving[path] * min(max(scale * lapses, lapses - largest_fall), 1.0)
        for path in range(paths):
            staying[path] = left[path] = surviving[path] - lapsing[path]

        certain = work.least[cohort]
        certain[0] *= 1 + least * discount
        certain[1] = certain[1] * (1 + least * discount) + year * least * discount
        fixed[:] = 0.0
        for term in range(len(TERMS)):
            form, (kind, applies_to) = cohorts.forms[cohort, term], TERMS[term]
            a, b, c = form[0], form[1], form[2]
            if a or b or c:
                total, weight = amounts[kind], state[applies_to]
                for path in range(paths):
                    total[path] += weight[path] * (a + b * growth[path] + c * weighted[path])
                if kind != RESERVE:
                    fixed[applies_to] += a + b * certain[0] + c * certain[1]
        a, b, c, d = fixed[OPENING], fixed[SURVIVING], fixed[LAPSING], fixed[STAYING]
        for path in range(paths):
            guaranteed[path] += a * opening[path] + b * surviving[path] + c * lapsing[path] + d * staying[path]

        if len(work.shares):
            for row in (1, 2):
                target, source = deflated[row], carried[row]
                for path in range(paths):
                    target[path] = deflator[path] * source[path]
            np.dot(state[:GROWTH], deflated.T, sums)
            work.shares[cohort] += sums
    for row in (1, 2):
        state[GROWTH + row - 1] = work.carried[len(cohorts.hazard) - 1, row]
