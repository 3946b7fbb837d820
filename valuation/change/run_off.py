"""What the last close expected of the time since: forward rates come true."""

from __future__ import annotations

import numpy as np

from esg.curves import Curve
from esg.curves.basic import Tabulated

_LONGEST = 250  # years


def growth_over(curve: Curve, years: float) -> float:
    """Of money invested for `years` at the curve's rate."""
    return 1 / float(curve.discount(np.array(years)))


def forward_curve(curve: Curve, years: float) -> Curve:
    """The curve that `curve` implies for `years` from now. It reaches as far as `curve` does."""
    if not years:
        return curve
    maturities = np.arange(1, int((min(curve.reach, _LONGEST) - years) * 12) + 1) / 12
    prices = curve.discount(maturities + years) * growth_over(curve, years)
    return Tabulated(maturities=tuple(maturities.tolist()), prices=tuple(prices.tolist()), extrapolate=True)
