"""Survivor, mortality-linked and multi-state books under a stress."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from esg.numerics import Array
from esg.survival import SurvivalLaw
from valuation.books.longevity.claims import Claim
from valuation.books.longevity.equations import Amounts
from valuation.books.longevity.rows import law_of
from valuation.runner import Scenarios
from valuation.stress import (
    BookOptions,
    Chosen,
    Depth,
    Detail,
    Revaluation,
    Risk,
    Stress,
    Traits,
    Values,
    forward_flows,
)

if TYPE_CHECKING:
    from valuation.books.longevity.linked import MortalityLinkedBook
    from valuation.books.longevity.multi_state import MultiStateBook
    from valuation.books.longevity.survivor import SurvivorBook

_RISKS: frozenset[Risk] = frozenset(("rates", "mortality", "catastrophe"))
_UNMODELLED: tuple[Risk, ...] = ("lapse", "expenses")
_BEYOND = dict.fromkeys(_UNMODELLED, "this kind of book has no lapses or expenses")


def _intrinsic(claim: Claim, law: SurvivalLaw) -> Claim:
    """The claim with its option struck on expected survival."""
    index, paid = (float(law.transform(weight, law.ticks)) for weight in (1.0, claim.put_weight))
    fixed = claim.fixed.copy()
    fixed[-1] += claim.puts * paid * max(claim.strike - index, 0.0) if claim.puts else 0.0
    return replace(claim, fixed=fixed, puts=0.0)


@dataclass(frozen=True)
class SurvivorRevaluation(Revaluation):
    book: SurvivorBook
    options: BookOptions

    @property
    def traits(self) -> Traits:
        return Traits(_RISKS, selection="none")

    def value(self, stress: Stress, scenarios: Scenarios, chosen: Chosen = None, depth: Depth = "total") -> Values:
        book, definition = self.book, scenarios.rebased(stress.curve).definition
        lives = book.lives.stressed(stress.mortality, stress.catastrophe)
        laws = [law_of(lives.take([row]), term, definition) for row, term in enumerate(book.terms)]
        claims = list(zip(book.claims, laws, strict=True))
        values, detail = np.array([claim.value_today(law, definition) for claim, law in claims]), None
        if depth == "detail":
            intrinsic = sum(_intrinsic(claim, law).value_today(law, definition) for claim, law in claims)
            flows, options = forward_flows(book, definition, book.terms.max()), any(c.puts for c in book.claims)
            detail = Detail(flows, np.array([(values.sum() - intrinsic) * options]), options)
        return Values(np.array([values.sum()]), values, detail=detail)


@dataclass(frozen=True)
class MortalityLinkedRevaluation(Revaluation):
    book: MortalityLinkedBook
    options: BookOptions

    @property
    def traits(self) -> Traits:
        # Its policies are paid up and have no surrender value, so nobody's leaving is a loss.
        return Traits(_RISKS, indices=self.book.hedge_indices, beyond=_BEYOND)

    def value(self, stress: Stress, scenarios: Scenarios, chosen: Chosen = None, depth: Depth = "total") -> Values:
        book, definition = self.book, scenarios.rebased(stress.curve).definition
        assert book.premiums is not None
        lives = book.lives.stressed(stress.mortality, stress.catastrophe)
        values, time_value = book.premiums * (1 + stress.prices.get(book.fund, 0.0)), np.zeros(1)
        for row in np.flatnonzero(~book.linked).tolist():
            claim, law = book.with_bonus(row), law_of(lives.take([row]), book.terms[row], definition)
            values[row] = claim.value_today(law, definition)
            time_value += values[row] - _intrinsic(claim, law).value_today(law, definition)
        detail = None
        if depth == "detail":
            detail = Detail(forward_flows(book, definition, book.terms.max()), time_value, not book.linked.all())
        return Values(np.array([values.sum()]), values, detail=detail)


@dataclass(frozen=True)
class MultiStateRevaluation(Revaluation):
    book: MultiStateBook
    options: BookOptions

    @property
    def traits(self) -> Traits:
        return Traits(self.options.risks_of_policies(disability=True, revision=self.options.revision), beyond=_BEYOND)

    def _column(self, name: str) -> Array:
        return self.book.amounts[:, Amounts._fields.index(name)]

    def sums_insured(self) -> Array:
        return np.asarray(
            np.max([self._column(name) for name in ("death_benefit", "disability_benefit", "endowment")], 0)
        )

    def _stressed(self, stress: Stress) -> MultiStateBook:
        disablement, recovery, *mortal = self.book.tables
        first, later = (disablement.stressed(multiple) for multiple in stress.disability)
        disablement = replace(later, extra_force=later.extra_force + (first.hazard([1.0]) - later.hazard([1.0]))[0])
        mortal = [lives.stressed(stress.mortality, stress.catastrophe) for lives in mortal]
        amounts = self.book.amounts.copy()
        amounts[:, Amounts._fields.index("disability_annuity")] *= self.options.revised(stress)
        return replace(self.book, amounts=amounts, tables=(disablement, recovery.stressed(stress.recovery), *mortal))

    def value(self, stress: Stress, scenarios: Scenarios, chosen: Chosen = None, depth: Depth = "total") -> Values:
        book, definition = self._stressed(stress), scenarios.rebased(stress.curve).definition
        benefits, annuities = book.per_life(definition)
        premiums = -self._column("premium")[:, None] * annuities
        values, detail = (book.start * (benefits + premiums)).sum(axis=1), None
        if depth == "detail":
            on_death, on_disablement = self._column("death_benefit"), self._column("disability_benefit")
            worst = np.maximum(on_death, on_disablement + benefits[:, 1] + premiums[:, 1])
            at_risk = book.start[:, 0] * worst + book.start[:, 1] * on_death
            on_lapse = np.where(book.start[:, 0] > 0, 0.0, np.nan) if "mass_lapse" in self.traits.risks else None
            flows = forward_flows(book, definition, book.terms.max())
            detail = Detail(flows, surrender_values=on_lapse, sums_at_risk=at_risk)
        paying = (book.start * premiums).sum(axis=1)
        return Values(np.array([values.sum()]), values, premiums=paying, expenses=np.zeros(len(values)), detail=detail)
