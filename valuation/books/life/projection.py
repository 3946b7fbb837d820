"""A life book on one block of paths."""

from __future__ import annotations

import numpy as np

from esg.numerics import Array, Indices
from esg.numerics.compiled import kernel
from esg.numerics.philox import stream_key
from esg.paths import Paths
from valuation.book import Exposures, Payments, Projection, Request
from valuation.books.life.cohorts import Channels, Cohorts, Survival
from valuation.books.life.deaths import UnsystematicRisk
from valuation.books.life.portfolio import Portfolio
from valuation.books.life.records import TYPES
from valuation.books.life.reserves import ReserveTable, reserve_tables


class LifeProjector:
    """Holds what all blocks share: the cohorts' payments and each date's reserve table."""

    def __init__(self, name: str, portfolio: Portfolio, request: Request) -> None:
        definition, random = request.definition, request.deaths == "random"
        self._cohorts = Cohorts.of(portfolio, definition, pooled=not random)
        self._schedule = self._cohorts.schedule()
        self._tables = reserve_tables(self._cohorts, self._schedule, definition.grid)
        self._unsystematic = UnsystematicRisk.of(self._cohorts, definition) if request.exposures else None
        self._keys = None
        if random:
            self._keys = np.array([stream_key(definition.seed, f"death:{name}:{policy}") for policy in portfolio.ids])

    def __call__(self, paths: Paths) -> Projection:
        cohorts, schedule, grid = self._cohorts, self._schedule, paths.grid
        per_step = cohorts.basis.ticks_per_year // grid.steps_per_year
        last_tick = min(grid.steps * per_step, cohorts.ticks)
        survival = Survival(cohorts, paths, self._keys)
        width = survival.ratio.shape[1]
        guarantees = schedule.guarantees
        types = np.union1d(schedule.channels.types, guarantees.channels.types)
        slots = np.searchsorted(guarantees.ticks, np.arange(last_tick + 2))
        flows = np.zeros((len(types), 3, grid.steps, width))
        incurred = np.zeros((last_tick + schedule.longest_lag + 2, 2, width))
        log_discount = paths.economy.curve.log_discount(
            np.arange(grid.steps * per_step + 1) / cohorts.basis.ticks_per_year
        )
        sources = len(paths.economy.rates.shocks("rates")) + 1 if self._unsystematic else 0
        values = np.zeros((1 + sources, grid.steps + 1, paths.count))

        def book(amounts: Array, channels: Channels, tick: int) -> None:
            rows = np.searchsorted(types, channels.types)
            _book_payments(amounts, tick, rows, channels.lags, channels.sides, per_step, log_discount, flows, incurred)

        for tick in range(last_tick + 1):
            book(schedule.amounts[tick] @ survival.ratio, schedule.channels, tick)
            if slots[tick] < slots[tick + 1]:
                starting = slice(slots[tick], slots[tick + 1])
                amounts = guarantees.amounts[starting].T @ survival.ratio[guarantees.cohorts[starting]]
                book(amounts, guarantees.channels, tick)
            if tick in self._tables:
                date = tick // per_step
                self._value(self._tables[tick], paths, date, survival.ratio, incurred[tick + 1 :], values[:, date])
            if tick < last_tick:
                survival.advance(tick)

        cash_flows = {
            TYPES[kind]: Payments(amount, (start, end)) for kind, (amount, start, end) in zip(types, flows, strict=True)
        }
        if self._unsystematic is None:
            return Projection(cash_flows, values[0])
        exposures = Exposures(list(values[1:-1]), {}, values[-1], self._unsystematic(paths), self._unsystematic.sampled)
        return Projection(cash_flows, values[0], exposures)

    def _value(
        self, table: ReserveTable, paths: Paths, date: int, ratio: Array, incurred: Array, values: Array
    ) -> None:
        """Fill in one date's reserve and, if there is room for them, its exposures to rates and then mortality."""
        factor = paths["mortality"][date] if self._cohorts.mortality else None
        polynomials = table.polynomials(factor)
        live, terms, keys = table.faces.shape
        by_polynomial = (table.faces.reshape(live, terms * keys).T @ ratio[table.cohorts]).reshape(
            terms, keys, ratio.shape[1]
        )

        # Payments whose survival is already known: a tick's start is the end of the tick before.
        near = len(table.near_weights)
        known = incurred[:near, 0].copy()
        known[1:] += incurred[: near - 1, 1]
        faces = np.einsum("jkp,jp->kp", by_polynomial, polynomials) + table.near_weights.T @ known

        prices = paths.zero_price(table.tenors, date)
        held = faces * prices
        values[0] = held.sum(axis=0)
        if len(values) > 1:
            values[1:-1] = [(held * slope).sum(axis=0) for slope in paths.sensitivities(table.tenors, date)]
            if factor is not None:
                slopes = np.einsum("jkp,jp->kp", by_polynomial, table.slopes(factor, polynomials))
                values[-1] = (slopes * prices).sum(axis=0)


@kernel
def _book_payments(
    amounts: Array,
    tick: int,
    rows: Indices,
    lags: Indices,
    sides: Indices,
    per_step: int,
    log_discount: Array,
    flows: Array,
    incurred: Array,
) -> None:
    """Enter the payments that survival to `tick` decides, by their due tick and in their scenario step."""
    for channel in range(len(rows)):
        due, amount = tick + lags[channel], amounts[channel]
        if due == 0:
            continue
        owed = incurred[due, sides[channel]]
        for path in range(len(amount)):
            owed[path] += amount[path]
        step = (due - 1) // per_step
        if step < flows.shape[2]:
            paid, start = due - 1 + sides[channel], step * per_step
            late = (paid - start) / per_step
            at_start = (1.0 - late) * np.exp(log_discount[paid] - log_discount[start])
            at_end = late * np.exp(log_discount[paid] - log_discount[start + per_step])
            for part, weight in enumerate((1.0, at_start, at_end)):
                if weight:
                    total = flows[rows[channel], part, step]
                    for path in range(len(amount)):
                        total[path] += weight * amount[path]
