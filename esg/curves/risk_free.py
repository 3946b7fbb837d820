"""A run's curve, with what the rules of Solvency II need to know about it."""

from __future__ import annotations

from dataclasses import dataclass

from esg.curves import Curve
from esg.curves.smoothing import LiquidRates, Smoothing


@dataclass(frozen=True, slots=True)
class RiskFree:
    """Rates are decimals. What the curve's source does not tell is None."""

    curve: Curve
    """The one to value with: `basic` or `adjusted`."""
    basic: Curve | None
    """Without the volatility adjustment."""
    adjusted: Curve | None = None
    """With it."""
    volatility_adjustment: float | None = None
    credit_risk_adjustment: float | None = None
    ultimate_forward_rate: float | None = None
    last_liquid_point: float | None = None
    convergence_point: float | None = None
    alpha: float | None = None
    liquid: LiquidRates | None = None
    """The basic rates before extrapolation. For a published curve, those of each year to the last liquid point."""
    smoothing: Smoothing | None = None
    """If the curve was extrapolated by it: `smoothing.extrapolate(liquid.with_rates(shocked), ...)` does so again."""
