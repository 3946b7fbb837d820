"""The `[risk]` table of the run file."""

from __future__ import annotations

import math
from itertools import combinations_with_replacement
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from storage.settings import Number, Settings, Whole
from valuation.book import Deaths

SOLVENCY_LEVEL = 0.995
_MOST_MIXES = 300


class MixGrid(Settings):
    """Every constant mix of some assets whose weights are multiples of a step."""

    assets: tuple[str, ...] = Field(min_length=2)
    """The assets to mix, named as in `assets.mix`."""
    step: Number = Field(default=0.2, ge=0.01, le=1)
    """The step between weights, as a share that divides 1."""

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        parts = round(1 / self.step)
        if abs(parts * self.step - 1) > 1e-6:
            raise ValueError("the step does not divide 1. Use one such as 0.1, 0.2 or 0.25.")
        if len(set(self.assets)) < len(self.assets):
            raise ValueError("an asset is listed twice. Remove one.")
        if (count := math.comb(parts + len(self.assets) - 1, parts)) > _MOST_MIXES:
            raise ValueError(f"this gives {count:,} mixes, and {_MOST_MIXES} are allowed. Raise the step.")
        return self

    def mixes(self) -> list[dict[str, float]]:
        parts = round(1 / self.step)
        chosen = combinations_with_replacement(self.assets, parts)
        return [{asset: draws.count(asset) / parts for asset in self.assets} for draws in chosen]


class RiskSettings(Settings):
    """VaR, TCE and the one-year loss, on the real-world set."""

    levels: tuple[Annotated[Number, Field(gt=0, lt=1)], ...] = Field(default=(SOLVENCY_LEVEL,), min_length=1)
    """The levels of VaR and TCE: probabilities of meeting the liabilities."""
    horizons: tuple[Annotated[Number, Field(gt=0)], ...] = Field(default=(1.0,), min_length=1)
    """In years; each must be a date of the real-world set."""
    deaths: Deaths = "expected"
    """`random` gives each life its own death time on each path, for small portfolios."""
    strategies: tuple[Literal["buy-and-hold", "hedge"], ...] = ()
    """Further ways to invest the assets: `assets.mix` without rebalancing, and the risk-minimizing hedge."""
    mixes: dict[str, dict[str, Number]] = Field(default_factory=dict)
    """Further constant mixes, by name."""
    mix_grid: MixGrid | None = None
    """Up to 300 further mixes, whose figures are given as a table."""
    by_book: bool = False
    """Whether to give VaR and TCE for each book on its own too."""
    worst_paths: Whole = Field(default=10, ge=0, le=200)
    """How many of the paths with the largest one-year loss are listed."""
