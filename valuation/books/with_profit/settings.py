"""The assumptions of a `with-profit` book."""

from __future__ import annotations

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from storage.settings import Number, Settings, Whole
from storage.tables.source import TableSource
from valuation.assumptions import ByDuration
from valuation.fair_bonus import FairBonus

Share: TypeAlias = Annotated[Number, Field(ge=0, le=1)]
Rate: TypeAlias = Annotated[Number, Field(ge=-0.05, le=0.25)]
Years: TypeAlias = Annotated[Whole, Field(ge=1, le=60)]
IndexClass: TypeAlias = Literal["equity", "property"]


class IndexHolding(Settings):
    index: str | None = None
    """The set's total-return index. By default it has the name of this key."""
    market_value: Number = Field(ge=0)
    book_value: Number = Field(ge=0)


class Gains(Settings):
    """When gains and losses on equity and property enter the books, and who has the gains on sales."""

    impairment: Share | None = None
    """Write down to market value once it is this share below book value."""
    realise: Share = 0.0
    """The share of unrealised gains that is taken each year."""
    target_return: Rate | None = None
    """Take further gains until the fund returns this."""
    on_sales: Literal["fund", "shareholder"] = "fund"
    """Gains on sales enter next year's fund return, or this year's profit."""


class Smoothing(Settings):
    target_return: Rate
    """Returns above it feed the reserve, and returns below it are made up from the reserve."""
    share: Share = 1.0
    """Of the return above the target."""
    limit: Share
    """The largest reserve, as a share of the statutory reserve."""
    opening: Number = Field(default=0.0, ge=0)


class FundSettings(Settings):
    bonds: TableSource | None = None
    equity: IndexHolding | None = None
    property: IndexHolding | None = None
    cash: Number = Field(default=0.0, ge=0)
    strategy: Literal["hold-to-maturity", "roll-over", "target-mix"] = "hold-to-maturity"
    mix: dict[Literal["bonds", "equity", "property", "cash"], Share] | None = None
    """For `target-mix`: shares of market value, restored at each year end."""
    bond_term: Years = 10
    """For `target-mix`: the term of the par bonds that are bought."""
    gains: Gains = Gains()
    smoothing: Smoothing | None = None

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
    """The part of a gap, either way, that policyholders ignore."""
    market_tenor: Years = 5
    """The market rate is the zero-coupon rate for this many years."""
    minimum: Share = 0.0
    maximum: Share = 1.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.minimum > self.maximum:
            raise ValueError("minimum is above maximum. Exchange them.")
        return self


class Surrender(Settings):
    scale: ByDuration = 1.0
    """The surrender value as a share of the statutory reserve."""


class Expenses(Settings):
    per_policy: ByDuration = 0.0
    """Per policy in force and per year, in today's money."""
    of_premium: ByDuration = 0.0
    of_reserve: Number = Field(default=0.0, ge=0, le=0.1)
    """A yearly share of the statutory reserve."""
    inflation: Number = Field(default=0.0, gt=-0.2, lt=0.5)


class NewBusiness(Settings):
    """Single-premium endowments, sold at the end of each of the first `years` years."""

    premium: Number = Field(ge=0)
    """Money a year."""
    years: Years
    term: Years
    age: Number = Field(ge=0, le=130)
    life_table: str
    participation: Share
    retained_return: Annotated[Number, Field(ge=0, le=0.25)] | None = None
    technical_rate: Rate | None = None
    technical_share: Share | None = None
    """In place of `technical_rate`: this share of the par rate at the time of sale, but not less than 0."""
    technical_tenor: Years = 5
    """Of that par rate."""
    invested_in: Literal["bonds", "cash"] = "bonds"
    """A par bond for `term` years, or cash."""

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
    """What holding it costs a year, above its own return."""


class Sensitivities(Settings):
    """Each is left out if it is 0."""

    rates: Number = Field(default=0.01, ge=0, le=0.05)
    """All forward rates move up, and down, by this."""
    equity: Number = Field(default=-0.1, ge=-1, le=1)
    """The relative change in today's market value."""
    property: Number = Field(default=-0.1, ge=-1, le=1)


class Leakage(Settings):
    """The gate allows this many standard errors, plus `tolerance` times the fund's market value."""

    standard_errors: Number = Field(default=4.0, ge=0)
    tolerance: Number = Field(default=1e-4, ge=0, le=0.1)


class WithProfitAssumptions(Settings):
    policies: TableSource
    fund: FundSettings
    lapse: Lapse = Lapse()
    surrender: Surrender = Surrender()
    expenses: Expenses = Expenses()
    mortality_scale: Number = Field(default=1.0, gt=0, le=5)
    """Expected death probabilities as a multiple of the tables', which set premiums and statutory reserves."""
    new_business: NewBusiness | None = None
    capital: Capital = Capital()
    sensitivities: Sensitivities = Sensitivities()
    leakage: Leakage = Leakage()
    real_world_returns: bool = False
    """Whether to project the fund on the real-world set too."""
    fair_bonus: FairBonus | None = None
