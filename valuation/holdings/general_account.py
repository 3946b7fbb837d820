"""The assets that no book holds itself, today."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from esg.numerics import Array
from esg.paths import Paths
from valuation.assets import Market
from valuation.holdings.along_paths import Portfolio
from valuation.holdings.pricing import Priced, values_today
from valuation.runner import Scenarios
from valuation.stress import Stress

GENERAL_ACCOUNT = "general account"
"""Beside the books' names, which have no spaces."""


@dataclass(frozen=True, slots=True)
class GeneralAccount:
    """The assets under `[assets]`: holdings, or a mix with its value."""

    holdings: Sequence[Priced]
    mix: Mapping[str, float]
    mix_value: float
    market: Market

    @property
    def value(self) -> float:
        return self.mix_value + sum(line.value for line in self.holdings)

    def gain(self, stress: Stress, scenarios: Scenarios) -> float:
        """The change in its value at once."""
        before = after = np.array([line.value for line in self.holdings])
        if stress.curve is not None and self.holdings:
            moved = values_today(self.holdings, scenarios.rebased(stress.curve).first(), stress.foreign_curves)
            after = before + moved - values_today(self.holdings, scenarios.first())
        for change in (stress.holdings, stress.spreads):
            if change:
                after = after * (1 + np.array([change(line) for line in self.holdings]))
        in_mix = self.mix_value * stress.change_in(self.mix, self.market, scenarios.definition)
        return float((after - before).sum()) + in_mix

    def along(self, paths: Paths) -> Array:
        """Its value by (date, path). Holdings are kept, with their income in cash; a mix is restored at each step."""
        if self.holdings:
            return Portfolio(self.holdings).along(paths).with_income(paths["cash"])
        return self.mix_value * self.market.mix_growth(self.mix, paths, "each-step")
