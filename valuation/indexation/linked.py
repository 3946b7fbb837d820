"""Payments that are nominal or follow an index to their own date, valued in closed form at every date."""

from __future__ import annotations

import numpy as np

from esg.numerics import Array
from esg.paths import Paths
from valuation.book import Exposures, Projection, Request
from valuation.indexation.benefits import Benefits, Expected, Outstanding
from valuation.indexation.indices import asset_behind, moves_with_rates, prices_today


class LinkedProjector:
    def __init__(self, benefits: Benefits, index: str | None, request: Request) -> None:
        self._index, self._exposures = index, request.exposures
        self._asset = asset_behind(index, request.definition) if index else None
        self._project = benefits.projector(request, np.arange(request.definition.grid.steps + 1))
        self._expected = benefits.expected(request.definition) if index else None

    def __call__(self, paths: Paths) -> Projection:
        index, shape = self._index, (paths.grid.steps + 1, paths.count)
        shocks = paths.economy.rates.shocks("rates") if self._exposures else ()
        reserve, linked, mortality = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        rates = np.zeros((len(shocks), *shape))
        # Bonds also hedge the part of real or foreign rates, and of the index, that moves with nominal rates.
        moves = moves_with_rates(index, paths) if index and self._exposures else {}
        own = {shock: np.zeros(shape) for shock in moves}

        def hold(date: int, outstanding: Outstanding) -> None:
            tenors = outstanding.tenors
            for part, faces in enumerate((outstanding.indexed, outstanding.fixed)):
                if faces is None:
                    continue
                tied = None if part else index
                prices = paths.linked_price(tied, tenors, date) if tied else paths.zero_price(tenors, date)
                held = faces * prices
                value = held.sum(axis=0)
                reserve[date] += value
                if tied:
                    linked[date] = value
                if not self._exposures:
                    continue
                if tied:
                    slopes = paths.linked_sensitivities(tied, tenors, date)
                else:
                    slopes = dict(zip(shocks, paths.sensitivities(tenors, date), strict=True))
                for row, shock in enumerate(shocks):
                    if shock in slopes:
                        rates[row, date] += (held * slopes[shock]).sum(axis=0)
                for shock in own.keys() & slopes.keys():
                    own[shock][date] = (held * slopes[shock]).sum(axis=0)
                if outstanding.mortality_slopes:
                    mortality[date] += (outstanding.mortality_slopes[part] * prices).sum(axis=0)

        flows = self._project(paths, hold)
        levels: tuple[Array, ...] = ()
        if index and self._expected:
            level = paths[index]
            inside = any(due.between for due in flows.indexed.values())
            curvature = _curvature(self._expected, index, paths) if inside else 1.0
            levels = (level[1:], level[:-1] * curvature, level[1:] * curvature)
        cash_flows = {kind: due.payments(*levels) for kind, due in flows.indexed.items()}
        cash_flows |= {kind: due.payments() for kind, due in flows.fixed.items()}
        if not self._exposures:
            return Projection(cash_flows, reserve)
        for shock, per_unit in moves.items():
            rates += [own[shock] * each for each in per_unit]
        indices = {self._asset: linked} if self._asset else {}
        exposures = Exposures(list(rates), indices, mortality, flows.unsystematic, flows.sampled_parts)
        return Projection(cash_flows, reserve, exposures)


def _curvature(expected: Expected, index: str, paths: Paths) -> Array:
    """By (step, 1): corrects a straight line between the index's levels to today's prices inside each step."""
    grid = paths.grid
    position = expected.times * grid.steps_per_year
    inside = (position < grid.steps) & (np.abs(position - np.round(position)) > 1e-6)
    times, step = expected.times[inside], position[inside].astype(np.int64)
    if not len(times):
        return np.ones((grid.steps, 1))
    sizes = np.abs(expected.indexed[inside])
    forward = prices_today(paths, index, grid.times) / prices_today(paths, None, grid.times)
    line = np.bincount(
        step, sizes * prices_today(paths, None, times) * np.interp(times, grid.times, forward), grid.steps
    )
    exact = np.bincount(step, sizes * prices_today(paths, index, times), grid.steps)
    return np.asarray(np.divide(exact, line, out=np.ones(grid.steps), where=line > 0)[:, None])
