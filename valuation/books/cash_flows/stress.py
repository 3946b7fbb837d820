"""Schedules of payments under a stress."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from valuation.runner import Scenarios
from valuation.stress import BookOptions, Chosen, Depth, Detail, Revaluation, Risk, Stress, Traits, Values, flows_at

if TYPE_CHECKING:
    from valuation.books.cash_flows.long_payments import LongPayments

_NO_LIVES: tuple[Risk, ...] = ("mortality", "catastrophe", "lapse", "mass_lapse", "expenses")


def schedule_traits(options: BookOptions) -> Traits:
    risks: frozenset[Risk] = frozenset(("rates", "revision") if options.revision else ("rates",))
    return Traits(risks, beyond=dict.fromkeys(_NO_LIVES, "a schedule of payments has no lives or assumptions"))


@dataclass(frozen=True)
class LongPaymentsRevaluation(Revaluation):
    book: LongPayments
    options: BookOptions

    @property
    def traits(self) -> Traits:
        return schedule_traits(self.options)

    def value(self, stress: Stress, scenarios: Scenarios, chosen: Chosen = None, depth: Depth = "total") -> Values:
        years, _, prices = self.book.curves(scenarios.rebased(stress.curve).definition)
        amounts = self.book.amounts[1:] * self.options.revised(stress)
        value = np.array([amounts @ prices])
        return Values(value, value, detail=Detail({"payments": flows_at(years, amounts, amounts * prices)}))
