"""The risk-free curve under each rule set, and its shocks."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from esg.curves import Curve
from esg.curves.basic import Tabulated
from esg.curves.instruments import Instruments, zero_rates
from esg.curves.quotient import Quotient
from esg.curves.risk_free import RiskFree
from esg.curves.smith_wilson import SmithWilsonMethod
from esg.curves.smoothing import Smoothing
from esg.numerics import Array
from valuation.solvency.rules import Rules

Direction: TypeAlias = Literal["up", "down"]
_LONGEST = 250


def years_of(curve: Curve) -> Array:
    last = min(curve.reach, _LONGEST)
    return np.append(np.arange(1, last - 1e-9), last)


def with_rates(curve: Curve, rates: Array) -> Curve:
    """The curve with other zero rates at `years_of`. Between them it keeps its shape."""
    years = years_of(curve)
    ratio = curve.discount(years) * (1 + rates) ** years
    return Quotient(
        numerator=curve, denominator=Tabulated(maturities=tuple(years), prices=tuple(ratio), extrapolate=True)
    )


def shifted(curve: Curve, shift: float) -> Curve:
    return with_rates(curve, zero_rates(curve, years_of(curve)) + shift)


def shocked_rates(rates: Array, maturities: Array, direction: Direction, rules: Rules) -> Array:
    """From basic zero rates, compounded yearly."""
    share = np.interp(maturities, rules.array("interest_maturities"), rules.array(f"interest_{direction}"))
    if rules.name == "2016":
        if direction == "up":
            return rates + np.maximum(share * np.abs(rates), rules["interest_least_rise"])
        return rates - share * np.maximum(rates, 0.0)
    shift = np.interp(maturities, rules.array("interest_shift_maturities"), rules.array(f"interest_shift_{direction}"))
    return rates + (rates * share + shift) * (1 if direction == "up" else -1)


def shocked_curve(risk_free: RiskFree, direction: Direction, rules: Rules) -> Curve:
    """In place of `risk_free.curve`, with its volatility adjustment if it has one."""
    curve, years = risk_free.curve, years_of(risk_free.curve)
    rates = zero_rates(curve, years)
    if rules.name == "2027" and (method := _smoothing(risk_free, rules)):
        liquid, adjustment = risk_free.liquid, applied_adjustment(risk_free)
        assert liquid is not None
        moved = liquid.with_rates(shocked_rates(liquid.rates, liquid.maturities, direction, rules))
        shift = rules["interest_ufr_shift"] * (1 if direction == "up" else -1)
        shocked = zero_rates(method.extrapolate(moved, adjustment, shift), years)
        if risk_free.smoothing is None:
            shocked += rates - zero_rates(method.extrapolate(liquid, adjustment), years)
    else:
        basic = zero_rates(risk_free.basic or curve, years)
        shocked = shocked_rates(basic, years, direction, rules) + rates - basic
    if rules.name == "2027" and direction == "down":
        floor = np.interp(years, rules.array("interest_floor_maturities"), rules.array("interest_floor"))
        shocked = np.maximum(shocked, floor)
    return with_rates(curve, shocked)


def applied_adjustment(risk_free: RiskFree) -> float:
    return (risk_free.volatility_adjustment or 0.0) if risk_free.curve == risk_free.adjusted else 0.0


def _smoothing(risk_free: RiskFree, rules: Rules) -> Smoothing | None:
    """The curve's own method or, from its last liquid point, the nearest to it."""
    if risk_free.smoothing or risk_free.liquid is None or risk_free.ultimate_forward_rate is None:
        return risk_free.smoothing
    return Smoothing(
        first_smoothing_point=float(risk_free.liquid.tenors[-1]),
        ultimate_forward_rate=risk_free.ultimate_forward_rate,
        alpha=rules["extrapolation_alpha"],
    )


def converted(risk_free: RiskFree, given: Rules, wanted: Rules, sensitivity: float) -> tuple[RiskFree, str]:
    """The same market under the other rule set, and how that was done."""
    liquid, rate, adjustment = risk_free.liquid, risk_free.ultimate_forward_rate, applied_adjustment(risk_free)
    if liquid is None or rate is None:
        return risk_free, "is the run's own, whose source has no ultimate forward rate to extrapolate to"
    ratio = wanted["volatility_adjustment_ratio"] / given["volatility_adjustment_ratio"]
    adjustment = round(adjustment * ratio * (sensitivity if wanted.name == "2027" else 1 / sensitivity), 4)
    basic: Curve
    adjusted: Curve
    if wanted.name == "2027":
        smoothing = _smoothing(risk_free, wanted)
        assert smoothing is not None
        basic, adjusted = smoothing.extrapolate(liquid), smoothing.adjusted(liquid, adjustment)
        how = f"is smoothed from {smoothing.first_smoothing_point:g} years"
        how += "" if smoothing.weights else ", approximately, since there are no quotes beyond that point"
    else:
        smoothing, method = None, SmithWilsonMethod(ultimate_forward_rate=rate)
        last = risk_free.smoothing.first_smoothing_point if risk_free.smoothing else liquid.tenors[-1]
        used = liquid.maturities <= last
        basic = fitted = method.fit(Instruments.zero_bonds(liquid.maturities[used], liquid.rates[used]))
        adjusted, how = method.adjusted(fitted, adjustment), f"is refitted by Smith-Wilson to {last:g} years"
    if adjustment:
        how += f", with a volatility adjustment rescaled to {adjustment * 1e4:g} bp"
    changed = replace(risk_free, curve=adjusted, basic=basic, adjusted=adjusted, volatility_adjustment=adjustment)
    return replace(changed, smoothing=smoothing), how


def curve_notes(risk_free: RiskFree, rules: Rules) -> list[str]:
    notes = []
    if risk_free.basic is None:
        notes.append(
            "The curve's source has no basic curve, so the curve itself is shocked and discounts the risk margin."
        )
    if rules.name == "2016" and risk_free.smoothing:
        notes.append("The rules of 2016 are applied to a curve that is extrapolated by the method of 2027.")
    if rules.name == "2027" and not risk_free.smoothing:
        how = (
            "The shocks are those of the nearest curve that is."
            if _smoothing(risk_free, rules)
            else "Every maturity is shocked directly, with no new extrapolation."
        )
        notes.append(f"The curve is not extrapolated as the rules of 2027 ask; see curve.smoothing. {how}")
    return notes
