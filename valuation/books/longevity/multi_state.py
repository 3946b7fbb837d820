"""The book kind `multi-state`: lives that are active, disabled or dead, with continuous payments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from esg.definition import SetDefinition
from esg.mortality import CERTAIN
from esg.numerics import Array
from esg.paths import Paths
from esg.survival import forces_by_tick
from storage.settings import Number
from storage.tables.source import TableSource
from storage.tables.table import Column
from valuation.book import BOOKS, Book, BookSettings, Exposures, Payments, Projection, Projector, Request, Sources
from valuation.books.longevity.equations import STATES, Amounts, Intensities, Reserves
from valuation.books.longevity.rows import COHORT, check_terms, read_cohorts, read_terms
from valuation.books.longevity.states import TYPES, PolicyProjector, Totals
from valuation.books.longevity.stress import MultiStateRevaluation
from valuation.census import Census, outlasting
from valuation.dates import ticks_per_year
from valuation.lives import NO_TABLE, DeathRiskPrice, Lives, loading_notes
from valuation.outcome import MONEY, Outcome, exhibit, figure_of
from valuation.runner import Runner
from valuation.stress import BookOptions, Revaluation
from valuation.working import working_of

COLUMNS = (
    Column("policy_id", "text", required=True, unique=True),
    *COHORT,
    Column("state", "text", required=True, choices=STATES),
    Column("count", default=1.0, minimum=0, total=True),
    Column("disability_table", "text", required=True),
    Column("recovery_table", "text", may_be_empty=True),
    Column("disabled_life_table", "text", may_be_empty=True),
    *(Column(name, default=0.0, minimum=0, total=True) for name in Amounts._fields),
)
_HIGHEST_FORCE = 60.0  # a year; the series for a tick loses digits beyond it


@BOOKS.register
class MultiStateSettings(BookSettings):
    """Disability cover. Rates of disablement and recovery are tables under `[life_tables]`."""

    kind: Literal["multi-state"] = "multi-state"
    """The kind of book."""
    policies: TableSource
    """The policy file."""
    disabled_mortality_multiplier: Number = Field(default=1.0, gt=0, le=20)
    """Multiplies the force of mortality of the disabled."""
    unsystematic_price_of_risk: DeathRiskPrice = 0.0
    """g: reserves take 1 + g times the force of mortality at which lives die in the real world."""

    def build(self, name: str, sources: Sources) -> MultiStateBook:
        table, faults = sources.table("policies", self.policies, COLUMNS), sources.faults
        terms, loading = read_terms(table, faults), 1 + self.unsystematic_price_of_risk
        columns = ("disability_table", "recovery_table", "life_table", "disabled_life_table")
        disablement, recovery, active, own = (read_cohorts(table, sources, terms, column) for column in columns)
        disabled = Lives.joined(active, own).take(np.arange(len(table)) + len(table) * (own.table != NO_TABLE))
        last_month = np.maximum(np.nan_to_num(terms) - np.array([[1 / 12], [0.0]]), 0.0)
        force = 12 * np.diff(disabled.hazard(last_month), axis=0)[0] * loading * self.disabled_mortality_multiplier
        problem = "the disabled would by then die within days"
        faults.add(
            *table.faults(
                force > _HIGHEST_FORCE, "term", problem, "Shorten it, or lower disabled_mortality_multiplier."
            )
        )
        amounts = np.transpose([table[column] for column in Amounts._fields])
        faults.add(
            *table.faults(np.count_nonzero(amounts, axis=1) == 0, "policy_id", "the policy has no amount", "Give one.")
        )
        start = np.transpose([table["count"] * (table["state"] == state) for state in STATES])
        tables = (disablement, recovery, active, disabled)
        return MultiStateBook(
            name, table["policy_id"], terms, start, amounts, tables, self.disabled_mortality_multiplier, loading
        )


@dataclass(frozen=True)
class MultiStateBook(Book):
    name: str
    ids: NDArray[Any]
    terms: Array
    start: Array
    """Lives by (policy, state)."""
    amounts: Array
    """By (policy, field of `Amounts`)."""
    tables: tuple[Lives, ...]
    """In the order of `Intensities`."""
    disabled_mortality_multiplier: float
    loading: float

    @property
    def has_closed_form(self) -> bool:
        return True

    def check(self, request: Request) -> None:
        check_terms(self.ids, self.terms, request, on_dates=False, insured=True)

    def _solve(self, row: int, definition: SetDefinition) -> tuple[Reserves, Intensities, int]:
        per_year, economy = ticks_per_year(definition), definition.economy
        ticks, multiples = (
            round(self.terms[row] * per_year),
            (1, 1, self.loading, self.loading * self.disabled_mortality_multiplier),
        )
        forces = (forces_by_tick(lives.take([row]).hazard, ticks, per_year)[..., 0] for lives in self.tables)
        intensities = Intensities(*(force * multiple for force, multiple in zip(forces, multiples, strict=True)))
        log_discount, amounts = economy.curve.log_discount(np.arange(ticks + 1) / per_year), Amounts(*self.amounts[row])
        return (
            Reserves.of(amounts, intensities, economy.mortality or CERTAIN, log_discount, per_year),
            intensities,
            per_year,
        )

    def _projector(self, row: int, request: Request) -> PolicyProjector:
        reserves, intensities, per_year = self._solve(row, request.definition)
        return PolicyProjector(
            reserves,
            intensities,
            self.start[row],
            self.loading,
            request.definition,
            per_year,
            exposures=request.exposures,
        )

    def projector(self, request: Request) -> Projector:
        return partial(_project, [self._projector(row, request) for row in range(len(self.ids))], request.exposures)

    def revaluation(self, definition: SetDefinition, options: BookOptions) -> Revaluation:
        return MultiStateRevaluation(self, options)

    def census(self, years: float) -> Census:
        staying = self.tables[2].survival([years])[0] * outlasting(self.terms, years)
        return Census(self.ids, self.start.sum(axis=1), staying)

    def explain(self, policy_id: str, path: Paths) -> pd.DataFrame | None:
        for row in np.flatnonzero(self.ids == policy_id).tolist():
            totals = Totals.of(path, exposures=False)
            lives = self._projector(row, Request(path.definition)).add_to(totals, path)[..., 0]
            return working_of(_projection(totals), path, dict(zip(STATES, lives, strict=True)), self.terms[row])
        return None

    def per_life(self, definition: SetDefinition) -> Array:
        """Today's value of the benefits, then of a premium of 1, each by (policy, state)."""
        return np.moveaxis(np.array([self._solve(row, definition)[0].today() for row in range(len(self.ids))]), 1, 0)

    def analyse(self, runner: Runner, per_path: Mapping[str, Array]) -> Outcome:
        name = self.name
        benefits, annuities = self.per_life(runner.definition())
        per_life = benefits - self.amounts[:, :1] * annuities
        values = self.start * per_life
        figures = [figure_of(name, "reserve", values.sum())]
        figures += [figure_of(name, "reserve", values[:, at].sum(), state=state) for at, state in enumerate(STATES)]
        by_policy = exhibit(
            f"Reserve of each policy of {name}",
            "books",
            "csv",
            {"policy_id": self.ids},
            values.sum(axis=1),
            MONEY,
            per_active_life=per_life[:, 0],
            per_disabled_life=per_life[:, 1],
            level_premium=benefits[:, 0] / annuities[:, 0],
        )
        return Outcome(figures, {f"{name}/reserve_by_policy": by_policy}, notes=list(loading_notes(name, self.loading)))


def _project(policies: Sequence[PolicyProjector], exposures: bool, paths: Paths) -> Projection:
    totals = Totals.of(paths, exposures=exposures)
    for policy in policies:
        policy.add_to(totals, paths)
    return _projection(totals)


def _projection(totals: Totals) -> Projection:
    flows = {
        kind: Payments(amount, (start, end)) for kind, (amount, start, end) in zip(TYPES, totals.flows, strict=True)
    }
    reserve, *slopes = totals.values
    return Projection(flows, reserve, Exposures(slopes[1:], {}, slopes[0], totals.unsystematic) if slopes else None)
