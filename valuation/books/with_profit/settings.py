"""The assumptions of a `with-profit` book."""

from __future__ import annotations

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from storage.settings import Number, Settings, Whole
from storage.tables.source import TableSource
from valuation.assumptions import ByDuration, Expenses
from valuation.fair_bonus import FairBonus

Share: TypeAlias = Annotated[Number, Field(ge=0, le=1)]
Rate: TypeAlias = Annotated[Number, Field(ge=-0.05, le=0.25)]
Years: TypeAlias = Annotated[Whole, Field(ge=1, le=60)]
IndexClass: TypeAlias = Literal["equity", "property"]


class IndexHolding(Settings):
    index: str | None = None
    """The set's total-return index. By default it has the name of this key."""
    market_value: Number = Field(ge=0)
    """Today's, in money."""
    book_value: Number = Field(ge=0)
    """In the fund's accounts today, in money."""


class Gains(Settings):
    """When gains and losses on equity and property enter the books, and who has the gains on sales."""

    impairment: Share | None = None
    """Write down to market value once it is this share below book value."""
    realise: Share = 0.0
    """The share of unrealised gains that is taken each year."""
    target_return: Rate | None = None
    """Take further gains until the fund's yearly return reaches this."""
    on_sales: Literal["fund", "shareholder"] = "fund"
    """Gains on sales enter next year's fund return, or this year's profit."""


class Smoothing(Settings):
    target_return: Rate
    """Yearly returns above it feed the smoothing reserve, and those below it are made up from it."""
    share: Share = 1.0
    """The share of the return above the target that is set aside."""
    limit: Share
    """The largest smoothing reserve, as a share of the statutory reserve."""
    opening: Number = Field(default=0.0, ge=0)
    """Today's smoothing reserve, in money."""


class FundSettings(Settings):
    bonds: TableSource | None = None
    """The file of bond lots."""
    equity: IndexHolding | None = None
    """The holding of equity."""
    property: IndexHolding | None = None
    """The holding of property."""
    cash: Number = Field(default=0.0, ge=0)
    """In money. It is placed in one-year zeros."""
    strategy: Literal["hold-to-maturity", "roll-over", "target-mix"] = "hold-to-maturity"
    """Hold today's assets until they are needed, sell them today for cash, or keep to `mix`."""
    mix: dict[Literal["bonds", "equity", "property", "cash"], Share] | None = None
    """For `target-mix`: shares of market value, restored at each year end."""
    bond_term: Years = 10
    """For `target-mix`: the term in years of the par bonds that are bought."""
    gains: Gains = Gains()
    """When gains and losses enter the books."""
    smoothing: Smoothing | None = None
    """A reserve that evens out the fund's returns."""

    @model_validator(mode="after")
    def _mix_fits(self) -> Self:
        if self.strategy != "target-mix":
            if self.mix is not None or "bond_term" in self.model_fields_set:
                raise ValueError('mix and bond_term belong to another strategy. Set strategy = "target-mix".')
        elif self.mix is None:
            raise ValueError("the strategy has no mix. Add one, such as mix = { bonds = 0.9, cash = 0.1 }.")
        elif abs(sum(self.mix.values()) - 1) > 1e-9:
            raise ValueError(f"the mix adds up to {sum(self.mix.values()):g}. Make it add up to 1.")
        return self


class Lapse(Settings):
    rate: ByDuration = 0.0
    """The yearly share of policies that lapse."""
    gap_slope: Number = Field(default=0.0, ge=0, le=50)
    """Added to the rate for each unit by which the market rate exceeds the credited rate."""
    gap_threshold: Number = Field(default=0.0, ge=0, le=0.25)
    """The part of a gap between the yearly rates, either way, that policyholders ignore."""
    market_tenor: Years = 5
    """The market rate is the zero-coupon rate for this many years."""
    minimum: Share = 0.0
    """The lowest yearly lapse rate."""
    maximum: Share = 1.0
    """The highest yearly lapse rate."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.minimum > self.maximum:
            raise ValueError("minimum is above maximum. Exchange them.")
        return self


class Surrender(Settings):
    scale: ByDuration = 1.0
    """The surrender value as a share of the statutory reserve."""


class ExpensesWithFund(Expenses):
    of_reserve: Number = Field(default=0.0, ge=0, le=0.1)
    """A yearly share of the statutory reserve."""


class NewBusiness(Settings):
    """Single-premium endowments, sold at the end of each of the first `years` years."""

    premium: Number = Field(ge=0)
    """Each year's single premiums, in money."""
    years: Years
    """For how many years policies are sold."""
    term: Years
    """Of each policy, in years."""
    age: Number = Field(ge=0, le=130)
    """At the time of sale, in years."""
    life_table: str
    """A name under `[life_tables]`."""
    participation: Share
    """The policyholders' share of the fund's return."""
    retained_return: Annotated[Number, Field(ge=0, le=0.25)] | None = None
    """The least yearly return that the insurer keeps."""
    technical_rate: Rate | None = None
    """The guaranteed rate, compounded yearly."""
    technical_share: Share | None = None
    """In place of `technical_rate`: this share of the par rate at the time of sale, but not less than 0."""
    technical_tenor: Years = 5
    """The term of that par rate, in years."""
    invested_in: Literal["bonds", "cash"] = "bonds"
    """What the premium buys: a par bond for `term` years, or cash."""

    @model_validator(mode="after")
    def _one_rate(self) -> Self:
        if (self.technical_rate is None) == (self.technical_share is None):
            raise ValueError("the guarantee needs one rule. Give technical_rate or technical_share.")
        return self


class Capital(Settings):
    """Required capital, which is held outside the fund and its holdings."""

    of_reserve: Share = 0.0
    """A share of the statutory reserve."""
    cost_rate: Share = 0.06
    """The share of it that holding it costs a year, above its own return."""


class Sensitivities(Settings):
    """Each is left out if it is 0."""

    rates: Number = Field(default=0.01, ge=0, le=0.05)
    """All continuous forward rates move up, and down, by this."""
    equity: Number = Field(default=-0.1, ge=-1, le=1)
    """The relative change in today's market value of equity."""
    property: Number = Field(default=-0.1, ge=-1, le=1)
    """The relative change in today's market value of property."""


class Leakage(Settings):
    """The gate allows this many standard errors, plus `tolerance` times the fund's market value."""

    standard_errors: Number = Field(default=4.0, ge=0)
    """How many standard errors of mean leakage are allowed."""
    tolerance: Number = Field(default=1e-4, ge=0, le=0.1)
    """The leakage that is allowed on top, as a share of the fund's market value."""


class WithProfitAssumptions(Settings):
    policies: TableSource
    """The policy file."""
    fund: FundSettings
    """The segregated fund's assets, and the rules by which it is managed."""
    lapse: Lapse = Lapse()
    """Policies that are given up, at a rate that may follow the market."""
    surrender: Surrender = Surrender()
    """What a policy that lapses receives."""
    expenses: ExpensesWithFund = ExpensesWithFund()
    """The shareholder pays them at each year end."""
    mortality_multiplier: Number = Field(default=1.0, gt=0, le=5)
    """Expected death probabilities as a multiple of the tables', which set premiums and statutory reserves."""
    new_business: NewBusiness | None = None
    """Policies that are sold in the coming years. Headline figures leave them out."""
    capital: Capital = Capital()
    """The required capital, for the embedded value."""
    sensitivities: Sensitivities = Sensitivities()
    """The changes in today's markets under which the fund is valued again."""
    leakage: Leakage = Leakage()
    """The limits of the leakage gate."""
    real_world_returns: bool = False
    """Whether to project the fund on the real-world set too."""
    fair_bonus: FairBonus | None = None
    """A one-period study of the fair extra return on equity capital."""
