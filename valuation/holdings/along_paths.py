"""Holdings that are kept until they mature: their value and their income on a block of paths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from esg.numerics import Array
from esg.numerics.sums import running_sum
from esg.paths import Paths
from valuation.holdings.pricing import Priced, Unit
from valuation.key_maturities import condensed

_SAME_DATE = 1e-9  # years
_EXACT_PAYMENTS = 128  # up to this many dates, each payment is priced by itself


@dataclass(frozen=True, slots=True)
class Held:
    """In home money. Equity, property and cash keep their own income."""

    value: Array
    """By (date, path), after that date's payments."""
    income: Array
    """By (step, path), at the step's end: coupons, redemptions and the net payments of swaps."""

    def with_income(self, cash: Array) -> Array:
        """The value by (date, path) if all income is put in the bank account."""
        return self.value + cash * running_sum(self.income / cash[1:])


class Portfolio:
    """Payments are added up by unit and date, so the work on the paths does not grow with the number of holdings."""

    def __init__(self, priced: Sequence[Priced]) -> None:
        self._levels: dict[str, float] = {}
        self._floating: dict[Unit, list[tuple[float, float]]] = {}
        payments: dict[Unit, list[tuple[Array, Array]]] = {}
        for line in priced:
            holding = line.holding
            if holding.has_payments:
                payments.setdefault(Unit.of(holding), []).append(line.payments())
            else:
                factor = holding.index or (f"{holding.currency}_cash" if holding.currency else "cash")
                self._levels[factor] = self._levels.get(factor, 0.0) + line.value
            if holding.kind == "swap":
                self._floating.setdefault(Unit.of(holding), []).append((holding.maturity, -holding.face))
        self._payments = {}
        for unit, parts in payments.items():
            times, amounts = np.concatenate(parts, axis=1)
            times, rows = np.unique(times.round(12), return_inverse=True)
            self._payments[unit] = times, np.bincount(rows, amounts).astype(np.float64)

    def along(self, paths: Paths) -> Held:
        held = Held(np.zeros((paths.grid.steps + 1, paths.count)), np.zeros((paths.grid.steps, paths.count)))
        for factor, value in self._levels.items():
            held.value[:] += value * paths[factor]
        for unit, (times, amounts) in self._payments.items():
            _add_payments(held, unit, times, amounts, paths)
        for unit, legs in self._floating.items():
            _add_floating_legs(held, unit, np.array(legs), paths)
        return held


def _add_payments(held: Held, unit: Unit, times: Array, amounts: Array, paths: Paths) -> None:
    """A payment between two dates is lent until the second, in its own unit, at the forward rate of the first."""
    grid, economy = paths.grid, unit.local(paths).economy
    discount = economy.curve.discount
    for date, time in enumerate(grid.times):
        first, later = np.searchsorted(times, np.array([time, time + grid.step]) + _SAME_DATE)
        if first == len(times):
            return
        if later > first:
            due = amounts[first:later] @ unit.prices(paths, times[first:later] - time, date)
            held.value[date] += due
            if date < grid.steps:
                lent = unit.prices(paths, np.array([grid.step]), date)[0]
                held.income[date] += due / lent * unit.prices(paths, np.zeros(1), date + 1)[0]
        tenors, faces = times[later:] - time, amounts[later:]
        if date and len(tenors) > _EXACT_PAYMENTS and unit.index is None:
            breaks = economy.price_breaks(time, float(times[-1]))
            tenors, worth = condensed(tenors, faces * discount(times[later:]), breaks)
            faces = worth / discount(time + tenors)
        for start in range(0, len(tenors), _EXACT_PAYMENTS):
            rows = slice(start, start + _EXACT_PAYMENTS)
            held.value[date] += faces[rows] @ unit.prices(paths, tenors[rows], date)


def _add_floating_legs(held: Held, unit: Unit, legs: Array, paths: Paths) -> None:
    """Each is a deposit of its notional that pays out the bank account's interest at every date."""
    notional = ((legs[:, 0] > paths.grid.times[:, None] + _SAME_DATE) @ legs[:, 1])[:, None]
    cash, rate = unit.local(paths)["cash"], unit.exchange_rate(paths)
    held.value[:] += notional * rate
    held.income[:] += (notional[:-1] * cash[1:] / cash[:-1] - notional[1:]) * rate[1:]
