"""The assumptions of a `unit-linked` book."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from storage.settings import Number, Settings
from valuation.assumptions import ByDuration, Commission, ExpensesWithClaims
from valuation.products.reading import SteppedSettings


class DynamicLapse(Settings):
    rate: ByDuration = 0.0
    """The yearly share of policies that lapse while the account equals the guarantee."""
    moneyness_slope: Number = Field(default=0.0, ge=-100, le=100)
    """The rate is multiplied by 1 + slope x (account / guarantee - 1)."""
    lowest_multiple: Number = Field(default=0.0, ge=0, le=1)
    """The least that the rate is multiplied by."""
    highest_multiple: Number | None = Field(default=None, ge=1)
    """The most that it is multiplied by. Without it, the only bound is that the yearly rate stays at or below 1."""


class SurrenderCharge(Settings):
    charge: ByDuration = 0.0
    """The share of the account that is kept on a lapse."""


class UnitLinkedAssumptions(SteppedSettings):
    payments: Literal["monthly", "yearly"] = "monthly"
    """How often premiums, fees and benefits fall."""
    death_benefit: Literal["account", "none"] = "account"
    """`account` pays the larger of the account and `death_guarantee`. With `none`, the insurer keeps the account."""
    lapse: DynamicLapse = DynamicLapse()
    """Lapses, which may follow the account's size beside the guarantee."""
    surrender: SurrenderCharge = SurrenderCharge()
    """What a policy gets when it lapses."""
    expenses: ExpensesWithClaims = ExpensesWithClaims()
    """The insurer's own costs."""
    commission: Commission = Commission()
    """What is paid to intermediaries."""
    closed_form: bool = True
    """Whether to use the closed form where there is one."""
