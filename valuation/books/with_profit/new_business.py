"""Single-premium endowments that are sold along the paths, with a guarantee that may follow the market."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from esg.numerics import Array
from storage.tables.table import Table
from valuation.book import Sources
from valuation.books.with_profit.cohorts import Crediting, lapse_rule, market_rate, revaluation_and_lapses
from valuation.books.with_profit.market import Market
from valuation.books.with_profit.policies import (
    DEATHS,
    EXPENSES,
    MATURITIES,
    PREMIUMS,
    RESERVE,
    SURRENDERS,
    Behaviour,
    in_policy_year,
    outlives,
    year_hazard,
)
from valuation.books.with_profit.settings import NewBusiness
from valuation.lives import Lives, read_lives


@dataclass(frozen=True, slots=True)
class SalesPlan:
    terms: NewBusiness
    pricing: Lives
    lives: Lives

    @property
    def years(self) -> int:
        return self.terms.years + self.terms.term


def read_sales_plan(name: str, terms: NewBusiness, mortality_multiplier: float, sources: Sources) -> SalesPlan:
    columns = {"life_table": np.array([terms.life_table], object), "age": np.array([terms.age], np.float64)}
    table = Table(f"books.{name}.new_business", columns, frozenset(columns), np.ones(1, np.int64))
    pricing = read_lives(table, sources, table["age"], terms.term, np.zeros(1))
    return SalesPlan(terms, pricing, pricing.stressed(mortality_multiplier))


@dataclass(slots=True)
class _Vintage:
    sold: int
    rate: Array
    insured: Array
    """The sums insured of all its policies in force."""
    cover: Array
    """The statutory reserve for a sum of 1, by (policy year, path)."""


class Sales:
    """The policies sold so far along some paths."""

    def __init__(self, plan: SalesPlan, behaviour: Behaviour, market: Market, crediting: Crediting) -> None:
        self._terms, self._behaviour, self._market, self._crediting = plan.terms, behaviour, market, crediting
        self._mortality = market.mortality()
        self._priced, self._expected = (
            [(year_hazard(lives, year), outlives(lives, year)) for year in range(1, plan.terms.term + 1)]
            for lives in (plan.pricing, plan.lives)
        )
        self._vintages: list[_Vintage] = []

    def advance(self, year: int, fund_return: Array) -> Array:
        """As `InForce.advance`."""
        terms, behaviour = self._terms, self._behaviour
        amounts = np.zeros((RESERVE + 1, self._market.count))
        rates = market_rate(behaviour.lapse, self._market, year)
        retained = -np.inf if terms.retained_return is None else terms.retained_return
        for vintage in self._vintages[max(year - 1 - terms.term, 0) :]:
            duration = year - 1 - vintage.sold
            base = float(in_policy_year(behaviour.lapse_rate, duration))
            drivers, rules = (
                np.array([fund_return, rates, vintage.rate]),
                (self._crediting, lapse_rule(behaviour.lapse)),
            )
            revaluation, lapses = revaluation_and_lapses(drivers, terms.participation, retained, base, *rules)
            insured = vintage.insured * (1 + revaluation)
            hazard, possible = self._expected[duration]
            surviving = insured * np.exp(-hazard * self._mortality[year - 1]) * possible
            amounts[DEATHS] += insured - surviving
            if duration + 1 == terms.term:
                amounts[MATURITIES] += surviving
                continue
            lapsing = surviving * lapses
            vintage.insured, cover = surviving - lapsing, vintage.cover[duration + 1]
            amounts[SURRENDERS] += lapsing * cover * in_policy_year(behaviour.surrender_scale, duration)
            amounts[RESERVE] += vintage.insured * cover
        if year <= terms.years:
            self._vintages.append(self._sell(year))
            amounts[PREMIUMS] -= terms.premium
            amounts[EXPENSES] += terms.premium * behaviour.of_premium[0]
            amounts[RESERVE] += terms.premium
        amounts[EXPENSES] += behaviour.expenses.of_reserve * amounts[RESERVE]
        return amounts

    def _sell(self, year: int) -> _Vintage:
        terms = self._terms
        if terms.technical_share is None:
            rate = np.full(self._market.count, terms.technical_rate)
        else:
            rate = np.maximum(terms.technical_share * self._market.par_rate(terms.technical_tenor, year), 0.0)
        cover = np.ones((terms.term + 1, self._market.count))
        for duration, (hazard, possible) in reversed(list(enumerate(self._priced))):
            cover[duration] = (1 - np.exp(-hazard) * possible * (1 - cover[duration + 1])) / (1 + rate)
        return _Vintage(year, rate, terms.premium / cover[0], cover)
