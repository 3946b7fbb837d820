"""The `[solvency]` table of the run file."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, Field, StringConstraints, model_validator

from storage.settings import Number, Settings
from valuation.holdings.holding import EquityType
from valuation.solvency.rules import RuleSet
from valuation.stress import BookOptions

Money: TypeAlias = Annotated[Number, Field(ge=0)]
Share: TypeAlias = Annotated[Number, Field(ge=0, le=1)]
Change: TypeAlias = Annotated[Number, Field(gt=-1, le=10)]
Shift: TypeAlias = Annotated[Number, Field(ge=-0.1, le=0.1)]
AssetClass: TypeAlias = EquityType | Literal["property", "none"]
Rating: TypeAlias = Literal[0, 1, 2, 3, 4, 5, 6, "unrated", "government"]


class Operational(Settings):
    earned_premiums: Money | None = None
    """Gross, of the last twelve months, without unit-linked business."""
    previous_earned_premiums: Money | None = None
    """Of the twelve months before those."""
    unit_linked_expenses: Money | None = None
    """Of the last twelve months."""


class BalanceSheet(Settings):
    """Items that are not modelled. No stress moves them."""

    other_assets: Money | None = None
    deferred_tax_assets: Money | None = None
    """Net. They count as tier 3."""
    deferred_tax_liabilities: Money | None = None
    subordinated_liabilities: Money | None = None
    """Those that count as own funds. Give their tiers under `own_funds`."""
    other_liabilities: Money | None = None


class OwnFunds(Settings):
    """Parts of the basic own funds. The rest is unrestricted tier 1."""

    restricted_tier_1: Money = 0.0
    tier_2: Money = 0.0
    tier_3: Money = 0.0
    """Besides deferred tax assets."""
    foreseeable_dividends: Money = 0.0


class Adjustment(Settings):
    item: Literal["best_estimate", "assets", "liabilities"]
    amount: Number
    """Added to the item."""
    reason: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
    book: str | None = None
    """Whose best estimate is adjusted."""

    @model_validator(mode="after")
    def _book_if_needed(self) -> Self:
        if (self.book is None) == (self.item == "best_estimate"):
            raise ValueError("a book goes with best_estimate, and with no other item. Add or remove it.")
        return self


class Treaty(Settings):
    """Proportional reinsurance on the original terms. A book's treaties apply in order, each to what is left."""

    book: str
    kind: Literal["quota-share", "surplus"]
    share: Share | None = None
    """For a quota share: the part that is ceded."""
    retention: Annotated[Number, Field(gt=0)] | None = None
    """For a surplus treaty: the sum insured that is kept on each life."""
    lines: Annotated[Number, Field(gt=0)] | None = None
    """For a surplus treaty: the most that is ceded, as a multiple of the retention."""
    commission: Share = 0.0
    """The share of the ceded premiums that the reinsurer returns."""
    default_loss: Share = 0.0
    """The share of positive recoverables that is expected to be lost to the reinsurer's default."""

    @model_validator(mode="after")
    def _terms_fit(self) -> Self:
        if self.kind == "quota-share" and (self.share is None or self.retention or self.lines):
            raise ValueError("a quota share has a share. Give it, and no retention or lines.")
        if self.kind == "surplus" and (self.retention is None or self.share is not None):
            raise ValueError("a surplus treaty has a retention. Give it, and no share.")
        return self


class Sensitivity(Settings):
    """Changes that are made together, to all policies and assets."""

    rates: Shift = 0.0
    """Added to every yearly zero rate, at home and abroad."""
    spreads: Shift = 0.0
    """Added to the spread of every bond but those of member states."""
    equity: Change = 0.0
    """This and the next five are relative: -0.25 is a fall by a quarter."""
    property: Change = 0.0
    currencies: Change = 0.0
    mortality: Change = 0.0
    lapse: Change = 0.0
    expenses: Change = 0.0
    inflation: Shift = 0.0
    """Added to the yearly growth of expenses."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not any(self.model_dump().values()):
            raise ValueError("this sensitivity changes nothing. Give a change, such as rates = -0.005.")
        return self


class SolvencySettings(Settings):
    rules: Annotated[RuleSet | None, BeforeValidator(lambda raw: str(raw) if type(raw) is int else raw)] = None
    """By default those of the valuation date."""
    parameters: dict[str, Any] = Field(default_factory=dict)
    """In place of those of `rules`."""
    compare: bool = False
    """Whether to value everything under the other rule set too."""
    other_parameters: dict[str, Any] = Field(default_factory=dict)
    """In place of those of the other rule set."""
    credit_spread_sensitivity: Annotated[Number, Field(gt=0, le=1)] | None = None
    """The ratio that scales the volatility adjustment of 2027, for the comparison."""
    symmetric_adjustment: Annotated[Number, Field(ge=-0.5, le=0.5)] | None = None
    """Of the equity charge, as EIOPA publishes it. Each rule set applies its own limit."""
    indices: dict[str, AssetClass] = Field(default_factory=dict)
    """The class of each traded index. `equity` is type 1, `property` is property, and others are type 2."""
    ratings: dict[str, Rating] = Field(default_factory=dict)
    """The credit quality step of ratings that are not the usual letters."""
    currency_shocks: dict[str, Share] = Field(default_factory=dict)
    """For pegged currencies."""
    concentration: Money | None = None
    counterparty_default: Money | None = None
    deferred_tax_relief: Money | None = None
    """The loss-absorbing capacity of deferred taxes."""
    capital_add_on: Money = 0.0
    operational: Operational = Operational()
    balance_sheet: BalanceSheet = BalanceSheet()
    own_funds: OwnFunds = OwnFunds()
    adjustments: tuple[Adjustment, ...] = ()
    reinsurance: dict[str, Treaty] = Field(default_factory=dict)
    books: dict[str, BookOptions] = Field(default_factory=dict)
    sensitivities: dict[str, Sensitivity] = Field(default_factory=dict)
