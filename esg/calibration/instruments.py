"""Swaptions and caps on one curve: their quotes, implied volatilities and payoffs."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator
from scipy.special import ndtr

from esg.curves import Curve
from esg.grid import Grid
from esg.numerics import Array
from storage.faults import Fault, Faults, refuse
from storage.settings import Number, Settings, Whole

if TYPE_CHECKING:
    from esg.paths import Paths


class Instrument(Settings):
    """An option on rates with a notional of 1, and its quote if it has one. Fields are named as columns."""

    strike: Number | None = Field(default=None, gt=-0.5, lt=0.5)
    strike_offset: Number | None = Field(default=None, gt=-0.5, lt=0.5)
    """The strike less the forward swap rate. With neither, the option is at the money."""
    normal_volatility: Number | None = Field(default=None, gt=0, le=0.1)
    lognormal_volatility: Number | None = Field(default=None, gt=0, le=10)
    shift: Number = Field(default=0.0, ge=0, le=1)
    """What is added to the rate and the strike in a lognormal quote."""
    weight: Number = Field(default=1.0, ge=0)
    payments_per_year: Whole = Field(default=1, ge=1, le=12)

    @model_validator(mode="after")
    def _unambiguous(self) -> Self:
        if self.strike is not None and self.strike_offset is not None:
            raise ValueError("the strike is given twice. Give strike or strike_offset.")
        if self.normal_volatility is not None and (self.lognormal_volatility is not None or self.shift):
            raise ValueError("a normal quote has no lognormal_volatility and no shift. Keep one kind of quote.")
        self.swaps()
        return self

    @abstractmethod
    def swaps(self) -> list[tuple[float, int]]:
        """The start and the number of payments of each swap that the holder may enter."""

    @property
    def volatility(self) -> float | None:
        return self.normal_volatility or self.lognormal_volatility

    def _periods(self, years: float, field: str) -> int:
        periods = round(years * self.payments_per_year)
        if periods < 1 or abs(years * self.payments_per_year - periods) > 1e-2:
            raise ValueError(f"{field} is not a whole number of periods. Change it, or payments_per_year.")
        return periods


class Swaption(Instrument):
    expiry: Number = Field(ge=0.001, le=100)
    tenor: Number = Field(gt=0, le=100)

    def swaps(self) -> list[tuple[float, int]]:
        months = round(self.expiry * 12)  # so that 0.0833 falls on a monthly date
        expiry = months / 12 if months and abs(self.expiry * 12 - months) < 1e-2 else self.expiry
        return [(expiry, self._periods(self.tenor, "tenor"))]

    def __str__(self) -> str:
        return f"the {self.expiry:g} x {self.tenor:g} swaption"


class Cap(Instrument):
    """A caplet for each period but the first, whose rate is known. The quote is one volatility for all of them."""

    maturity: Number = Field(gt=0, le=100)
    payments_per_year: Whole = Field(default=2, ge=1, le=12)

    def swaps(self) -> list[tuple[float, int]]:
        periods = self._periods(self.maturity, "maturity")
        if periods < 2:
            raise ValueError("this cap has no caplet after its first period. Raise maturity or payments_per_year.")
        return [(period / self.payments_per_year, 1) for period in range(1, periods)]

    def __str__(self) -> str:
        return f"the {self.maturity:g}-year cap"


def falls_on(instrument: Instrument, grid: Grid) -> bool:
    """Whether every expiry is one of the grid's dates, so that paths can price the instrument."""
    dates = [grid.steps_in(expiry) for expiry, _ in instrument.swaps()]
    return all(date is not None and date <= grid.steps for date in dates)


class Basket:
    """Instruments on a curve, laid out as options on swaps so that all are priced at once.

    A price is that of the side which is out of the money: a payer swaption or a cap if the strike is at or
    above the forward swap rate, and otherwise a receiver swaption or a floor.
    """

    def __init__(self, instruments: Sequence[Instrument], curve: Curve) -> None:
        if not instruments:
            raise refuse("there are no swaptions or caps", "Give at least one.")
        self.instruments, self.curve = tuple(instruments), curve
        rows = [(n, *swap, each.payments_per_year) for n, each in enumerate(instruments) for swap in each.swaps()]
        owner, expiry, payments, frequency = np.array(rows).T
        self.owner = owner.astype(np.int64)
        """By option, as the arrays below are; the number of its instrument."""
        self.expiry: Array = expiry
        numbers = np.arange(1, payments.max() + 1)
        self.tenors: Array = np.minimum(numbers, payments[:, None]) / frequency[:, None]
        """By (option, payment), from the expiry. Short swaps are padded with payments of 0."""
        curve.require(float((expiry + self.tenors[:, -1]).max()), "a swaption or cap ends")
        self.start_price, self.prices = curve.discount(expiry), curve.discount(expiry[:, None] + self.tenors)
        self.accruals: Array = (numbers <= payments[:, None]) / frequency[:, None]
        self.annuity: Array = (self.accruals * self.prices).sum(axis=1)
        self.forward: Array = (self.start_price - self.prices[:, -1]) / self.annuity
        self.at_the_money = self.total(self.forward * self.annuity) / self.total(self.annuity)
        """By instrument, as are `strikes`."""
        self.strikes = np.array(
            [
                rate + (each.strike_offset or 0.0) if each.strike is None else each.strike
                for each, rate in zip(instruments, self.at_the_money, strict=True)
            ]
        )
        self.strike = self.strikes[self.owner]
        self.side = np.where(self.strikes >= self.at_the_money - 1e-12, 1.0, -1.0)[self.owner]
        self.redemption = (numbers == payments[:, None]).astype(np.float64)
        self.coupons: Array = self.strike[:, None] * self.accruals + self.redemption
        """A payer swap is worth 1 less the bond with these payments."""
        self._lognormal = np.array([each.lognormal_volatility is not None for each in instruments])[self.owner]
        self._shift = np.array([each.shift for each in instruments])[self.owner]
        self._check_lognormal_quotes()

    def on(self, curve: Curve) -> Basket:
        """The same options, without their quotes, as far from the money on another curve."""
        unquoted = {"strike": None, "normal_volatility": None, "lognormal_volatility": None}
        offsets = zip(self.instruments, (self.strikes - self.at_the_money).tolist(), strict=True)
        return Basket([each.model_copy(update=unquoted | {"strike_offset": gap}) for each, gap in offsets], curve)

    def total(self, by_option: Array) -> Array:
        return np.bincount(self.owner, by_option, len(self.instruments)).astype(np.float64)

    def market_prices(self) -> Array:
        """NaN for an instrument without a quote."""
        quotes = np.array([each.volatility or np.nan for each in self.instruments])
        return self.total(self._formula(quotes[self.owner], self._lognormal, self._shift)[0])

    def lognormal_prices(self, volatilities: Array, shift: float) -> Array:
        """From a shifted-lognormal volatility for each option."""
        return self.total(self._formula(volatilities, np.True_, shift)[0])

    def implied_volatilities(self, prices: ArrayLike, *, as_quoted: bool = False) -> Array:
        """Normal ones, or each in its quote's convention. 0 at or below intrinsic value; NaN above any price."""
        lognormal = self._lognormal & as_quoted
        intrinsic = self.annuity * np.maximum(self.side * (self.forward - self.strike), 0.0)
        wanted = np.asarray(prices, np.float64) - self.total(intrinsic)
        solvable = wanted > 1e-200
        low, high = np.zeros(wanted.shape), np.full(wanted.shape, 50.0)
        guess = np.where(self.total(lognormal.astype(np.float64)) > 0, 0.3, 0.007)
        for _ in range(100):  # Newton's method on the log of the time value, kept inside a bracket
            price, vega = self._formula(guess[self.owner], lognormal, self._shift)
            value = np.maximum(self.total(price - intrinsic), 1e-300)
            gap = np.log(value) - np.log(np.where(solvable, wanted, value))
            low, high = np.where(gap < 0, guess, low), np.where(gap > 0, guess, high)
            step = gap * value / np.maximum(self.total(vega), 1e-305)
            if ((np.abs(step) <= 1e-11 * guess) | (high - low <= 1e-13)).all():
                guess = np.clip(guess - step, low, high)
                break
            inside = (guess - step >= low) & (guess - step <= high) & (value > 1e-300)
            guess = np.where(inside, guess - step, np.minimum((low + high) / 2, 2 * guess))
        return np.where(np.isnan(wanted) | (guess > 49.9), np.nan, np.where(solvable, guess, 0.0))

    def normal_vegas(self, volatilities: Array) -> Array:
        """The change in price per unit of normal volatility, which turns a price's error into a volatility's."""
        return self.total(self._formula(volatilities[self.owner], np.False_, 0.0)[1])

    def deflated_payoffs(self, paths: Paths) -> Array:
        """By (instrument, path); the mean over paths is the price. Every instrument must fall on the grid."""
        for instrument in self.instruments:
            if not falls_on(instrument, paths.grid):
                raise refuse(f"{instrument} does not expire on the set's dates", "Leave it out, or refine the grid.")
        payoffs = np.zeros((len(self.instruments), paths.count))
        dates = np.round(self.expiry * paths.grid.steps_per_year).astype(np.int64)
        for date in np.unique(dates).tolist():
            options = np.flatnonzero(dates == date)
            tenors = np.unique(self.tenors[options])
            bonds = paths.zero_price(tenors, date)
            due, rows = np.zeros((len(options), len(tenors))), np.arange(len(options))[:, None]
            np.add.at(due, (rows, np.searchsorted(tenors, self.tenors[options])), self.coupons[options])
            gains = self.side[options, None] * (1 - np.einsum("ot,tp->op", due, bonds))
            # An instrument has at most one option at a date, so no row is added to twice.
            payoffs[self.owner[options]] += paths["deflator"][date] * np.maximum(gains, 0.0)
        return payoffs

    def _formula(self, volatility: Array, lognormal: ArrayLike, shift: Array | float) -> tuple[Array, Array]:
        """Bachelier's or Black's price of each option, and its vega."""
        side, spread = self.side, np.maximum(volatility * np.sqrt(self.expiry), 1e-100)
        d = (self.forward - self.strike) / spread
        slope = _density(d)
        value = spread * (side * d * ndtr(side * d) + slope)
        if np.any(lognormal):
            rate, strike = np.maximum(self.forward + shift, 1e-100), np.maximum(self.strike + shift, 1e-100)
            d = np.log(rate / strike) / spread + spread / 2
            value = np.where(lognormal, side * (rate * ndtr(side * d) - strike * ndtr(side * (d - spread))), value)
            slope = np.where(lognormal, rate * _density(d), slope)
        return self.annuity * value, self.annuity * slope * np.sqrt(self.expiry)

    def _check_lognormal_quotes(self) -> None:
        faults, lowest = Faults(), np.minimum(self.forward, self.strike)
        for number in np.unique(self.owner[self._lognormal & (lowest + self._shift <= 0)]):
            rate = lowest[self.owner == number].min()
            problem = f"{self.instruments[number]} has a lognormal quote, and a forward rate or strike of {rate:.4g}"
            faults.add(Fault(problem, "Give the quote's shift, or a normal volatility."))
        faults.raise_any()


def _density(d: Array) -> Array:
    return np.exp(-(d**2) / 2) / math.sqrt(2 * math.pi)
