"""The assumptions of a `life` book."""

from __future__ import annotations

from typing import Literal, TypeAlias

from pydantic import Field

from storage.settings import Number, Settings
from storage.tables.source import TableSource
from valuation.assumptions import ByDuration
from valuation.lives import DeathRiskPrice

Frequency: TypeAlias = Literal["monthly", "yearly", "continuous"]


class Rate(Settings):
    rate: ByDuration = 0.0
    """A decimal: a constant, a list by policy year, or `{ file, column }`."""


class Expenses(Settings):
    per_policy: ByDuration = 0.0
    """Per policy in force and per year, in today's money."""
    per_claim: ByDuration = 0.0
    """Per death claim, in today's money."""
    of_premium: ByDuration = 0.0
    """A share of each premium."""
    inflation: Number = Field(default=0.0, gt=-0.2, lt=0.5)
    """Compounded yearly from the valuation date."""


class Surrender(Settings):
    scale: ByDuration = 1.0
    """Multiplies each policy's `surrender_value`."""


class LifeAssumptions(Settings):
    policies: TableSource
    """The policy file."""
    payments: Frequency = "monthly"
    """For policies without a `payments` column."""
    lapse: Rate = Rate()
    """The yearly share of policies that lapse, until `term` ends."""
    paid_up: Rate = Rate()
    """The yearly share of paying policies that stop paying and keep proportionately reduced benefits."""
    surrender: Surrender = Surrender()
    expenses: Expenses = Expenses()
    commission: Rate = Rate()
    """A share of each premium."""
    contract_boundary: Number | None = Field(default=None, ge=0)
    """Years from now, for paying policies without a `contract_boundary` of their own."""
    at_boundary: Literal["surrender", "paid-up"] | None = None
    """What policies do at the boundary. Needed if one of them has an endowment or an annuity."""
    unsystematic_price_of_risk: DeathRiskPrice = 0.0
    """g: reserves take 1 + g times the force of mortality at which lives die in the real world."""
