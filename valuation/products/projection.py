"""A product's policies on one block of paths."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from esg.numerics import Array, Indices
from esg.paths import Paths
from storage.faults import InputError
from valuation.assets import Market
from valuation.book import Projection
from valuation.products.frame import DEFLATOR, GROUP, LANES, MORTALITY, NEXT_DEFLATOR
from valuation.products.interpreter import Interpreter
from valuation.products.language import FUND, MOST_KEYS, Product
from valuation.products.portfolio import Portfolio
from valuation.products.timeline import Timeline
from valuation.products.translation import Kernel

BY_POLICY = "value by policy"
_POLICIES_AT_ONCE = 2048
_VECTOR = 8  # a tile is filled up to a multiple of this, so that no path is left to the slow scalar loop


@dataclass(frozen=True, slots=True)
class ProductProjector:
    product: Product
    portfolio: Portfolio
    market: Market
    state: bool = False
    compiled: bool = True
    state_dates: tuple[int, ...] | None = None

    def __call__(self, paths: Paths) -> Projection:
        product, timeline = self.product, Timeline(paths, self.portfolio, self.market)
        flows, totals, values = self._compiled(timeline) if self.compiled else self._interpreted(timeline)
        cash_flows = {
            name: timeline.payments(flows[:, place], at_start=name in product.at_start)
            for place, name in enumerate(product.uses["pay"])
        }
        names = product.totals if self.state else ()
        state = {name: timeline.by_date(totals[:, place]) for place, name in enumerate(names)}
        return Projection(cash_flows, totals={BY_POLICY: values}, state=state)

    def _parts(self) -> Iterator[tuple[slice, Portfolio]]:
        for first in range(0, len(self.portfolio), _POLICIES_AT_ONCE):
            rows = slice(first, first + _POLICIES_AT_ONCE)
            yield rows, self.portfolio.take(rows)

    def _interpreted(self, timeline: Timeline) -> tuple[Array, Array, Array]:
        """Cash flows and totals by (period, name, path), and each policy's value summed over the paths."""
        product, count = self.product, timeline.paths.count
        flows = np.zeros((timeline.periods, len(product.uses["pay"]), count))
        totals, values = np.zeros((timeline.periods + 1, len(product.totals), count)), np.zeros(len(self.portfolio))
        for rows, part in self._parts():
            interpreter = Interpreter(product, part, timeline)
            for row, path in np.ndindex(len(part), count):
                trace = interpreter.run(row, path, totals=self.state)
                flows[..., path] += trace.flows
                totals[..., path] += trace.totals
                values[rows.start + row] += deflated(product, trace.flows, timeline.deflator[:, path]).sum()
        return flows, totals, values

    def _compiled(self, timeline: Timeline) -> tuple[Array, Array, Array]:
        product, portfolio, count = self.product, self.portfolio, timeline.paths.count
        random = timeline.paths.economy.mortality is not None and "death_probability" in product.uses["period"]
        kernel, periods = Kernel(product, portfolio.periods_per_year, self.state, random), timeline.periods
        inputs = {DEFLATOR: timeline.deflator, NEXT_DEFLATOR: timeline.deflator[1:], MORTALITY: timeline.mortality}
        inputs |= {row: timeline.signal(*signal) for row, signal in zip(kernel.signals, product.signals, strict=True)}
        ledger = _tiled(inputs, periods + 1, kernel.totals.stop, count)
        prices = dict(enumerate(row for fund in timeline.funds for row in fund))
        growth = _tiled(prices, periods + 1, max(len(prices), len(FUND)), count)
        growth = growth.reshape(len(growth), periods + 1, -1, len(FUND) * LANES)
        states = _aligned(GROUP, (1 + len(product.uses["state"])) * LANES)
        scratch = _aligned(kernel.scratch_rows * LANES)
        summed = timeline.boundaries_of(self.state_dates)
        assumptions, values = _assumptions(product, portfolio), np.zeros(len(portfolio))

        for place, part in self._parts():
            timing, hazards = (part.periods, part.age, part.elapsed, part.fund), part.hazards(periods)
            deaths = hazards if random else -np.expm1(-hazards)
            policies = (*map(np.ascontiguousarray, timing), _columns(product, part), deaths)
            for tile, first in enumerate(range(0, count, LANES)):
                paths = min(count - first, LANES)
                width = paths if paths == 1 else -(-paths // _VECTOR) * _VECTOR
                work = (growth[tile], ledger[tile].reshape(periods + 1, -1), states, scratch, values[place])
                kernel(width, paths, summed, *policies, *assumptions, *work)
                if len(spoilt := np.flatnonzero(~np.isfinite(values[place]))):
                    self._blame(part.take(spoilt[:1]), timeline, range(first, first + paths))

        def untiled(wanted: range) -> Array:
            return np.concatenate(list(ledger[:, :, wanted.start : wanted.stop]), axis=-1)[..., :count]

        return untiled(kernel.flows)[:-1], untiled(kernel.totals), values

    def _blame(self, policy: Portfolio, timeline: Timeline, paths: range) -> NoReturn:
        """Run a policy whose value is not a number again as plain Python, which fails at the line."""
        interpreter = Interpreter(self.product, policy, timeline)
        for path in paths:
            interpreter.run(0, path, totals=self.state)
        problem = f"a value of policy {policy.ids[0]!r} is infinite or not a number"
        raise InputError(self.product.fault(None, problem, "Look for it with `thiele explain`."))


def deflated(product: Product, flows: Array, deflator: Array) -> Array:
    """By period, from cash flows by (period, name) and one path's deflator by boundary."""
    early = np.array([name in product.at_start for name in product.uses["pay"]])
    return np.asarray(flows[:, early].sum(axis=1) * deflator[:-1] + flows[:, ~early].sum(axis=1) * deflator[1:])


def _aligned(*shape: int) -> Array:
    """Zeros that start a cache line: a vector that straddles two costs double."""
    size = int(np.prod(shape))
    space = np.zeros(size + 8)
    start = -space.ctypes.data % 64 // 8
    return space[start : start + size].reshape(shape)


def _tiled(rows: dict[int, Array], periods: int, height: int, count: int) -> Array:
    """By (tile, period, row, lane). Spare lanes repeat the last path."""
    tiles = _aligned(-(-count // LANES), periods, height, LANES)
    lanes = np.minimum(np.arange(len(tiles) * LANES), count - 1)
    for row, values in rows.items():
        tiles[:, : len(values), row] = values[:, lanes].reshape(len(values), len(tiles), LANES).swapaxes(0, 1)
    return tiles


def _columns(product: Product, portfolio: Portfolio) -> Array:
    """By (policy, column), with words as their numbers."""
    policies = np.zeros((len(portfolio), len(product.uses["policy"])))
    for place, name in enumerate(product.uses["policy"]):
        values = portfolio.columns[name]
        policies[:, place] = np.searchsorted(product.words, values.astype(str)) if name in product.choices else values
    return policies


def _assumptions(product: Product, portfolio: Portfolio) -> tuple[Array, Array, Indices]:
    """Parameters by (policy year, name); all tables end to end; and each one's start, first keys and sizes."""
    by_year = np.zeros((max(map(len, portfolio.basis.values()), default=1), len(product.uses["basis"])))
    for place, name in enumerate(product.uses["basis"]):
        by_year[:, place] = np.pad(portfolio.basis[name], (0, len(by_year) - len(portfolio.basis[name])), mode="edge")
    entries, shapes = np.zeros(0), np.zeros((len(product.tables), 1 + 2 * MOST_KEYS), np.int64)
    for shape, name in zip(shapes, product.tables, strict=True):
        table = portfolio.tables[name]
        spare = MOST_KEYS - len(table.first)
        shape[0], shape[1::2], shape[2::2] = len(entries), table.first + (0,) * spare, table.values.shape + (1,) * spare
        entries = np.append(entries, table.values)
    return by_year, entries, shapes
