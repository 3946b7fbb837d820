"""The policy file of a `life` book, checked and laid out for the kernels."""

from __future__ import annotations

from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from esg.numerics import Array
from storage.faults import Fault, Faults
from storage.tables.table import Column, Table
from valuation.assumptions import by_policy_year
from valuation.book import Sources
from valuation.books.life.portfolio import Portfolio
from valuation.books.life.records import AMOUNTS, ANNUITY, POLICY, POLICY_YEAR
from valuation.books.life.settings import Frequency, LifeAssumptions
from valuation.dates import snapped_to_months, years_or_date
from valuation.lives import INSURED, Lives, loading_notes, read_lives

_FASTEST_CONTINUOUS_LAPSE = 6.91  # as a force
_PERIODS = {"monthly": 1 / 12, "yearly": 1.0, "continuous": 0.0}
COLUMNS = (
    *INSURED,
    *(Column(name, default=0.0, minimum=0, total=True) for name in AMOUNTS),
    Column("annuity_term", may_be_empty=True, minimum=0, maximum=130),
    Column("guarantee_term", may_be_empty=True, minimum=0, maximum=50),
    Column("partner_life_table", "text", may_be_empty=True),
    Column("partner_age", may_be_empty=True, minimum=0, maximum=130),
    Column("partner_birth_date", "date", may_be_empty=True),
    Column("payments", "text", may_be_empty=True, choices=get_args(Frequency)),
    Column("contract_boundary", may_be_empty=True, minimum=0, maximum=130),
)


def read_portfolio(name: str, settings: LifeAssumptions, sources: Sources) -> Portfolio:
    faults, today = sources.faults, sources.valuation_date
    by_year = _assumptions(settings, sources)
    table = sources.table("policies", settings.policies, COLUMNS)
    policies = np.zeros(len(table), POLICY)
    for column in ("count", *AMOUNTS):
        policies[column] = table[column]
    policies["age"] = years_or_date(table, "age", "birth_date", today, faults, past=True)
    until_maturity = years_or_date(table, "term", "maturity_date", today, faults, past=False)
    elapsed = years_or_date(table, "elapsed", "start_date", today, faults, past=True, required=False)
    policies["term"] = term = np.maximum(until_maturity, 0.0)
    policies["elapsed"] = np.nan_to_num(elapsed)
    frequency = np.where(table["payments"] == "", settings.payments, table["payments"])
    policies["period"] = np.select([frequency == name for name in _PERIODS], list(_PERIODS.values()))

    annuity_term = snapped_to_months(table["annuity_term"])
    for_life = np.isnan(annuity_term)
    policies["end"] = term + np.where(table["annuity"] > 0, np.where(for_life, np.inf, annuity_term), 0.0)
    guarantee = np.nan_to_num(snapped_to_months(table["guarantee_term"])) * (table["annuity"] > 0)
    policies["guarantee_end"] = np.where(guarantee > 0, term + guarantee, 0.0)
    problem = "the guarantee outlasts the annuity"
    faults.add(*table.faults(guarantee > annuity_term, "guarantee_term", problem, "Give at most annuity_term."))
    policies["annuity_type"], policies["log_inflation"] = ANNUITY, np.log1p(settings.expenses.inflation)
    # Payment dates are counted from the best-known anniversary.
    anniversaries = [until_maturity, annuity_term]
    policies["anniversary"] = np.select([until_maturity != 0, ~for_life], anniversaries, -policies["elapsed"])

    of_book = np.nan if settings.contract_boundary is None else settings.contract_boundary
    # Cover that needs no more premiums is paid for, so the book's boundary does not end it.
    own, of_paying = table["contract_boundary"], np.where(table["premium"] > 0, of_book, np.nan)
    boundary = snapped_to_months(np.where(np.isnan(own), of_paying, own))
    policies["boundary"] = np.where(boundary < term, boundary, np.inf)
    policies["paid_up_at_boundary"] = settings.at_boundary == "paid-up"

    _check_benefits(table, policies, until_maturity, settings, faults)
    if ((policies["period"] == 0) & (term > 0)).any() and by_year["lapse_force"].max() > _FASTEST_CONTINUOUS_LAPSE:
        problem = "continuous payments cannot follow a lapse rate above 0.999"
        faults.add(Fault(problem, 'Lower it, or set payments = "monthly".', key="lapse.rate"))
    _check_elapsed(table, policies, np.isnan(elapsed), by_year, faults)
    needed = np.where(table["partner_annuity"] > 0, np.inf, policies["end"])
    lives = read_lives(table, sources, policies["age"].copy(), needed, elapsed)
    policies["table_end"] = lives.end
    partners = _partners(table, policies, by_year, sources)
    notes = tuple(f"{name}: {note}" for note in _notes(table, policies, until_maturity))
    loading = 1 + settings.unsystematic_price_of_risk
    notes += loading_notes(name, loading)
    return Portfolio(table["policy_id"], policies, lives, partners, by_year[None], loading, notes)


def _assumptions(settings: LifeAssumptions, sources: Sources) -> NDArray[Any]:
    given = {
        "lapse_force": ("lapse.rate", settings.lapse.rate, 1.0),
        "paid_up_force": ("paid_up.rate", settings.paid_up.rate, 1.0),
        "surrender_scale": ("surrender.scale", settings.surrender.scale, np.inf),
        "per_policy": ("expenses.per_policy", settings.expenses.per_policy, np.inf),
        "per_claim": ("expenses.per_claim", settings.expenses.per_claim, np.inf),
        "of_premium": ("expenses.of_premium", settings.expenses.of_premium, 1.0),
        "commission": ("commission.rate", settings.commission.rate, 1.5),
    }
    columns = {field: by_policy_year(value, key, sources, most) for field, (key, value, most) in given.items()}
    by_year = np.zeros(max(map(len, columns.values())), POLICY_YEAR)
    for field, values in columns.items():
        by_year[field] = np.pad(values, (0, len(by_year) - len(values)), mode="edge")
        if field.endswith("_force"):
            by_year[field] = -np.log1p(-np.minimum(by_year[field], 1 - 1e-16))
    return by_year


def _check_benefits(
    table: Table, policies: NDArray[Any], until_maturity: Array, settings: LifeAssumptions, faults: Faults
) -> None:
    if not table.present & {"premium", "death_benefit", "endowment", "annuity", "partner_annuity"}:
        cure = "Add premium, death_benefit, endowment or annuity."
        faults.add(Fault("no column gives an amount", cure, file=table.file))
    matured = (until_maturity < 0) & (table["annuity"] == 0)
    faults.add(*table.faults(matured, "maturity_date", "the policy has matured", "Remove it, or check the year."))
    saving = np.isfinite(policies["boundary"]) & (table["endowment"] + table["annuity"] > 0)
    if saving.any() and settings.at_boundary is None:
        problem = f"policy {table['policy_id'][saving][0]!r} has savings when it reaches its contract boundary"
        faults.add(Fault(problem, 'Say what becomes of them: "surrender" or "paid-up".', key="at_boundary"))
    if saving.any() and settings.at_boundary == "surrender" and "surrender_value" not in table.present:
        problem = f"policy {table['policy_id'][saving][0]!r} is surrendered at its contract boundary, for no value"
        faults.add(
            Fault(problem, "Add this column, with 0 if that is meant.", file=table.file, column="surrender_value")
        )


def _check_elapsed(
    table: Table, policies: NDArray[Any], unknown: NDArray[np.bool_], by_year: NDArray[Any], faults: Faults
) -> None:
    """Without a start, a policy cannot be placed in a table by duration or be given a paid-up share."""
    paying = (policies["premium"] > 0) & (policies["term"] > 0)
    stopping = by_year["paid_up_force"].any() | (policies["paid_up_at_boundary"] & np.isfinite(policies["boundary"]))
    needed = unknown & ((by_year != by_year[0]).any() | (paying & stopping))
    problem = "assumptions by duration and paid-up values need the years since the policy started"
    if needed.any() and not table.present & {"elapsed", "start_date"}:
        faults.add(Fault(problem, "Add elapsed or start_date.", file=table.file, column="elapsed"))
    else:
        faults.add(*table.faults(needed, "elapsed", problem, "Give elapsed or start_date."))


def _partners(table: Table, policies: NDArray[Any], by_year: NDArray[Any], sources: Sources) -> Lives:
    faults, covered = sources.faults, table["partner_annuity"] > 0
    dated = "partner_birth_date" in table.present and "partner_age" not in table.present
    age_column, today = "partner_birth_date" if dated else "partner_age", sources.valuation_date
    age = years_or_date(table, "partner_age", "partner_birth_date", today, faults, past=True, required=False)
    for column, missing in ((age_column, np.isnan(age)), ("partner_life_table", table["partner_life_table"] == "")):
        if not any(fault.column == column for fault in table.cell_faults):
            faults.add(*table.faults(covered & missing, column, "the policy has a partner's pension", "Fill it in."))
    # After the member's death nobody lapses, so the pension would hang on two lives at different times.
    decrements = by_year["lapse_force"].any() | (by_year["paid_up_force"].any() & (policies["premium"] > 0))
    leaving = covered & (policies["term"] > 0) & (decrements | np.isfinite(policies["boundary"]))
    problem = "a policy with a partner's pension cannot lapse, become paid up or have a contract boundary"
    faults.add(*table.faults(leaving, "partner_annuity", problem, "Put such policies in a book without those."))
    age, ultimate = np.where(covered, age, np.nan), np.full(len(table), np.inf)
    return read_lives(table, sources, age, np.inf, ultimate, column="partner_life_table", age_column=age_column)


def _notes(table: Table, policies: NDArray[Any], until_maturity: Array) -> list[str]:
    ended = (policies["term"] == 0) & (policies["premium"] + policies["death_benefit"] + policies["endowment"] > 0)
    running = (
        (until_maturity < 0)
        & (policies["annuity"] > 0)
        & ((table["annuity_term"] > 0) | (policies["guarantee_end"] > 0))
    )
    cases = (
        (ended, "have no term left, so their premium, death benefit and endowment are not valued"),
        (running, "are in payment, so their annuity_term and guarantee_term count from the valuation date"),
    )
    return [
        f"{rows.sum():,} policies, the first {table['policy_id'][rows][0]!r}, {what}."
        for rows, what in cases
        if rows.any()
    ]
