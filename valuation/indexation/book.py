"""A book made of benefits and the terms on which they are indexed."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from esg.definition import SetDefinition
from esg.numerics import Array
from esg.paths import Paths, forward_path
from storage.faults import Fault, Faults, refuse, suggestion
from valuation.assets import Market
from valuation.book import MatchedByBonds, Projection, Projector, Request, Sources
from valuation.census import Census
from valuation.indexation.benefits import Benefits, Expected
from valuation.indexation.expectation import check_expectation, expectation
from valuation.indexation.indices import asset_behind, indices_of, linked_reach, prices_today
from valuation.indexation.linked import LinkedProjector
from valuation.indexation.settings import Indexation
from valuation.indexation.stress import IndexedRevaluation
from valuation.indexation.values import Today, fans, values
from valuation.indexation.yearly import YearlyProjector
from valuation.outcome import Outcome
from valuation.runner import Runner, Tally, ready
from valuation.stress import BookOptions, Revaluation
from valuation.working import working_of

_NEGLIGIBLE = 1e-5  # of the nominal value


@dataclass(frozen=True)
class IndexedBook(MatchedByBonds):
    name: str
    benefits: Benefits
    terms: Indexation
    market: Market
    asset: str | None = None
    """The asset that replicates the index, if any does."""

    @classmethod
    def of(cls, name: str, benefits: Benefits, terms: Indexation, sources: Sources) -> IndexedBook:
        with sources.faults.collecting():
            terms.check_keys()
        return cls(name, benefits, terms, Market(sources.bond_market, math.ceil(benefits.years)))

    def suited_to(self, definition: SetDefinition) -> IndexedBook:
        market = replace(self.market, horizon=definition.grid.years)
        return replace(self, market=market, asset=asset_behind(self.terms.index or "", definition))

    @property
    def has_closed_form(self) -> bool:
        return not self.terms.yearly

    @property
    def needs_real_world(self) -> bool:
        return self.terms.ladder is not None

    @property
    def hedge_indices(self) -> tuple[str, ...]:
        return (self.asset,) if self.asset else ()

    def check(self, request: Request) -> None:
        faults, terms, definition = Faults(), self.terms, request.definition
        with faults.collecting():
            self.benefits.check(request)
        if not faults and terms.yearly:
            with faults.collecting():
                self._check_reach(definition)
        if terms.index is not None:
            with faults.collecting():
                self._check_index(terms.index, definition)
            with faults.collecting():
                check_expectation(terms, self.benefits.years, definition)
        if terms.fund:
            with faults.collecting("fund.mix"):
                self.market.check_mix(terms.fund.mix, definition)
        faults.raise_any()

    def _check_index(self, index: str, definition: SetDefinition) -> None:
        terms, indices, faults = self.terms, indices_of(definition), Faults()
        if index not in indices:
            raise refuse(f"the scenario set has no index called {index!r}", suggestion(index, indices), key="index")
        factor, reach = indices[index], linked_reach(index, definition.economy)
        if not (factor.traded or factor.linked or terms.yearly):
            cure = 'Set increases = "yearly" to value them on the paths.'
            faults.add(Fault("the set has no prices for payments tied to this index", cure, key="index"))
        needed = definition.grid.years if terms.yearly else self.benefits.years
        if reach + 1e-9 < needed <= definition.economy.curve.reach:
            problem = f"the index has prices up to {reach:g} years, and {needed:g} are needed"
            cure = 'Give a longer real curve or inflation swaps, or add extrapolate = "flat-forward" to them.'
            faults.add(Fault(problem, cure, key="index"))
        if terms.replication:
            maturities = (*terms.replication.bonds, *terms.replication.linked_bonds)
            if not factor.linked:
                faults.add(Fault("this is for an index such as prices or wages", "Remove it.", key="replication"))
            elif not maturities:
                faults.add(Fault("no bond is named", "Give bonds or linked_bonds.", key="replication"))
            elif max(maturities) > reach:
                faults.add(Fault(f"bonds have prices up to {reach:g} years", "Name shorter ones.", key="replication"))
        faults.raise_any()

    def _check_reach(self, definition: SetDefinition) -> None:
        horizon = definition.grid.years
        short = definition.measure == "risk_neutral" and self.benefits.years > horizon + 1e-9
        if not (short or self.terms.ladder):
            return
        expected = self.benefits.expected(definition)
        discount = definition.economy.curve.discount(expected.times)
        if self.terms.ladder:
            if (expected.indexed < -1e-9 * np.abs(expected.indexed).max(initial=0.0)).any():
                raise refuse("a ladder is for pensions, and some indexed payments are negative", key="ladder")
            if not expected.indexed.any() or expected.nominal_value(definition.economy.curve) <= 0:
                raise refuse("the book owes no pensions on balance, so it has no funding ratio", key="ladder")
        sizes = (np.abs(expected.indexed) + np.abs(expected.fixed)) * discount
        matter = expected.times[np.cumsum(sizes[::-1])[::-1] > _NEGLIGIBLE * sizes.sum()]
        if short and matter.max(initial=0.0) > horizon + 1e-9:
            raise refuse(
                f"yearly increases have no closed form, and payments go on beyond the set's {horizon:g} years",
                f"Set scenarios.years to {math.ceil(matter.max() - 1e-9)} or more.",
            )

    def nominal_value(self, definition: SetDefinition) -> float:
        return self.benefits.expected(definition).nominal_value(definition.economy.curve)

    def own_assets(self, paths: Paths) -> float | None:
        return self.terms.fund.size(self.nominal_value(paths.definition)) if self.terms.fund else None

    def revaluation(self, definition: SetDefinition, options: BookOptions) -> Revaluation:
        return IndexedRevaluation(self, options, definition)

    def census(self, years: float) -> Census | None:
        return self.benefits.census(years)

    def expected_outgo(self, definition: SetDefinition, years: float) -> float:
        return super().expected_outgo(definition, years) + self.benefits.incurred(definition, years)

    @property
    def has_fixed_payments(self) -> bool:
        return self.terms.index is None

    def reserve_today(self, definition: SetDefinition) -> float:
        expected, path = self.benefits.expected(definition), forward_path(definition)
        indexed = expected.indexed @ prices_today(path, self.terms.index, expected.times)
        return float(indexed + expected.fixed @ prices_today(path, None, expected.times))

    def bonds_today(self, definition: SetDefinition) -> tuple[Array, Array]:
        expected = self.benefits.expected(definition)
        return expected.times, expected.fixed if self.terms.index else expected.fixed + expected.indexed

    def projector(self, request: Request) -> Projector:
        if not self.terms.yearly:
            return LinkedProjector(self.benefits, self.terms.index, request)
        valued = request.definition.measure == "risk_neutral" and not request.state
        return YearlyProjector(self.benefits, self.terms, self.market, request, values=valued)

    def analyse(self, runner: Runner, per_path: Mapping[str, Array]) -> Outcome:
        name, terms, definition = self.name, self.terms, runner.definition()
        expected = self.benefits.expected(definition)
        tally = runner.tally(f"Prices of {name}", ready(partial(_first_block, self, expected)))
        outcome = values(name, terms, expected, tally["today"], runner, per_path)
        outcome.extend(expectation(name, terms, expected, definition))
        if terms.ladder and terms.index:
            request = Request(runner.definition("real_world"))
            prepare = partial(YearlyProjector, self.benefits, terms, self.market, request)
            outcome.extend(fans(name, terms.index, expected, prepare, runner))
        if terms.yearly and expected.times[expected.indexed != 0].max(initial=0.0) > definition.grid.years + 1e-9:
            outcome.notes.append(
                f"{name}: payments after year {definition.grid.years:g}, under {_NEGLIGIBLE:.3%} of the nominal value, "
                "are in the reserve without increases."
            )
        if terms.index and not terms.yearly and not self.asset:
            outcome.notes.append(
                f"{name}: {terms.index} is not traded. The hedge covers rates only, and the index's own risk is not "
                "in the intrinsic risk."
            )
        outcome.extend(self.benefits.outcome(definition))
        return outcome

    def explain(self, policy_id: str, path: Paths) -> pd.DataFrame | None:
        """The book's own name stands for the book as a whole."""
        terms, per_year = self.terms, path.grid.steps_per_year
        columns: dict[str, Array] = {terms.index: path[terms.index][:, 0]} if terms.index else {}
        projection: Projection
        if terms.yearly:
            projector = YearlyProjector(self.benefits, terms, self.market, Request(path.definition, state=True))
            working = projector.working(path)
            projection, level = projector.projection(working, path), working.level[:, 0]
            columns["nominal_value"] = projection.state["nominal_value"][:, 0]
            if working.course:
                columns["assets"] = projection.state["assets"][:, 0]
                columns["funding_ratio"] = np.full(len(level), np.nan)
                columns["funding_ratio"][::per_year] = working.course.funding_ratio[:, 0]
        else:
            level = path[terms.index][:, 0] if terms.index else np.ones(path.grid.steps + 1)
        if policy_id != self.name:
            return self.benefits.explain(policy_id, path, level, yearly=terms.yearly)
        if not terms.yearly:
            projection = self.projector(Request(path.definition))(path)
        return working_of(projection, path, {"level": level, **columns})


def _first_block(book: IndexedBook, expected: Expected, paths: Paths) -> Tally:
    """Today is the same on every path, and the other blocks are never read."""
    return {} if paths.paths.start else {"today": Today.of(expected, book.terms, paths)}
