"""A schedule of payments, laid on the dates of a scenario set."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from esg.definition import SetDefinition
from esg.numerics import Array, Indices
from esg.paths import Paths, forward_path
from valuation.book import Payments, Request
from valuation.books.cash_flows.stress import schedule_traits
from valuation.indexation.benefits import Benefits, BenefitsProjector, Due, Expected, Flows, Hold, Outstanding
from valuation.indexation.indices import moves_in_jumps, prices_today
from valuation.key_maturities import condensed
from valuation.outcome import Outcome
from valuation.stress import BookOptions, Chosen, Depth, Detail, Stress, Traits, Values

_EXACT_WORK = 80_000  # dates times payments, up to which each payment is priced by itself
_SAME_DATE = 1e-6  # steps


@dataclass(frozen=True)
class Schedule(Benefits):
    indexed_type = "payments"

    times: Array
    """Rising, and above 0."""
    amounts: Array
    priced_in: str | None = None
    """The index whose bonds price the payments at later dates, if not nominal ones."""
    notes: tuple[str, ...] = ()

    @property
    def years(self) -> float:
        return float(self.times.max(initial=0.0))

    def check(self, request: Request) -> None:
        request.definition.economy.curve.require(self.years, "the last payment falls")

    def expected(self, definition: SetDefinition) -> Expected:
        return Expected(self.times, self.amounts, np.zeros(len(self.times)))

    def outcome(self, definition: SetDefinition) -> Outcome:
        return Outcome(notes=list(self.notes))

    def traits(self, options: BookOptions) -> Traits:
        return schedule_traits(options)

    def stressed(self, stress: Stress, chosen: Chosen, options: BookOptions) -> tuple[Schedule, Array]:
        return replace(self, amounts=self.amounts * options.revised(stress)), np.zeros(1)

    def values(self, definition: SetDefinition, increases: float, options: BookOptions, depth: Depth) -> Values:
        value = np.array([self.expected(definition).nominal_value(definition.economy.curve) + increases])
        return Values(value, value, detail=Detail({}) if depth == "detail" else None)

    def projector(self, request: Request, dates: Indices) -> BenefitsProjector:
        definition, per_year = request.definition, request.definition.grid.steps_per_year
        price = self._smooth_prices(definition) if len(dates) * len(self.times) > _EXACT_WORK else None
        values = self.amounts * price(self.times) if price else self.amounts
        outstanding = {}
        for date in dates.tolist():
            time = date / per_year
            first = int(np.searchsorted(self.times, time + _SAME_DATE / per_year))
            tenors, faces = self.times[first:] - time, self.amounts[first:]
            if price and date and len(tenors):
                tenors, worth = condensed(tenors, values[first:], definition.economy.price_breaks(time, self.years))
                faces = worth / price(time + tenors)
            if len(tenors):
                outstanding[date] = Outstanding(tenors, faces[:, None])
        return partial(_project, outstanding, Flows({"payments": self.due(definition)}))

    def _smooth_prices(self, definition: SetDefinition) -> Callable[[Array], Array] | None:
        """Today's prices by time, or None for an index that moves in jumps, which no polynomial follows."""
        if self.priced_in is None:
            return definition.economy.curve.discount
        if moves_in_jumps(self.priced_in, definition):
            return None
        return partial(prices_today, forward_path(definition), self.priced_in)

    def due(self, definition: SetDefinition) -> Due:
        grid, curve = definition.grid, definition.economy.curve
        position = self.times * grid.steps_per_year
        step = np.maximum(np.ceil(position - _SAME_DATE).astype(np.int64) - 1, 0)
        covered = step < grid.steps
        step, late, times, amounts = (
            step[covered],
            (position - step)[covered],
            self.times[covered],
            self.amounts[covered],
        )
        inside = late < 1 - _SAME_DATE

        def by_step(values: Array) -> Array:
            return np.bincount(step, values, grid.steps).astype(np.float64)[:, None]

        on_date = by_step(amounts * ~inside)
        if not inside.any():
            return Due(on_date)
        values, discount = amounts * inside * curve.discount(times), curve.discount(grid.times)[:, None]
        split = by_step(values * (1 - late)) / discount[:-1], by_step(values * late) / discount[1:]
        return Due(on_date, Payments(by_step(amounts * inside), split))


def _project(outstanding: Mapping[int, Outstanding], flows: Flows, paths: Paths, hold: Hold) -> Flows:
    for date, payments in outstanding.items():
        hold(date, payments)
    return flows
