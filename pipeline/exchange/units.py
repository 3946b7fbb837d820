"""From a file's units to levels and zero-coupon prices, refusing numbers that the stated unit cannot have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from esg.numerics import Array
from pipeline.exchange.description import Quoted
from storage.faults import Fault, InputError, refuse

_PER_YEAR = {"yearly": 1, "half-yearly": 2, "quarterly": 4, "monthly": 12}
_RATE = (-0.99, 2.0)
_POSSIBLE = {
    "as-is": (-np.inf, np.inf),
    "level": (0.0, np.inf),
    "growth": (0.0, 20.0),
    "return": (-1.0, 19.0),
    "log-return": (-10.0, 3.0),
    "price": (0.0, 50.0),
    "short-rate": _RATE,
    "zero-rate": _RATE,
    "par-yield": _RATE,
}
_NO_CHANGE = {"growth": 1.0, "return": 0.0, "log-return": 0.0}
_HIGHEST_RATE_TODAY = 0.4


@dataclass(frozen=True, slots=True)
class Raw:
    """A variable's numbers by (date, path), with what a message needs to point at one of them."""

    values: Array
    quoted: Quoted
    file: str
    column: str | None
    first_path: int

    def require(self, sound: NDArray[np.bool_], problem: str, cure: str) -> None:
        if not sound.all():
            date, path = np.argwhere(~sound)[0]
            where = f"on path {self.first_path + path + 1} at step {date}"
            value = f"{self.values[date, path]:.10g}"
            raise InputError(Fault(f"{problem}, {where}", cure, file=self.file, column=self.column, value=value))

    def decimals(self) -> Array:
        unit = self.quoted.unit
        values = self.values / 100 if self.quoted.percent else self.values
        sound = (values > _POSSIBLE[unit][0]) & (values < _POSSIBLE[unit][1])
        cure = "Check unit and percent."
        if unit in _NO_CHANGE:
            sound[0] = True
            still = np.isnan(values[:1]) | (values[:1] == _NO_CHANGE[unit])
            self.require(
                still, f"a {unit} at time 0 must be {_NO_CHANGE[unit]:g} or empty", "Check unit and time_zero."
            )
        self.require(sound, f"this cannot be a {unit}" if unit != "as-is" else "this is not a number", cure)
        if _POSSIBLE[unit] == _RATE:
            self.require(np.abs(values[:1]) < _HIGHEST_RATE_TODAY, "this is too large for a rate today", cure)
        return values


def _continuous(rates: Array, compounding: str | None) -> Array:
    per_year = _PER_YEAR.get(compounding or "")
    return per_year * np.log1p(rates / per_year) if per_year else rates


def level(raw: Raw, step: float) -> Array:
    """Starting at 1. A short rate applies from its date to the next."""
    values, unit = raw.decimals(), raw.quoted.unit
    if unit == "as-is":
        return values
    if unit == "level":
        return np.asarray(values / values[0])
    if unit == "short-rate":
        growth = np.exp(step * _continuous(values[:-1], raw.quoted.compounding))
    else:
        growth = np.exp(values[1:]) if unit == "log-return" else values[1:] + (unit == "return")
    return np.vstack([np.ones_like(values[0]), np.cumprod(growth, axis=0)])


def zero_prices(quotes: Sequence[Raw], tenors: Sequence[float]) -> list[Array]:
    """For rising tenors."""
    if quotes[0].quoted.unit == "par-yield":
        per_year = _PER_YEAR[quotes[0].quoted.compounding or ""]
        prices = _bootstrapped([raw.decimals() for raw in quotes], tenors, per_year)
    else:
        prices = [
            raw.decimals()
            if raw.quoted.unit == "price"
            else np.exp(-tenor * _continuous(raw.decimals(), raw.quoted.compounding))
            for raw, tenor in zip(quotes, tenors, strict=True)
        ]
    for raw, tenor, price in zip(quotes, tenors, prices, strict=True):
        raw.require(price > 0, f"the {tenor:g}-year zero gets no positive price", "Check the quotes.")
        likely = np.abs(np.log(price[:1])) < _HIGHEST_RATE_TODAY * tenor
        raw.require(
            likely, f"this cannot be today's {tenor:g}-year {raw.quoted.unit}", "Check unit, percent and tenor."
        )
    return prices


def _bootstrapped(yields: Sequence[Array], tenors: Sequence[float], per_year: int) -> list[Array]:
    """Par yields are linear in maturity between the tenors, and level before the first."""
    coupons = [tenor * per_year for tenor in tenors]
    if any(count > 1 and abs(count - round(count)) > 1e-6 for count in coupons):
        raise refuse("a par yield's tenor must be a whole number of coupon periods, or less than one", key="bonds")
    prices = [(1 + rate / per_year) ** -count for rate, count in zip(yields, coupons, strict=True)]
    annuity = np.zeros_like(yields[0])
    for count in range(1, round(coupons[-1]) + 1):
        position = float(np.interp(count, coupons, range(len(coupons))))
        below, above = int(position), min(int(position) + 1, len(coupons) - 1)
        coupon = (yields[below] + (position - below) * (yields[above] - yields[below])) / per_year
        price = (1 - coupon * annuity) / (1 + coupon)
        annuity += price
        if abs(coupons[round(position)] - count) <= 1e-6:
            prices[round(position)] = price
    return prices
