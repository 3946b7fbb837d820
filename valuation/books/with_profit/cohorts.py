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
_TARIFF = ("technical_rate", "participation", "retained_return", "minimum_bonus", "lapse_scale", "lapse_limit")
LapseRule: TypeAlias = tuple[float, float, float, float]


class Crediting(NamedTuple):
    floor: bool = True
    """Whether the guarantee holds."""
    declared: bool = True
    """Whether bonuses above the guarantee are declared, which is what lapses react to."""
    paid: bool = True
    """Whether they enter the benefits."""


FULL = Crediting()
BASE = Crediting(floor=False)
NON_PARTICIPATING = Crediting(declared=False, paid=False)
GUARANTEED_PART = Crediting(paid=False)


@inlined
def _bonuses(
    fund_return: float, rate: float, share: float, retained: float, least: float, rule: Crediting
) -> tuple[float, float]:
    """The returns above the technical rate that are declared, and that are paid."""
    bonus = max(min(share * fund_return, fund_return - retained) - rate, least if rule.floor else -np.inf)
    return min(bonus, np.inf if rule.declared else least), min(bonus, np.inf if rule.paid else least)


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
        declared, paid = _bonuses(drivers[0, path], rate, share, retained, 0.0, crediting)
        results[0, path] = paid / (1 + rate)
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
    """The cohorts along some paths."""

    def __init__(self, cohorts: Cohorts, market: Market, crediting: Crediting) -> None:
        self._cohorts, self._market, self._crediting = cohorts, market, crediting
        self._mortality = market.mortality()
        self.state = np.zeros((len(cohorts.tariffs), CREDITED + 1, market.count))
        self.state[:, [STAYING, GROWTH]] = 1.0

    def advance(self, year: int, fund_return: Array) -> Array:
        """The payments at the end of `year` and the statutory reserve after them, by (type, path)."""
        cohorts, amounts = self._cohorts, np.zeros((RESERVE + 1, self._market.count))
        if year <= len(cohorts.years):
            rates = market_rate(cohorts.lapse, self._market, year)
            excess = self._mortality[year - 1] - cohorts.mortality[year - 1]
            drivers = np.array([fund_return, rates, excess])
            rules = self._crediting, lapse_rule(cohorts.lapse)
            _advance(year, cohorts.years[year - 1], cohorts.tariffs, drivers, *rules, self.state, amounts)
        return amounts

    def deflated_shares(self, year: int, deflator: Array) -> Array:
        """After `advance`: sums over paths by (cohort, share, 1 | G | W), from which each policy's value follows."""
        state = self.state[: len(self._cohorts.years[year - 1].forms)]
        shares = state[:, :GROWTH]
        return np.stack(
            [
                np.einsum("csp,p->cs", shares, deflator),
                *(np.einsum("csp,cp->cs", shares, state[:, row] * deflator) for row in (GROWTH, WEIGHTED)),
            ],
            axis=-1,
        )


def policy_values(portfolio: Portfolio, cohorts: Cohorts, mean_shares: list[Array]) -> Array:
    """By (type, policy), from the means of `InForce.deflated_shares` in each year."""
    values = np.zeros((RESERVE, len(portfolio)))
    for year, shares in zip(portfolio.by_year(cohorts.mortality), mean_shares, strict=True):
        cohort = cohorts.of_policy[year.rows]
        for form, (kind, share) in zip(year.forms, TERMS, strict=True):
            if kind != RESERVE:
                values[kind, year.rows] += np.einsum("br,rb->r", form, shares[cohort, share])
    return values


@kernel
def _advance(
    year: int,
    cohorts: CohortYear,
    tariffs: Array,
    drivers: Array,
    crediting: Crediting,
    rule: LapseRule,
    states: Array,
    amounts: Array,
) -> None:
    # Short loops over few arrays, so that each of them vectorises.
    fund_return, rates, excess = drivers[0], drivers[1], drivers[2]
    paths = len(fund_return)
    for cohort in range(len(cohorts.hazard)):
        tariff, state = tariffs[cohort], states[cohort]
        rate, share, retained, least, scale = tariff[0], tariff[1], tariff[2], tariff[3], tariff[4]
        growth, weighted, credited = state[GROWTH], state[WEIGHTED], state[CREDITED]
        opening, surviving, lapsing, staying = state[OPENING], state[SURVIVING], state[LAPSING], state[STAYING]
        discount, hazard, base = 1 / (1 + rate), cohorts.hazard[cohort], cohorts.lapse_rate[cohort]
        largest_fall = tariff[5]

        for path in range(paths):
            declared, paid = _bonuses(fund_return[path], rate, share, retained, least, crediting)
            revaluation = paid * discount
            credited[path] = rate + declared
            growth[path] *= 1 + revaluation
            weighted[path] = weighted[path] * (1 + revaluation) + year * revaluation
        for path in range(paths):
            opening[path] = staying[path]
        for path in range(paths):
            surviving[path] = staying[path]
        if hazard:
            for path in range(paths):
                surviving[path] *= exp(-hazard * excess[path])
        for path in range(paths):
            lapses = _lapse_rate(base, rates[path] - credited[path], rule)
            lapsing[path] = surviving[path] * min(max(scale * lapses, lapses - largest_fall), 1.0)
        for path in range(paths):
            staying[path] = surviving[path] - lapsing[path]

        for term in range(len(TERMS)):
            form = cohorts.forms[cohort, term]
            a, b, c = form[0], form[1], form[2]
            if a or b or c:
                total, weight = amounts[TERMS[term][0]], state[TERMS[term][1]]
                for path in range(paths):
                    total[path] += weight[path] * (a + b * growth[path] + c * weighted[path])
