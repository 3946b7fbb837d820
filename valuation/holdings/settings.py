"""The `[assets]` table of the run file."""

from __future__ import annotations

from typing import Self

from pydantic import Field, model_validator

from storage.settings import Number, Settings
from storage.tables.source import TableSource
from valuation.assets import Rebalancing


class AssetSettings(Settings):
    """The assets that no book holds itself: unit-linked accounts and segregated funds come on top."""

    mix: dict[str, Number] = Field(default_factory=dict)
    """Weights that add up to 1, on `cash`, `long_bond`, zeros such as `bond_10y`, and indices."""
    value: Number | None = Field(default=None, ge=0)
    """The market value of the mix, in money. Without it, the one-year loss is for assets equal to the reserve."""
    rebalancing: Rebalancing = "continuous"
    """Whether the weights are restored continuously or at each date of the set."""
    holdings: TableSource | None = None
    """A file with a row for each holding, in place of `mix` and `value`."""
    currency: str | None = Field(default=None, min_length=1)
    """What the holdings file calls the home currency. An empty cell always means it."""

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if self.holdings is None and not self.mix:
            raise ValueError("the assets are not described. Give mix or holdings.")
        if self.holdings is not None and (self.mix or self.value is not None):
            raise ValueError("holdings fix the assets and their value. Remove mix and value; risk.mixes tries others.")
        if self.holdings is None and self.currency:
            raise ValueError("currency is for a holdings file. Remove it.")
        return self
