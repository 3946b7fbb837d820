"""A life book on one block of paths."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from esg.numerics import Array, Indices
from esg.numerics.compiled import kernel
from esg.paths import Paths
from valuation.book import Exposures, Payments, Projection, Request
from valuation.books.life.cohorts import Cohorts, Survival
from valuation.books.life.deaths import UnsystematicRisk
from valuation.books.life.exits import Exits
from valuation.books.life.portfolio import Portfolio
from valuation.books.life.records import ON_TICK, START, TYPES
from valuation.books.life.reserves import ReserveTable, reserve_tables
from valuation.books.life.schedule import Channels, Schedule


@dataclass(frozen=True, slots=True)
class Faces:
    """The payments after a date as zero-coupon bonds, by (key maturity, path)."""

    tenors: Array
    amounts: Array
    slopes: Array | None
    """Per unit of the mortality factor, if exposures are requested and it is random."""


class RunOff:
    """Follows the cohorts along paths. It holds what all blocks share: each schedule's reserve tables."""

    def __init__(
        self, name: str, cohorts: Cohorts, schedules: Sequence[Schedule], request: Request, dates: Indices
    ) -> None:
        definition = request.definition
        self._cohorts, self._schedules, self._slopes = cohorts, schedules, request.exposures
        self._tables = [reserve_tables(cohorts, schedule, definition, dates) for schedule in schedules]
        self._exits = exits = Exits.of(name, cohorts, definition.seed) if request.deaths == "random" else None
        self._corrections = [exits.corrections(schedule) if exits else None for schedule in schedules]

    def __call__(self, paths: Paths, hold: Callable[[int, list[Faces]], None]) -> list[dict[str, Array]]:
        """Each schedule's `Ledger.flows` by type. `hold` gets their outstanding payments at each of the dates."""
        cohorts = self._cohorts
        per_step = cohorts.basis.ticks_per_year // paths.grid.steps_per_year
        last_tick = min(paths.grid.steps * per_step, cohorts.ticks)
        survival = Survival(cohorts, paths, self._exits)
        ledgers = [Ledger(schedule, paths, per_step, survival.ratio.shape[1]) for schedule in self._schedules]
        for tick in range(last_tick + 1):
            for ledger, corrections in zip(ledgers, self._corrections, strict=True):
                ledger.book(tick, survival.ratio)
                if corrections and survival.jump is not None:
                    amounts, channels = corrections
                    ledger.enter(amounts[tick] @ survival.jump, channels, tick)
            if tick in self._tables[0]:
                factor = paths["mortality"][tick // per_step] if cohorts.mortality else None
                parts = zip(self._tables, ledgers, strict=True)
                faces = [self._faces(by[tick], factor, survival.ratio, on.incurred[tick + 1 :]) for by, on in parts]
                hold(tick // per_step, faces)
            if tick < last_tick:
                survival.advance(tick)
        return [dict(zip([TYPES[kind] for kind in ledger.types], ledger.flows, strict=True)) for ledger in ledgers]

    def _faces(self, table: ReserveTable, factor: Array | None, ratio: Array, incurred: Array) -> Faces:
        polynomials = table.polynomials(factor)
        live, terms, keys = table.faces.shape
        by_polynomial = table.faces.reshape(live, terms * keys).T @ ratio[table.cohorts]
        by_polynomial = by_polynomial.reshape(terms, keys, ratio.shape[1])

        # Payments whose survival is already known: a tick's start is the end of the tick before.
        near = len(table.near_weights)
        known = incurred[:near, 0].copy()
        known[1:] += incurred[: near - 1, 1]
        amounts = np.einsum("jkp,jp->kp", by_polynomial, polynomials) + table.near_weights.T @ known
        if factor is None or not self._slopes:
            return Faces(table.tenors, amounts, None)
        return Faces(table.tenors, amounts, np.einsum("jkp,jp->kp", by_polynomial, table.slopes(factor, polynomials)))


class Ledger:
    """One schedule's payments on a block, entered as the survival that they need becomes known."""

    def __init__(self, schedule: Schedule, paths: Paths, per_step: int, width: int) -> None:
        grid, guarantees = paths.grid, schedule.guarantees
        self._schedule, self._per_step = schedule, per_step
        ticks = np.arange(grid.steps * per_step + 1)
        self._log_discount = paths.economy.curve.log_discount(ticks / (per_step * grid.steps_per_year))
        self._slots = np.searchsorted(guarantees.ticks, np.arange(len(ticks) + 1))
        self.types = np.union1d(schedule.channels.types, guarantees.channels.types)
        self.flows = np.zeros((len(self.types), 4, grid.steps, width))
        """By (type, part, step, path): amounts, their split between the step's ends, and those set apart on its end."""
        self.incurred = np.zeros((min(len(ticks), len(schedule.amounts)) + schedule.longest_lag + 1, 2, width))
        """By (due tick, its start or end, path)."""

    def book(self, tick: int, ratio: Array) -> None:
        schedule, guarantees = self._schedule, self._schedule.guarantees
        self.enter(schedule.amounts[tick] @ ratio, schedule.channels, tick)
        starting = slice(self._slots[tick], self._slots[tick + 1])
        if starting.start < starting.stop:
            self.enter(guarantees.amounts[starting].T @ ratio[guarantees.cohorts[starting]], guarantees.channels, tick)

    def enter(self, amounts: Array, channels: Channels, tick: int) -> None:
        rows, due = self.types.searchsorted(channels.types), tick + channels.lags
        _book_payments(
            amounts, rows, due, channels.sides, self._per_step, self._log_discount, self.flows, self.incurred
        )


class LifeProjector:
    """For a book without indexation."""

    def __init__(self, name: str, portfolio: Portfolio, request: Request) -> None:
        definition = request.definition
        cohorts = Cohorts.of(portfolio, definition, pooled=request.deaths != "random")
        dates = range(definition.grid.steps + 1) if request.reserve_dates is None else request.reserve_dates
        self._run_off = RunOff(name, cohorts, [cohorts.schedule()], request, np.array(dates, np.int64))
        everything = [(None, range(len(TYPES)))]
        self._unsystematic = UnsystematicRisk.of(cohorts, definition, everything) if request.exposures else None

    def __call__(self, paths: Paths) -> Projection:
        sources = len(paths.economy.rates.shocks("rates")) if self._unsystematic else 0
        reserve, mortality, *rates = np.zeros((2 + sources, paths.grid.steps + 1, paths.count))

        def hold(date: int, parts: list[Faces]) -> None:
            (faces,) = parts
            prices = paths.zero_price(faces.tenors, date)
            held = faces.amounts * prices
            reserve[date] = held.sum(axis=0)
            if rates:
                for exposure, slope in zip(rates, paths.sensitivities(faces.tenors, date), strict=True):
                    exposure[date] = (held * slope).sum(axis=0)
            if faces.slopes is not None:
                mortality[date] = (faces.slopes * prices).sum(axis=0)

        (flows,) = self._run_off(paths, hold)
        cash_flows = {kind: Payments(amount, (start, end)) for kind, (amount, start, end, _) in flows.items()}
        if self._unsystematic is None:
            return Projection(cash_flows, reserve)
        exposures = Exposures(rates, {}, mortality, self._unsystematic(paths), self._unsystematic.sampled)
        return Projection(cash_flows, reserve, exposures)


@kernel
def _book_payments(
    amounts: Array,
    rows: Indices,
    due_ticks: Indices,
    sides: Indices,
    per_step: int,
    log_discount: Array,
    flows: Array,
    incurred: Array,
) -> None:
    """Enter payments by (channel, path) under their due tick and in their scenario step."""
    for channel in range(len(rows)):
        due, amount, end = due_ticks[channel], amounts[channel], int(sides[channel] != START)
        if due == 0:
            continue
        owed = incurred[due, end]
        for path in range(len(amount)):
            owed[path] += amount[path]
        step = (due - 1) // per_step
        if step < flows.shape[2]:
            paid, start = due - 1 + end, step * per_step
            late = (paid - start) / per_step
            at_start = (1.0 - late) * np.exp(log_discount[paid] - log_discount[start])
            at_end = late * np.exp(log_discount[paid] - log_discount[start + per_step])
            apart = sides[channel] == ON_TICK and paid == start + per_step
            for part, weight in enumerate((0.0, 0.0, 0.0, 1.0) if apart else (1.0, at_start, at_end, 0.0)):
                if weight:
                    total = flows[rows[channel], part, step]
                    for path in range(len(amount)):
                        total[path] += weight * amount[path]
