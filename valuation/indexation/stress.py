"""An indexed book under a stress."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from esg.definition import SetDefinition
from esg.numerics import Array
from esg.paths import forward_path
from valuation.book import Request
from valuation.indexation.benefits import Benefits
from valuation.indexation.indices import indices_of, prices_today
from valuation.indexation.settings import Indexation
from valuation.indexation.values import controlled
from valuation.indexation.yearly import YearlyProjector
from valuation.runner import Scenarios
from valuation.stress import (
    BookOptions,
    Chosen,
    Depth,
    Flows,
    Revaluation,
    Stress,
    Traits,
    Values,
    added,
    flows_at,
    flows_of,
)

if TYPE_CHECKING:
    from valuation.indexation.book import IndexedBook


@dataclass(frozen=True)
class IndexedRevaluation(Revaluation):
    book: IndexedBook
    options: BookOptions
    unstressed: SetDefinition
    """On which a fund that is given by its funding ratio has its size."""

    @property
    def traits(self) -> Traits:
        terms, traits = self.book.terms, self.book.benefits.traits(self.options)
        indices = (*([terms.index] if terms.index else []), *(terms.fund.mix if terms.fund else ()))
        return replace(traits, indices=indices, line="with-profit" if terms.ladder else "other")

    def sums_insured(self) -> Array | None:
        return None if self.book.terms.ladder else self.book.benefits.sums_insured()

    def value(self, stress: Stress, scenarios: Scenarios, chosen: Chosen = None, depth: Depth = "total") -> Values:
        book, terms, assets = self.book, self.book.terms, 0.0
        benefits, paid = book.benefits.stressed(stress, chosen, self.options)
        if terms.fund:
            assets = terms.fund.size(book.nominal_value(self.unstressed))
            assets *= 1 + stress.change_in(terms.fund.mix, book.market, scenarios.definition)
            left = {"assets": max(assets - float(paid.sum()), 0.0), "funding_ratio": None}
            terms = terms.model_copy(update={"fund": terms.fund.model_copy(update=left)})
        scenarios = scenarios.rebased(stress.curve)
        definition, jump = scenarios.definition, stress.prices.get(terms.index or "", 0.0)
        expected, curve = benefits.expected(definition), definition.economy.curve
        if terms.yearly:
            increases, flows = self._increases(benefits, terms, scenarios, jump)
        else:
            discount = curve.discount(expected.times)
            prices = (1 + jump) * prices_today(scenarios.first(), terms.index, expected.times)
            increases = np.array([expected.indexed @ (prices - discount)])
            amounts = expected.indexed * prices / discount
            flows = {benefits.indexed_type: flows_at(expected.times, amounts, amounts * discount)}
        values = benefits.values(definition, float(increases.mean()), self.options, depth)
        if detail := values.detail:
            detail = replace(detail, flows=flows | detail.flows, assets={"funds": assets} if terms.fund else {})
            if terms.yearly:
                time_value = self._time_value(benefits, terms, definition, increases)
                detail = replace(detail, time_value=time_value, has_options=terms.limited or detail.has_options)
        return replace(
            values,
            best_estimate=expected.nominal_value(curve) + increases + paid.sum(),
            by_policy=values.policies + paid,
            discretionary=increases if terms.ladder else np.zeros(1),
            assets=assets,
            detail=detail,
        )

    def _projector(
        self, benefits: Benefits, terms: Indexation, definition: SetDefinition, jump: float = 0.0
    ) -> YearlyProjector:
        return YearlyProjector(
            benefits, terms, self.book.market, Request(definition), values=True, shifts=False, jump=jump
        )

    def _increases(
        self, benefits: Benefits, terms: Indexation, scenarios: Scenarios, jump: float
    ) -> tuple[Array, Flows]:
        """Their value by path, and the payments with them."""
        projector, granted, control, flows = self._projector(benefits, terms, scenarios.definition, jump), [], [], []
        for paths in scenarios:
            projection = projector(paths)
            control.append(projection.per_path["control"][0])
            granted.append(projection.per_path["granted"][0])
            flows.append(flows_of(projection, paths))
        return controlled(np.concatenate(granted), np.concatenate(control)), added(flows)

    def _time_value(self, benefits: Benefits, terms: Indexation, on: SetDefinition, increases: Array) -> Array | None:
        if not (terms.limited or terms.ladder):
            return np.zeros(1)
        factor = indices_of(on)[terms.index or ""]
        if not (factor.traded or factor.linked):
            return None
        path = forward_path(on)
        return np.asarray(increases - self._projector(benefits, terms, path.definition)(path).per_path["granted"][0])
