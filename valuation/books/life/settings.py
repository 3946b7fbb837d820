"""The assumptions of a `life` book."""

from __future__ import annotations

from typing import Literal, TypeAlias

from pydantic import Field

from storage.settings import Number, Settings
from storage.tables.source import TableSource
from valuation.assumptions import ByDuration, Commission, ExpensesWithClaims
from valuation.lives import DeathRiskPrice

Frequency: TypeAlias = Literal["monthly", "yearly", "continuous"]


class Lapse(Settings):
    rate: ByDuration = 0.0
    """The yearly share of policies that lapse, until `term` ends."""


class PaidUp(Settings):
    rate: ByDuration = 0.0
    """The yearly share of paying policies that stop paying."""


class Surrender(Settings):
    scale: ByDuration = 1.0
    """Multiplies each policy's `surrender_value`."""


class LifeAssumptions(Settings):
    policies: TableSource
    """The policy file."""
    payments: Frequency = "monthly"
    """How often premiums and benefits fall due, for policies without a `payments` column."""
    lapse: Lapse = Lapse()
    """Policies that are given up, for their surrender value."""
    paid_up: PaidUp = PaidUp()
    """Policies that stop paying, and keep the share of their benefits that has been paid for."""
    surrender: Surrender = Surrender()
    """What a policy that lapses receives."""
    expenses: ExpensesWithClaims = ExpensesWithClaims()
    """They fall with premiums, annuities and claims."""
    commission: Commission = Commission()
    """It falls with premiums, and takes no expense stress."""
    contract_boundary: Number | None = Field(default=None, ge=0)
    """Years from now, for paying policies without a `contract_boundary` of their own."""
    at_boundary: Literal["surrender", "paid-up"] | None = None
    """What policies do at the boundary. Needed if one of them has an endowment or an annuity."""
    unsystematic_price_of_risk: DeathRiskPrice = 0.0
    """g: reserves take 1 + g times the force of mortality at which lives die in the real world."""
