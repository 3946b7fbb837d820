"""One line of a holdings file, as plain data."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from esg.curves import Curve
from esg.numerics import Array

Kind: TypeAlias = Literal["bond", "linker", "swap", "equity", "property", "cash"]
Issuer: TypeAlias = Literal["government", "other-government", "corporate", "covered"]
EquityType: TypeAlias = Literal[
    "type-1", "type-2", "strategic", "long-term", "infrastructure", "infrastructure-corporate"
]


@dataclass(frozen=True, slots=True)
class Holding:
    """Amounts are in the holding's own currency."""

    id: str
    kind: Kind
    currency: str | None = None
    """None at home."""
    market_value: float | None = None
    """With accrued interest."""
    face: float = 0.0
    """For a linker, with the indexation so far. For a swap, the notional: negative if it pays the fixed rate."""
    coupon: float = 0.0
    coupons_per_year: int = 1
    maturity: float = 0.0
    spread: float = 0.0
    """Used where there is no market value."""
    issuer: Issuer | None = None
    rating: str = ""
    credit_quality_step: int | None = None
    credit: str | None = None
    """The model under `[scenarios.credit]` that moves its spread."""
    equity_type: EquityType | None = None
    index: str | None = None
    """The set's total-return factor for equity and property; the price index, by its local name, for a linker."""
    row: int = 0
    market_curve: Curve | None = None
    """Gives the value where there is no market value, if the set's curve has a volatility adjustment."""

    @property
    def has_payments(self) -> bool:
        return self.kind in ("bond", "linker", "swap")

    def payments(self) -> tuple[Array, Array]:
        """Rising times and amounts. A swap's fixed leg ends with the notional, as its floating leg does."""
        count = (
            max(math.ceil(self.maturity * self.coupons_per_year - 1e-6), 1) if self.coupon or self.kind == "swap" else 1
        )
        times = self.maturity - np.arange(count, dtype=np.float64)[::-1] / self.coupons_per_year
        amounts = np.full(count, self.face * self.coupon / self.coupons_per_year)
        amounts[-1] += self.face
        return times, amounts
