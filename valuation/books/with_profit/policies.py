"""The policy file of a `with-profit` book, and each policy's payments.

All policies of a tariff are revalued at the same rate rho(t) on a path. Let G(t) be the product of 1 + rho so far,
and W(t) = W(t - 1) (1 + rho) + t rho. Then any policy's sum insured is a + b G + c W with constants a, b and c, and so
is each of its payments, per unit of a share of policies that depends on the path.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from esg.numerics import Array, Indices
from storage.faults import Fault, Faults
from storage.tables.table import Column, Table
from valuation.assumptions import by_policy_year
from valuation.book import Sources
from valuation.books.with_profit.settings import ExpensesWithFund, Lapse, WithProfitAssumptions
from valuation.dates import years_or_date
from valuation.lives import INSURED, Lives, read_lives

TYPES = ("death_benefits", "maturity_benefits", "surrenders", "premiums", "expenses")
DEATHS, MATURITIES, SURRENDERS, PREMIUMS, EXPENSES, RESERVE = range(6)
OPENING, SURVIVING, LAPSING, STAYING = range(4)
TERMS = (
    (DEATHS, OPENING),
    (DEATHS, SURVIVING),
    (MATURITIES, SURVIVING),
    (SURRENDERS, LAPSING),
    (PREMIUMS, STAYING),
    (EXPENSES, STAYING),
    (RESERVE, STAYING),
    (PREMIUMS, OPENING),
    (EXPENSES, OPENING),
)
"""For each linear form: what it adds to, and the share of policies that it applies to."""

COLUMNS = (
    *INSURED,
    Column("premium_type", "text", required=True, choices=("single", "yearly")),
    Column("sum_insured", required=True, minimum=0, total=True),
    Column("initial_sum_insured", may_be_empty=True, minimum=0, total=True),
    Column("premium", may_be_empty=True, minimum=0, total=True),
    Column("technical_rate", "rate", required=True, minimum=-0.05, maximum=0.15),
    Column("participation", "rate", required=True, minimum=0, maximum=1),
    Column("retained_return", "rate", may_be_empty=True, minimum=0, maximum=0.15),
    Column("minimum_bonus", "rate", default=0.0, minimum=0, maximum=0.15),
)
_AS_GIVEN = ("count", "sum_insured", "technical_rate", "participation", "minimum_bonus")
_DERIVED = ("initial_sum_insured", "retained_return", "net_premium", "premium", "reserve", "lapse_scale", "lapse_limit")
_WHOLE = ("term", "elapsed", "premiums_due")
POLICY = np.dtype([*((name, np.int64) for name in _WHOLE), *((name, np.float64) for name in _AS_GIVEN + _DERIVED)])
"""`initial_sum_insured` is 0 for a single premium, and `retained_return` is -inf where there is none.
`premiums_due` is 1 where rounding the term has moved a premium that is still to come to today, and otherwise 0.
`reserve` is today's statutory reserve of all the lives. For stresses, `lapse_scale` multiplies the lapse rate, which
falls by `lapse_limit` at most."""


@dataclass(frozen=True, slots=True)
class Behaviour:
    """What is expected of the policies. Arrays are by policy year, and their last value goes on."""

    lapse: Lapse
    lapse_rate: Array
    surrender_scale: Array
    expenses: ExpensesWithFund
    per_policy: Array
    of_premium: Array


def in_policy_year(values: Array, duration: Indices | int) -> Array:
    return np.asarray(values[np.minimum(duration, len(values) - 1)])


class PolicyYear(NamedTuple):
    """One year of the policies that are in force at its start, which are the `rows` of the portfolio."""

    rows: Indices
    forms: Array
    """By (term of TERMS, 1 | G | W, row)."""
    sum_insured: Array
    """Per life, by (1 | G | W, row)."""
    alive: Array
    """At the year's end, without lapses."""
    hazard: Array


@dataclass(frozen=True, slots=True)
class Portfolio:
    ids: NDArray[Any]
    policies: NDArray[Any]
    """Records of POLICY."""
    pricing: Lives
    """The mortality of premiums and statutory reserves."""
    lives: Lives
    """The mortality that is expected."""
    behaviour: Behaviour
    notes: tuple[str, ...] = ()
    age_band: float = 1.0
    """The years of age that share a cohort if mortality is random."""

    def __len__(self) -> int:
        return len(self.policies)

    @property
    def years(self) -> int:
        return int(self.policies["term"].max(initial=1))

    @property
    def reserve(self) -> float:
        return float(self.policies["reserve"].sum())

    def take(self, rows: Any) -> Portfolio:
        pricing, lives = self.pricing.take(rows), self.lives.take(rows)
        return replace(self, ids=self.ids[rows], policies=self.policies[rows], pricing=pricing, lives=lives, notes=())

    def annuities(self) -> Array:
        """The annuity-due for the rest of the term on the pricing basis, by (year, policy)."""
        term, discount = self.policies["term"], 1 / (1 + self.policies["technical_rate"])
        annuities = np.zeros((self.years + 1, len(self)))
        for year in range(self.years, 0, -1):
            surviving = np.exp(-year_hazard(self.pricing, year)) * outlives(self.pricing, year)
            annuities[year - 1] = (year <= term) * (1 + discount * surviving * annuities[year])
        return annuities

    def by_year(self, mortality: Array) -> Iterator[PolicyYear]:
        """Years 1, 2, ..., given the mean of the mortality factor in each."""
        behaviour, annuities = self.behaviour, self.annuities()
        columns = {name: np.ascontiguousarray(self.policies[name]) for name in POLICY.names or ()}
        # A yearly premium's bonus is not granted on the part of the sum that is still to be paid for.
        unpaid = columns["initial_sum_insured"] / (columns["term"] + columns["elapsed"])
        basis = np.array([unpaid * columns["term"], columns["sum_insured"] - unpaid * columns["term"], unpaid])
        alive = columns["count"].copy()
        for year in range(1, self.years + 1):
            rows = np.flatnonzero(columns["term"] >= year)
            hazard, opening, insured = year_hazard(self.lives, year)[rows], alive[rows], basis[:, rows]
            closing = opening * np.exp(-mortality[year - 1] * hazard) * outlives(self.lives, year)[rows]
            alive[rows] = closing
            going_on = closing * (columns["term"][rows] > year)
            rate, net, gross = (columns[name][rows] for name in ("technical_rate", "net_premium", "premium"))
            annuity, duration = annuities[year, rows], columns["elapsed"][rows] + year

            forms = np.zeros((len(TERMS), 3, len(rows)))
            forms[0], forms[1], forms[2] = insured * opening, insured * -closing, insured * (closing - going_on)
            reserve = forms[6]
            reserve[:] = insured * (going_on * (1 - annuity * rate / (1 + rate)))
            reserve[0] -= going_on * net * annuity
            forms[3] = reserve * in_policy_year(behaviour.surrender_scale, duration - 1)
            reserve[0] += going_on * net
            forms[4, 0] = -going_on * gross
            forms[5] = behaviour.expenses.of_reserve * reserve
            per_policy = in_policy_year(behaviour.per_policy, duration) * (1 + behaviour.expenses.inflation) ** year
            forms[5, 0] += going_on * (per_policy + gross * in_policy_year(behaviour.of_premium, duration))
            if year == 1:
                # The fund takes payments at year ends only, so a premium due today earns the technical rate until then.
                due = opening * columns["premiums_due"][rows] * gross * (1 + rate)
                forms[7, 0], forms[8, 0] = -due, due * in_policy_year(behaviour.of_premium, duration - 1)
            yield PolicyYear(rows, forms, insured, closing, hazard)


def year_hazard(lives: Lives, year: int) -> Array:
    """Over the year that ends `year` years from now."""
    start, end = lives.hazard([year - 1.0, float(year)])
    return np.asarray(end - start)


def outlives(lives: Lives, year: int) -> NDArray[np.bool_]:
    """Whether a life's table lets it reach that year's end."""
    return year <= lives.end + 1e-9


def read_portfolio(name: str, settings: WithProfitAssumptions, sources: Sources) -> Portfolio:
    faults, today = sources.faults, sources.valuation_date
    behaviour = _behaviour(settings, sources)
    table = sources.table("policies", settings.policies, COLUMNS)
    age = years_or_date(table, "age", "birth_date", today, faults, past=True)
    term = years_or_date(table, "term", "maturity_date", today, faults, past=False)
    elapsed = years_or_date(table, "elapsed", "start_date", today, faults, past=True, required=False)
    yearly = table["premium_type"] == "yearly"
    for column in ("term", "maturity_date"):
        matured = (term <= 0) & (np.isnan(table["term"]) == (column != "term"))
        faults.add(*table.faults(matured, column, "the policy has matured", "Remove it, or correct its term."))
    _check_premiums(table, yearly, np.isnan(elapsed), behaviour, faults)

    policies = np.zeros(len(table), POLICY)
    for column in _AS_GIVEN:
        policies[column] = table[column]
    policies["term"] = np.maximum(np.floor(np.nan_to_num(term) + 0.5), 1)
    policies["elapsed"] = np.maximum(np.floor(np.nan_to_num(term + elapsed) + 0.5) - policies["term"], 0)
    policies["premiums_due"] = yearly & (term > policies["term"] + 1e-9) & (policies["elapsed"] > 0)
    policies["initial_sum_insured"] = np.where(yearly, table["initial_sum_insured"], 0.0)
    policies["retained_return"] = np.where(np.isnan(table["retained_return"]), -np.inf, table["retained_return"])
    policies["lapse_scale"] = 1.0
    pricing = read_lives(table, sources, age, policies["term"].astype(np.float64), elapsed)
    early = yearly & (age - elapsed < pricing.hazards.places["first_age"] - 0.01)
    problem = "the policy started at an age that its life table does not cover"
    column = "elapsed" if "elapsed" in table.present else "start_date"
    faults.add(*table.faults(early, column, problem, "Check the age and the start."))

    portfolio = Portfolio(
        table["policy_id"], policies, pricing, pricing.stressed(settings.mortality_multiplier), behaviour
    )
    if faults or not all(sources.life_tables.values()):
        return portfolio
    _price(portfolio, table["premium"])
    problem = "the statutory reserve is negative"
    cure = "Check sum_insured, which includes past bonuses, against initial_sum_insured."
    faults.add(*table.faults(policies["reserve"] < 0, "sum_insured", problem, cure))
    if not faults and portfolio.reserve <= 0:
        faults.add(Fault("the policies have no statutory reserve", "Check count and sum_insured.", file=table.file))
    if (rounded := np.abs(term - policies["term"]) > 1e-9).any():
        note = f"{name}: the fund is yearly, so the terms of {rounded.sum():,} policies are rounded to whole years."
        return replace(portfolio, notes=(note,))
    return portfolio


def _price(portfolio: Portfolio, gross: Array) -> None:
    """Fill in the net premiums, on the basis at issue, and today's statutory reserves."""
    policies, lives = portfolio.policies, portfolio.pricing
    rate = policies["technical_rate"]
    discount = rate / (1 + rate)
    at_issue = today = portfolio.annuities()[0]
    for back in range(1, int(policies["elapsed"].max(initial=0)) + 1):
        start, end = lives.hazard(np.maximum([[-back], [1 - back]], -lives.age))
        at_issue = np.where(back <= policies["elapsed"], 1 + np.exp(start - end) * at_issue / (1 + rate), at_issue)
    policies["net_premium"] = net = policies["initial_sum_insured"] * (1 / at_issue - discount)
    policies["premium"] = np.where(np.isnan(gross), net, gross)
    to_come = net * (today - 1 + policies["premiums_due"])
    policies["reserve"] = policies["count"] * (policies["sum_insured"] * (1 - today * discount) - to_come)


def _check_premiums(
    table: Table, yearly: NDArray[np.bool_], no_start: NDArray[np.bool_], behaviour: Behaviour, faults: Faults
) -> None:
    lists = (behaviour.lapse_rate, behaviour.surrender_scale, behaviour.per_policy, behaviour.of_premium)
    needs_start = no_start & (yearly | any(len(values) > 1 for values in lists))
    problem = "yearly premiums and assumptions by duration need the years since the policy started"
    faults.add(*table.faults(needs_start, "elapsed", problem, "Give elapsed or start_date."))
    no_sum = yearly & np.isnan(table["initial_sum_insured"])
    faults.add(
        *table.faults(no_sum, "initial_sum_insured", "a yearly premium needs the sum insured at issue", "Add it.")
    )
    paying = (table["premium_type"] == "single") & (table["premium"] > 0)
    faults.add(*table.faults(paying, "premium", "a single premium has been paid already", "Leave the cell empty."))


def _behaviour(settings: WithProfitAssumptions, sources: Sources) -> Behaviour:
    return Behaviour(
        settings.lapse,
        by_policy_year(settings.lapse.rate, "lapse.rate", sources, 1.0),
        by_policy_year(settings.surrender.scale, "surrender.scale", sources, 2.0),
        settings.expenses,
        by_policy_year(settings.expenses.per_policy, "expenses.per_policy", sources, np.inf),
        by_policy_year(settings.expenses.of_premium, "expenses.of_premium", sources, 1.0),
    )
