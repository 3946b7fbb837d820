"""The policy file of a `unit-linked` book, checked and laid out as its contract reads it."""

from __future__ import annotations

import numpy as np

from esg.numerics import Array, Indices
from storage.faults import Faults
from storage.tables.table import Column, Table
from valuation.assumptions import by_policy_year
from valuation.book import Sources
from valuation.books.unit_linked.settings import UnitLinkedAssumptions
from valuation.dates import snapped_to_months, years_or_date
from valuation.lives import read_lives
from valuation.products import reading
from valuation.products.portfolio import Portfolio

GUARANTEE_TYPES = ("fixed", "roll-up", "ratchet", "cliquet")
"""In the order of their numbers in the contract."""
_NO_BOUND = 1e9
_AS_GIVEN = (
    Column("count", default=1.0, minimum=0, total=True),
    Column("account_value", required=True, minimum=0, total=True),
    Column("fee", "rate", default=0.0, minimum=0, maximum=0.2),
    Column("premium", default=0.0, minimum=0, total=True),
    Column("premium_charge", "rate", default=0.0, minimum=0, maximum=1),
    *(Column(f"{event}_guarantee", default=0.0, minimum=0, total=True) for event in ("maturity", "death")),
    Column("maturity_guarantee_of_premium", "rate", default=0.0, minimum=0, maximum=5),
    Column("death_guarantee_of_premium", "rate", default=0.0, minimum=0, maximum=5),
)
COLUMNS = (
    reading.POLICY_ID,
    reading.LIFE_TABLE,
    reading.FUND,
    *reading.AGE,
    *reading.TERM,
    *reading.ELAPSED,
    *_AS_GIVEN,
    Column("premium_term", may_be_empty=True, minimum=0, maximum=reading.LONGEST_TERM),
    Column("maturity_guarantee_type", "text", may_be_empty=True, choices=GUARANTEE_TYPES),
    Column("death_guarantee_type", "text", may_be_empty=True, choices=GUARANTEE_TYPES),
    Column("guarantee_rate", "rate", may_be_empty=True, minimum=-0.5, maximum=0.2),
    Column("growth_since_anniversary", may_be_empty=True, minimum=0.25, maximum=4),
)


def read_portfolio(settings: UnitLinkedAssumptions, sources: Sources) -> Portfolio:
    basis, per_year = _basis(settings, sources), 12 if settings.payments == "monthly" else 1
    table = sources.table("policies", settings.policies, COLUMNS)
    periods, notes = reading.read_periods(table, per_year, sources)
    age = years_or_date(table, "age", "birth_date", sources.valuation_date, sources.faults, past=True)
    elapsed = reading.read_elapsed(table, reading.varies(basis), sources)
    columns = {column.name: table[column.name] for column in _AS_GIVEN} | {"elapsed": np.nan_to_num(elapsed)}
    paying = np.ceil(snapped_to_months(table["premium_term"]) * per_year - 1e-6)
    columns["premium_periods"] = np.fmin(paying, periods)
    columns |= _guarantees(table, periods, per_year, sources.faults)
    if settings.death_benefit == "none":
        covered = (table["death_guarantee"] + table["death_guarantee_of_premium"] + columns["death_type"]) > 0
        problem = 'the policy has a death guarantee, but the book has death_benefit = "none"'
        sources.faults.add(*table.faults(covered, "death_guarantee", problem, "Remove one of the two."))
    fund, funds = reading.read_funds(table, settings.funds)
    return Portfolio(
        file=table.file,
        ids=table["policy_id"],
        periods=periods,
        periods_per_year=per_year,
        columns=columns,
        age=age,
        elapsed=columns["elapsed"],
        lives=read_lives(table, sources, age, periods / per_year, elapsed),
        fund=fund,
        funds=funds,
        basis=basis,
        notes=notes,
    )


def _basis(settings: UnitLinkedAssumptions, sources: Sources) -> dict[str, Array]:
    lapse, expenses = settings.lapse, settings.expenses
    by_year = {
        "lapse_rate": ("lapse.rate", lapse.rate, 1.0),
        "surrender_charge": ("surrender.charge", settings.surrender.charge, 1.0),
        "per_policy": ("expenses.per_policy", expenses.per_policy, np.inf),
        "per_claim": ("expenses.per_claim", expenses.per_claim, np.inf),
        "of_premium": ("expenses.of_premium", expenses.of_premium, 1.0),
        "commission": ("commission.rate", settings.commission.rate, 1.5),
    }
    constant = {
        "moneyness_slope": lapse.moneyness_slope,
        "lowest_multiple": lapse.lowest_multiple,
        "highest_multiple": lapse.highest_multiple or _NO_BOUND,
        "log_inflation": np.log1p(expenses.inflation),
        "pays_on_death": settings.death_benefit == "account",
    }
    basis = {name: by_policy_year(value, key, sources, most) for name, (key, value, most) in by_year.items()}
    for name in ("per_policy", "of_premium", "commission"):  # a period's end pays these for the next one
        basis[f"next_{name}"] = np.append(basis[name][1:], basis[name][-1])
    return basis | {name: np.array([value], np.float64) for name, value in constant.items()}


def _guarantees(table: Table, periods: Indices, per_year: int, faults: Faults) -> dict[str, Array]:
    rate, growth = table["guarantee_rate"], table["growth_since_anniversary"]
    columns = {"guarantee_rate": np.nan_to_num(rate), "growth_since_anniversary": np.nan_to_num(growth, nan=1.0)}
    rolled, cliquet = np.zeros((2, len(table)), np.bool_)
    for event in ("maturity", "death"):
        kinds = {name: table[f"{event}_guarantee_type"] == name for name in GUARANTEE_TYPES[1:]}
        columns[f"{event}_type"] = np.select(list(kinds.values()), [1.0, 2.0, 3.0])
        columns[f"{event}_roll_up"] = (1 + columns["guarantee_rate"] * kinds["roll-up"]) ** (1 / per_year)
        rolled, cliquet = rolled | kinds["roll-up"], cliquet | kinds["cliquet"]
        empty = (table[f"{event}_guarantee"] + table[f"{event}_guarantee_of_premium"] == 0) & (
            kinds["roll-up"] | kinds["cliquet"]
        )
        faults.add(*table.faults(empty, f"{event}_guarantee", "a guarantee of 0 cannot grow", "Give its amount today."))
    needed = rolled | cliquet
    faults.add(
        *table.faults(needed & np.isnan(rate), "guarantee_rate", "a roll-up or cliquet needs a rate", "Give it.")
    )
    cure = 'Set maturity_guarantee_type or death_guarantee_type to "roll-up" or "cliquet".'
    faults.add(*table.faults(~needed & (np.abs(rate) > 0), "guarantee_rate", "no guarantee uses this rate", cure))
    unknown = cliquet & (periods % per_year > 0) & np.isnan(growth)
    cure = "Give the fund's growth after fees since then, as in 1.03."
    faults.add(*table.faults(unknown, "growth_since_anniversary", "the cliquet's year has begun", cure))
    stale = cliquet & (periods % per_year == 0) & (np.abs(growth - 1) > 0)
    cure = "Put last year's growth into the guarantee, and leave this empty."
    faults.add(*table.faults(stale, "growth_since_anniversary", "the cliquet's year starts today", cure))
    return columns
