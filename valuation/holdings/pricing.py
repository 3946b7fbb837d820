"""Holdings at today's prices, with the constant spreads that give their market values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from esg.curves import Curve
from esg.curves.risk_free import RiskFree
from esg.numerics import Array
from esg.paths import Paths
from valuation.holdings.holding import Holding
from valuation.runner import Runner, Tally, ready


@dataclass(frozen=True, slots=True)
class Unit:
    """What a payment is made in: a currency, scaled by a price index and by a rating's survival."""

    currency: str | None = None
    index: str | None = None
    credit: str | None = None

    @classmethod
    def of(cls, holding: Holding) -> Unit:
        return cls(holding.currency, holding.index if holding.kind == "linker" else None, holding.credit)

    def local(self, paths: Paths) -> Paths:
        return paths.economy.currencies[self.currency].paths(self.currency, paths) if self.currency else paths

    def exchange_rate(self, paths: Paths) -> Array:
        """By (date, path)."""
        if self.currency is None:
            return np.ones((paths.grid.steps + 1, 1))
        return paths.economy.currencies[self.currency].exchange_rate.spot * paths[self.currency]

    def prices(self, paths: Paths, tenors: Array, date: int, foreign_curve: Curve | None = None) -> Array:
        """In home money, of one unit due after each tenor, by (tenor, path)."""
        local = self.local(paths) if foreign_curve is None else self.local(paths).rebased(foreign_curve)
        prices = local.linked_price(self.index, tenors, date) if self.index else local.zero_price(tenors, date)
        if self.credit:
            survival = paths.risky_price(self.credit, tenors, date) / paths.zero_price(tenors, date)
            prices = prices * survival * paths.credit_survival(self.credit)[date]
        return np.asarray(prices * self.exchange_rate(paths)[date]) if self.currency else prices


@dataclass(frozen=True, slots=True)
class Priced:
    """A holding today."""

    holding: Holding
    value: float
    """In home money."""
    spread: float = 0.0
    """Continuous, over the curve and any credit model. For a swap, an addition to its fixed rate."""
    duration: float = 0.0
    """Modified, at the bond's own yearly compounded yield, which is real for a linker. Bonds and linkers only."""

    def payments(self) -> tuple[Array, Array]:
        """Times and amounts after the spread: a bond loses face value at that rate, as a pool does."""
        holding = self.holding
        times, amounts = holding.payments()
        if holding.kind == "swap":
            return times, amounts + holding.face * self.spread / holding.coupons_per_year
        return times, amounts * np.exp(-self.spread * times)


def market_curve(risk_free: RiskFree | None, curve: Curve) -> Curve | None:
    """The basic curve, if the set's `curve` has a volatility adjustment. That must not lower the value of a bond."""
    return risk_free.basic if risk_free and curve == risk_free.adjusted and curve != risk_free.basic else None


def without_adjustment(holdings: Sequence[Holding], risk_free: RiskFree | None, curve: Curve) -> tuple[Holding, ...]:
    """Those with no market value get it from the `market_curve`."""
    return tuple(
        replace(holding, market_curve=market_curve(risk_free, curve))
        if holding.has_payments and holding.market_value is None and holding.currency is None
        else holding
        for holding in holdings
    )


def price(holdings: Sequence[Holding], paths: Paths) -> tuple[Priced, ...]:
    """On any block of the unstressed set."""
    unquoted = [holding for holding in holdings if holding.market_curve]
    values = {}
    if unquoted and (curve := unquoted[0].market_curve):
        at_market = price([replace(holding, market_curve=None) for holding in unquoted], paths.rebased(curve))
        values = {line.holding.id: line.value for line in at_market}
    priced = []
    for holding, (rate, prices) in zip(holdings, _quotes(holdings, paths, {}), strict=True):
        given = values.get(holding.id) if holding.market_value is None else holding.market_value * rate
        if not holding.has_payments:
            priced.append(Priced(holding, given or 0.0))
            continue
        times, amounts = holding.payments()
        if holding.kind == "swap":
            model = float(amounts @ prices) - holding.face * rate
            annuity = holding.face * float(prices.sum()) / holding.coupons_per_year
            priced.append(
                Priced(holding, model) if given is None else Priced(holding, given, (given - model) / annuity)
            )
            continue
        spread = holding.spread if given is None else _yield(times, amounts * prices, given)
        value = float(amounts * prices @ np.exp(-spread * times)) if given is None else given
        own = _yield(times, amounts, value / rate)
        duration = float(amounts * times @ np.exp(-own * (times + 1))) * rate / value
        priced.append(Priced(holding, value, spread, duration))
    return tuple(priced)


def price_on(holdings: Sequence[Holding], runner: Runner) -> tuple[Priced, ...]:
    """On a runner's risk-neutral set."""
    if not holdings:
        return ()
    return tuple(runner.tally("Prices of the holdings", ready(partial(_first_block, holdings)))["priced"])


def values_today(priced: Sequence[Priced], paths: Paths, foreign_curves: Mapping[str, Curve] | None = None) -> Array:
    """By holding, with the spreads kept, on `paths` that may be rebased and with other foreign curves."""
    values = np.array([line.value for line in priced])
    quotes = _quotes([line.holding for line in priced], paths, foreign_curves or {})
    for row, (line, (rate, prices)) in enumerate(zip(priced, quotes, strict=True)):
        if line.holding.has_payments:
            values[row] = line.payments()[1] @ prices - (line.holding.face * rate if line.holding.kind == "swap" else 0)
    return values


def _quotes(holdings: Sequence[Holding], paths: Paths, curves: Mapping[str, Curve]) -> Iterator[tuple[float, Array]]:
    """For each holding, today's exchange rate and the prices of its payments."""
    times = [holding.payments()[0] if holding.has_payments else np.zeros(0) for holding in holdings]
    units = [Unit.of(holding) for holding in holdings]
    known = {}
    for unit in dict.fromkeys(units):
        tenors = np.unique(np.concatenate([own for own, other in zip(times, units, strict=True) if other == unit]))
        parts = [tenors[first : first + 512] for first in range(0, len(tenors), 512)]
        prices = [unit.prices(paths, part, 0, curves.get(unit.currency or ""))[:, 0].copy() for part in parts]
        known[unit] = tenors, np.concatenate([np.zeros(0), *prices]), float(unit.exchange_rate(paths)[0, 0])
    for unit, own in zip(units, times, strict=True):
        tenors, quoted, rate = known[unit]
        yield rate, quoted[np.searchsorted(tenors, own)]


def _yield(times: Array, amounts: Array, value: float) -> float:
    """The log of the price is convex and falls with the yield, so Newton's method converges from anywhere."""
    rate = 0.0
    for _ in range(50):
        discounted = amounts * np.exp(-rate * times)
        step = float(np.log(discounted.sum() / value) * discounted.sum() / (discounted @ times))
        rate += step
        if abs(step) < 1e-13:
            break
    return rate


def _first_block(holdings: Sequence[Holding], paths: Paths) -> Tally:
    """Today is the same on every path, and the other blocks are never read."""
    return {} if paths.paths.start else {"priced": price(holdings, paths)}
