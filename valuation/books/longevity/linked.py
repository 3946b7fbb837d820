"""The book kind `mortality-linked`: paid-up pure endowments that pass longevity risk to the insured."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from esg.definition import SetDefinition
from esg.numerics import Array
from esg.paths import Paths
from esg.survival import RemainingHazard, SurvivalLaw, SurvivalPut, factor_along
from storage.faults import Fault, Faults, suggestion
from storage.tables.source import TableSource
from storage.tables.table import Column
from valuation.book import BOOKS, Book, BookSettings, Projector, Request, Sources
from valuation.books.longevity.claims import Claim, ClaimPricer, Course, Pricer, project, survivors, unsystematic_risk
from valuation.books.longevity.rows import COHORT, check_terms, fits, law_of, read_cohorts, read_terms
from valuation.books.longevity.stress import MortalityLinkedRevaluation
from valuation.census import Census, outlasting
from valuation.lives import DeathRiskPrice, Lives, loading_notes
from valuation.outcome import Outcome, fan, fan_sample, figure_of
from valuation.runner import Runner, Tally, ready
from valuation.stress import BookOptions, Revaluation
from valuation.working import working_of

COLUMNS = (
    Column("policy_id", "text", required=True, unique=True),
    Column("benefit", "text", required=True, choices=("linked", "bonus")),
    *COHORT,
    Column("count", default=1.0, minimum=0, total=True),
    Column("endowment", required=True, minimum=0, total=True),
    Column("pricing_table", "text", may_be_empty=True),
    Column("bonus_share", "rate", may_be_empty=True, minimum=0, maximum=20),
)
_LEVELS = (0.005, 0.05, 0.5, 0.95, 0.995)
_FANS_SHOWN = 5


@BOOKS.register
class MortalityLinkedSettings(BookSettings):
    """Pure endowments whose sum is reset to mortality, or that get a share of the mortality surplus."""

    kind: Literal["mortality-linked"] = "mortality-linked"
    """The kind of book."""
    policies: TableSource
    """The policy file."""
    fund: str = "cash"
    """What the reserve of a linked benefit earns: `cash` or a traded index."""
    unsystematic_price_of_risk: DeathRiskPrice = 0.0
    """g: reserves take 1 + g times the force of mortality at which lives die in the real world."""

    def build(self, name: str, sources: Sources) -> MortalityLinkedBook:
        table, faults = sources.table("policies", self.policies, COLUMNS), sources.faults
        bonus, linked = table["benefit"] == "bonus", table["benefit"] == "linked"
        terms, priced = read_terms(table, faults, int(bonus.sum())), table["pricing_table"] != ""
        problem = "a bonus needs the table on which the premium was set"
        faults.add(*table.faults(bonus & ~priced, "pricing_table", problem, "Name it."))
        for column, given in (("pricing_table", priced), ("bonus_share", ~np.isnan(table["bonus_share"]))):
            faults.add(*table.faults(linked & given, column, "a linked benefit has no bonus", "Leave it empty."))
        lives, pricing = (read_cohorts(table, sources, terms, column) for column in ("life_table", "pricing_table"))
        return MortalityLinkedBook(
            name,
            table["policy_id"],
            linked,
            lives,
            terms,
            table["count"],
            table["endowment"],
            np.exp(-pricing.hazard(np.nan_to_num(terms)[None])[0]),
            table["bonus_share"],
            self.fund,
            1 + self.unsystematic_price_of_risk,
        )


@dataclass(frozen=True)
class LinkedBenefit:
    """The sum insured is reset so that the reserve of the expected survivors is the premium grown with the fund."""

    law: SurvivalLaw
    premium: float
    """Today's reserve of all the lives."""
    lives: float
    fund: str
    loading: float

    def __call__(self, paths: Paths, *, exposures: bool) -> Course:
        hazard, ticks = self.law.hazard_along(paths), self.law.date_ticks(paths.grid)[:, None]
        alive = survivors(hazard, self.loading, paths)
        value = self.premium * paths[self.fund] * alive * np.exp(self.loading * hazard)
        paid, left = value * (ticks == self.law.ticks), value * (ticks < self.law.ticks)
        rates = np.zeros((len(paths.economy.rates.shocks("rates")) * exposures, *value.shape))
        risk = unsystematic_risk(paid + left, alive, self.lives, paths)
        return Course(paid, left, rates, np.zeros(value.shape), risk, None if self.fund == "cash" else self.fund)

    def sum_insured(self, paths: Paths) -> Array:
        """Over today's, by (date, path); it stays at its last value after the term."""
        law, ticks = self.law, self.law.date_ticks(paths.grid)
        intercepts, slopes = law.coefficients(self.loading, law.ticks, ticks)
        log_survival = (
            intercepts[:, None] - slopes[:, None] * factor_along(paths) - self.loading * law.hazard_along(paths)
        )
        dates = np.minimum(np.arange(len(ticks)), np.searchsorted(ticks, law.ticks))
        running = paths.until(int(dates[-1]))
        price = running.zero_price((law.ticks - ticks[: dates[-1] + 1]) / law.ticks_per_year)[dates]
        ratio = paths[self.fund][dates] / price * np.exp(-log_survival)
        return np.asarray(ratio / ratio[0])


@dataclass(frozen=True)
class MortalityLinkedBook(Book):
    name: str
    ids: NDArray[Any]
    linked: NDArray[np.bool_]
    lives: Lives
    terms: Array
    counts: Array
    endowments: Array
    pricing_survival: Array
    shares: Array
    fund: str
    loading: float
    premiums: Array | None = None
    """Each policy's value without a bonus. Once struck, it and a fair share stay as they are under any stress."""

    @property
    def has_closed_form(self) -> bool:
        return True

    @property
    def needs_real_world(self) -> bool:
        return bool(self.linked.any())

    @property
    def hedge_indices(self) -> tuple[str, ...]:
        return (self.fund,) if self.fund != "cash" and self.linked.any() else ()

    def _law(self, row: int, definition: SetDefinition) -> SurvivalLaw:
        return law_of(self.lives.take([row]), self.terms[row], definition)

    def _fair_share(self, row: int, law: SurvivalLaw) -> float:
        """NaN if no share makes the premium fair."""
        prudent = float(self.pricing_survival[row])
        margin, put = (
            prudent - float(law.transform(self.loading, law.ticks)),
            SurvivalPut.today(law, self.loading, prudent),
        )
        return margin / put if margin >= 0 and put > 1e-9 else np.nan

    def suited_to(self, definition: SetDefinition) -> MortalityLinkedBook:
        if self.premiums is not None or not fits(self.ids, self.terms, definition):
            return self
        laws, shares = [self._law(row, definition) for row in range(len(self.ids))], self.shares.copy()
        for row in np.flatnonzero(~self.linked & np.isnan(shares)).tolist():
            shares[row] = self._fair_share(row, laws[row])
        survival = np.array([law.transform(self.loading, law.ticks) for law in laws])
        premiums = self.counts * self.endowments * survival * definition.economy.curve.discount(self.terms)
        return replace(self, shares=shares, premiums=premiums)

    def check(self, request: Request) -> None:
        faults, traded = Faults(), [factor.name for factor in request.definition.factors if factor.traded]
        with faults.collecting():
            check_terms(self.ids, self.terms, request, on_dates=True, insured=True)
        if self.fund not in traded:
            faults.add(Fault("the set has no such asset", suggestion(self.fund, traded), key="fund", value=self.fund))
        if not faults:
            for policy in self.ids[~self.linked & np.isnan(self.suited_to(request.definition).shares)]:
                problem = f"policy {policy!r} has no fair bonus share, as its pricing table leaves no surplus"
                faults.add(Fault(problem, "Give bonus_share, or a pricing table with lower mortality."))
        faults.raise_any()

    def with_bonus(self, row: int) -> Claim:
        size, strike = self.counts[row] * self.endowments[row], self.pricing_survival[row]
        times, puts = self.terms[row : row + 1], size * self.shares[row]
        return Claim(times, np.array([size]), np.zeros(1), puts, strike, self.counts[row], self.loading)

    def _linked(self, row: int, definition: SetDefinition) -> LinkedBenefit:
        assert self.premiums is not None
        return LinkedBenefit(self._law(row, definition), self.premiums[row], self.counts[row], self.fund, self.loading)

    def _pricer(self, row: int, definition: SetDefinition) -> tuple[str, Pricer]:
        if self.linked[row]:
            return "maturity_benefits", self._linked(row, definition)
        return "maturity_benefits", ClaimPricer(self.with_bonus(row), self._law(row, definition), definition)

    def projector(self, request: Request) -> Projector:
        book = self.suited_to(request.definition)
        pricers = [book._pricer(row, request.definition) for row in range(len(self.ids))]
        return partial(project, pricers, request.exposures)

    def revaluation(self, definition: SetDefinition, options: BookOptions) -> Revaluation:
        return MortalityLinkedRevaluation(self, options)

    def census(self, years: float) -> Census:
        return Census(self.ids, self.counts, self.lives.survival([years])[0] * outlasting(self.terms, years))

    def explain(self, policy_id: str, path: Paths) -> pd.DataFrame | None:
        for row in np.flatnonzero(self.ids == policy_id).tolist():
            book, definition = self.suited_to(path.definition), path.definition
            columns = {"survival_index": np.exp(-self._law(row, definition).hazard_along(path)[:, 0])}
            if self.linked[row]:
                columns["sum_insured_per_life"] = (
                    self.endowments[row] * book._linked(row, definition).sum_insured(path)[:, 0]
                )
            return working_of(project([book._pricer(row, definition)], False, path), path, columns, self.terms[row])
        return None

    def analyse(self, runner: Runner, per_path: Mapping[str, Array]) -> Outcome:
        definition, name = runner.definition(), self.name
        book, outcome = self.suited_to(definition), Outcome(notes=list(loading_notes(name, self.loading)))
        for row, policy in enumerate(self.ids):
            law = self._law(row, definition)
            if self.linked[row]:
                outcome.figures.append(figure_of(name, "reserve", book._linked(row, definition).premium, policy=policy))
                outcome.extend(self._forecast(policy, law))
                continue
            value = book.with_bonus(row).value_today(law, definition)
            outcome.figures.append(figure_of(name, "reserve", value, policy=policy))
            if not np.isnan(share := self._fair_share(row, law)):
                outcome.figures.append(figure_of(name, "fair_bonus_share", share, "ratio", policy=policy))
        total = sum(figure.value for figure in outcome.figures if figure.figure == "reserve")
        outcome.figures.insert(0, figure_of(name, "reserve", total))
        if shown := np.flatnonzero(self.linked)[:_FANS_SHOWN].tolist():
            real_world = runner.definition("real_world")
            check_terms(self.ids, self.terms, Request(real_world), on_dates=True, insured=True)
            benefits = {row: book._linked(row, real_world) for row in shown}
            tally = runner.tally(f"Benefits of {name}", ready(partial(_fan_block, benefits)), "real_world")
            times = real_world.grid.times[real_world.grid.year_ends]
            for row in shown:
                title, running = f"Sum insured of {self.ids[row]} over today's, real-world", times < self.terms[row] + 1
                outcome.arrays[f"{name}/benefit_fan_{row + 1}"] = fan(
                    title, "books", times[running], tally[row][running], "ratio"
                )
        return outcome

    def _forecast(self, policy: str, law: SurvivalLaw) -> Outcome:
        """What mortality alone does to the final sum, in the real world."""
        survival, real_world = float(law.transform(self.loading, law.ticks)), law.in_real_world()
        hazards = RemainingHazard(real_world, 0.0, np.zeros(1, np.int64)).quantiles(np.array(_LEVELS))
        outcome = Outcome(
            [
                figure_of(
                    self.name,
                    "benefit_ratio",
                    survival * np.exp(self.loading * hazard),
                    "ratio",
                    policy=policy,
                    level=level,
                )
                for level, hazard in zip(_LEVELS, hazards, strict=True)
            ]
        )
        if np.isfinite(mean := survival * float(real_world.transform(-self.loading, law.ticks))):
            outcome.figures.append(figure_of(self.name, "benefit_ratio", mean, "ratio", policy=policy))
        else:
            outcome.notes.append(
                f"{self.name}: the final sum of policy {policy} has no finite mean. See its quantiles."
            )
        return outcome


def _fan_block(benefits: Mapping[int, LinkedBenefit], paths: Paths) -> Tally:
    if not fan_sample(paths, np.zeros(1)).size:
        return {}
    return {row: fan_sample(paths, benefit.sum_insured(paths)) for row, benefit in benefits.items()}
