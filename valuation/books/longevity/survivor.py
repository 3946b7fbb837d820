"""The book kind `survivor`: bonds, swaps and options on a cohort's survival index."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from esg.definition import SetDefinition
from esg.numerics import Array
from esg.paths import Paths
from esg.survival import SurvivalLaw
from storage.tables.source import TableSource
from storage.tables.table import Column
from valuation.book import BOOKS, Book, BookSettings, Projector, Request, Sources
from valuation.books.longevity.claims import Claim, ClaimPricer, project
from valuation.books.longevity.rows import COHORT, check_terms, fits, law_of, read_cohorts, read_terms
from valuation.books.longevity.stress import SurvivorRevaluation
from valuation.census import Census, outlasting
from valuation.lives import Lives
from valuation.outcome import Outcome, exhibit, figure_of
from valuation.runner import Runner
from valuation.stress import BookOptions, Revaluation
from valuation.working import working_of

_PAYMENTS = {"zero-bond": "bonds", "bond": "bonds", "swap": "swaps", "call": "options", "put": "options"}
COLUMNS = (
    Column("contract_id", "text", required=True, unique=True),
    Column("type", "text", required=True, choices=tuple(_PAYMENTS)),
    *COHORT,
    Column("notional", required=True, total=True),
    Column("strike", "rate", may_be_empty=True, minimum=1e-6, maximum=3),
)
_CURVES_SHOWN = 5


@BOOKS.register
class SurvivorSettings(BookSettings):
    """Survivor bonds, survivor swaps and options on survival."""

    kind: Literal["survivor"] = "survivor"
    """The kind of book."""
    contracts: TableSource
    """The file of contracts. A positive notional pays the index; a negative one receives it."""

    def build(self, name: str, sources: Sources) -> SurvivorBook:
        table, faults = sources.table("contracts", self.contracts, COLUMNS), sources.faults
        option, given = np.isin(table["type"], ("call", "put")), ~np.isnan(table["strike"])
        terms = read_terms(table, faults, int(option.sum()))
        wrong = option & ~(table["strike"] < 1)
        faults.add(*table.faults(wrong, "strike", "an option needs a strike below 1", "Give a share of survivors."))
        wrong = np.isin(table["type"], ("zero-bond", "bond")) & given
        faults.add(*table.faults(wrong, "strike", "a bond has no strike", "Leave it empty."))
        lives = read_cohorts(table, sources, terms)
        return SurvivorBook(name, table["contract_id"], table["type"], lives, terms, table["notional"], table["strike"])


def yearly_until(term: float) -> Array:
    return term - np.arange(math.ceil(term - 1e-9) - 1, -1, -1.0)


def fair_multiple(law: SurvivalLaw, term: float, definition: SetDefinition) -> float:
    """The multiple of real-world expected survival that is worth as much as the index, paid yearly."""
    times = yearly_until(term)
    ends, discount = np.round(times * law.ticks_per_year), definition.economy.curve.discount(times)
    return float(law.transform(1.0, ends) @ discount / (law.in_real_world().transform(1.0, ends) @ discount))


def survivor_claim(
    kind: str, law: SurvivalLaw, term: float, definition: SetDefinition, notional: float = 1.0, strike: float = math.nan
) -> Claim:
    """A swap without a strike is fair today."""
    times = yearly_until(term) if kind in ("bond", "swap") else np.array([term])
    sizes, nothing = np.full(len(times), notional), np.zeros(len(times))
    if kind == "swap":
        multiple = fair_multiple(law, term, definition) if math.isnan(strike) else strike
        expected = law.in_real_world().transform(1.0, np.round(times * law.ticks_per_year))
        return Claim(times, sizes, -sizes * multiple * expected)
    if kind == "put":
        return Claim(times, nothing, nothing, notional, strike)
    return Claim(times, sizes, -sizes * strike, notional, strike) if kind == "call" else Claim(times, sizes, nothing)


def survivor_swap(life: Lives, term: float, definition: SetDefinition) -> ClaimPricer:
    """A fair swap that pays one life's index yearly. Called on paths, it gives payments, prices and exposures."""
    law = law_of(life, term, definition)
    return ClaimPricer(survivor_claim("swap", law, term, definition), law, definition)


@dataclass(frozen=True)
class SurvivorBook(Book):
    name: str
    ids: NDArray[Any]
    types: NDArray[Any]
    lives: Lives
    terms: Array
    notionals: Array
    strikes: Array
    claims: tuple[Claim, ...] = ()
    """Once struck, the fixed legs stay as they are under any stress."""

    @property
    def has_closed_form(self) -> bool:
        return True

    def _law(self, row: int, definition: SetDefinition) -> SurvivalLaw:
        return law_of(self.lives.take([row]), self.terms[row], definition)

    def suited_to(self, definition: SetDefinition) -> SurvivorBook:
        if self.claims or not fits(self.ids, self.terms, definition):
            return self
        claims = (
            survivor_claim(kind, self._law(row, definition), self.terms[row], definition, notional, self.strikes[row])
            for row, (kind, notional) in enumerate(zip(self.types, self.notionals, strict=True))
        )
        return replace(self, claims=tuple(claims))

    def check(self, request: Request) -> None:
        check_terms(self.ids, self.terms, request, on_dates=True, insured=False)

    def _pricer(self, row: int, definition: SetDefinition) -> tuple[str, ClaimPricer]:
        return _PAYMENTS[self.types[row]], ClaimPricer(self.claims[row], self._law(row, definition), definition)

    def projector(self, request: Request) -> Projector:
        book = self.suited_to(request.definition)
        pricers = [book._pricer(row, request.definition) for row in range(len(self.ids))]
        return partial(project, pricers, request.exposures)

    def revaluation(self, definition: SetDefinition, options: BookOptions) -> Revaluation:
        return SurvivorRevaluation(self, options)

    def census(self, years: float) -> Census:
        return Census(self.ids, np.ones(len(self.ids)), outlasting(self.terms, years))

    def explain(self, policy_id: str, path: Paths) -> pd.DataFrame | None:
        for row in np.flatnonzero(self.ids == policy_id).tolist():
            index = np.exp(-self._law(row, path.definition).hazard_along(path)[:, 0])
            projection = project([self.suited_to(path.definition)._pricer(row, path.definition)], False, path)
            return working_of(projection, path, {"survival_index": index}, self.terms[row])
        return None

    def analyse(self, runner: Runner, per_path: Mapping[str, Array]) -> Outcome:
        definition, name = runner.definition(), self.name
        laws = [self._law(row, definition) for row in range(len(self.ids))]
        claims = self.suited_to(definition).claims
        values = [claim.value_today(law, definition) for claim, law in zip(claims, laws, strict=True)]
        outcome = Outcome([figure_of(name, "reserve", sum(values))])
        for contract, kind, law, term, value in zip(self.ids, self.types, laws, self.terms, values, strict=True):
            outcome.figures.append(figure_of(name, "reserve", value, contract=contract))
            if kind == "swap":
                multiple = fair_multiple(law, term, definition)
                outcome.figures.append(figure_of(name, "fair_strike", multiple, "ratio", contract=contract))
        for row in range(min(len(laws), _CURVES_SHOWN)):
            outcome.arrays[f"{name}/forward_mortality_{row + 1}"] = _forward_mortality(self.ids[row], laws[row])
        if not (definition.economy.mortality and definition.economy.mortality.volatility):
            outcome.notes.append(f"{name}: the set's mortality is not random, so the survival index is certain.")
        return outcome


def _forward_mortality(contract: str, law: SurvivalLaw) -> xr.Dataset:
    ends = np.append(np.arange(0, law.ticks, law.ticks_per_year), law.ticks)
    times = ends / law.ticks_per_year
    survival = np.transpose([basis.transform(1.0, ends) for basis in (law, law.in_real_world())])
    return exhibit(
        f"Forward mortality of the cohort of {contract}, over the year that ends at each time",
        "books",
        "lines",
        {"time": times[1:], "measure": ["risk-neutral", "real-world"]},
        -np.diff(np.log(np.maximum(survival, 1e-300)), axis=0) / np.diff(times)[:, None],
        "per year",
        survival=survival[1:],
    )
