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
    """What the charge for operational risk is based on."""

    earned_premiums: Money | None = None
    """Money: gross premiums earned in the last twelve months, without unit-linked business."""
    previous_earned_premiums: Money | None = None
    """Money: the same for the twelve months before those."""
    unit_linked_expenses: Money | None = None
    """Money: the expenses of unit-linked business in the last twelve months."""


class BalanceSheet(Settings):
    """Items that are not modelled. No stress moves them."""

    other_assets: Money | None = None
    """Money: assets that are neither under `[assets]` nor held by a book."""
    deferred_tax_assets: Money | None = None
    """Money, net. They count as tier 3."""
    deferred_tax_liabilities: Money | None = None
    """Money owed in deferred taxes."""
    subordinated_liabilities: Money | None = None
    """Money: those that count as own funds. Give their tiers under `own_funds`."""
    other_liabilities: Money | None = None
    """Money: all other liabilities but technical provisions."""


class OwnFunds(Settings):
    """Parts of the basic own funds. The rest is unrestricted tier 1."""

    restricted_tier_1: Money = 0.0
    """Money in restricted tier 1, before the limits on tiers."""
    tier_2: Money = 0.0
    """Money in tier 2, before the limits."""
    tier_3: Money = 0.0
    """Money in tier 3, before the limits and besides deferred tax assets."""
    foreseeable_dividends: Money = 0.0
    """Money that is taken off the basic own funds."""


class Adjustment(Settings):
    """A manual change to the balance sheet, which the report lists."""

    item: Literal["best_estimate", "assets", "liabilities"]
    """What is adjusted."""
    amount: Number
    """Money that is added to the item."""
    reason: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
    """Why, for the notes."""
    book: str | None = None
    """The book whose best estimate is adjusted."""

    @model_validator(mode="after")
    def _book_if_needed(self) -> Self:
        if (self.book is None) == (self.item == "best_estimate"):
            raise ValueError("a book goes with best_estimate, and with no other item. Add or remove it.")
        return self


class Treaty(Settings):
    """Proportional reinsurance on the original terms. A book's treaties apply in order, each to what is left."""

    book: str
    """The book that is reinsured: `life` without a ladder, or `multi-state`."""
    kind: Literal["quota-share", "surplus"]
    """Whether the same share of every policy is ceded, or the part above a retention."""
    share: Share | None = None
    """For a quota share: the part that is ceded."""
    retention: Annotated[Number, Field(gt=0)] | None = None
    """For a surplus treaty: the sum insured that is kept on each life, in money."""
    lines: Annotated[Number, Field(gt=0)] | None = None
    """For a surplus treaty: the most that is ceded, as a multiple of the retention. By default there is no limit."""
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
    """Added to the yearly spread of every bond but those of member states."""
    equity: Change = 0.0
    """The relative change in equity prices: -0.25 is a fall by a quarter."""
    property: Change = 0.0
    """The relative change in property prices."""
    currencies: Change = 0.0
    """The relative change in the value of every foreign currency."""
    mortality: Change = 0.0
    """The relative change in every yearly probability of death."""
    lapse: Change = 0.0
    """The relative change in every yearly lapse rate."""
    expenses: Change = 0.0
    """The relative change in expenses."""
    expense_inflation: Shift = 0.0
    """Added to the yearly growth of expenses."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not any(self.model_dump().values()):
            raise ValueError("this sensitivity changes nothing. Give a change, such as rates = -0.005.")
        return self


class SolvencySettings(Settings):
    """Solvency II provisions and capital. An amount that is not given counts as 0, and the notes name it."""

    rules: Annotated[RuleSet | None, BeforeValidator(lambda raw: str(raw) if type(raw) is int else raw)] = None
    """The rule set. By default that of the valuation date: 2027 from 30 January 2027."""
    parameters: dict[str, Any] = Field(default_factory=dict)
    """Values in place of those of the rules, by their names in the sheet Parameters, such as `mcr_absolute_floor`."""
    compare: bool = False
    """Whether to value everything under the other rule set too."""
    other_parameters: dict[str, Any] = Field(default_factory=dict)
    """The same for the other rule set, with `compare`."""
    credit_spread_sensitivity: Annotated[Number, Field(gt=0, le=1)] | None = None
    """With `compare`: the ratio that scales the volatility adjustment of 2027. By default 1."""
    symmetric_adjustment: Annotated[Number, Field(ge=-0.5, le=0.5)] | None = None
    """Of the equity charge, as EIOPA publishes it, as a decimal. It is limited to 10%, or 13% from 2027."""
    indices: dict[str, AssetClass] = Field(default_factory=dict)
    """The class of each traded index. By default `equity` is type 1, `property` is property, and others are type 2."""
    ratings: dict[str, Rating] = Field(default_factory=dict)
    """The credit quality step of ratings that are not the usual letters."""
    currency_shocks: dict[str, Share] = Field(default_factory=dict)
    """By pegged currency: the share by which it moves, such as `DKK = 0.0039` against the euro."""
    concentration: Money | None = None
    """Money: the charge for market risk concentration."""
    counterparty_default: Money | None = None
    """Money: the charge for counterparty default."""
    deferred_tax_relief: Money | None = None
    """Money: the loss-absorbing capacity of deferred taxes. At most the loss is used."""
    capital_add_on: Money = 0.0
    """Money that the supervisor adds to the SCR."""
    operational: Operational = Operational()
    """The volumes behind the charge for operational risk."""
    balance_sheet: BalanceSheet = BalanceSheet()
    """Items that are not modelled."""
    own_funds: OwnFunds = OwnFunds()
    """The tiers of own funds."""
    adjustments: tuple[Adjustment, ...] = ()
    """Manual changes to the balance sheet, each with its reason."""
    reinsurance: dict[str, Treaty] = Field(default_factory=dict)
    """Proportional treaties, by name."""
    books: dict[str, BookOptions] = Field(default_factory=dict)
    """By book: what a stress has to know of it."""
    sensitivities: dict[str, Sensitivity] = Field(default_factory=dict)
    """Your own stresses, by name."""
