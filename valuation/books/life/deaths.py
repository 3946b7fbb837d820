"""The unsystematic risk of a life book: the variance that comes from who dies when.

It needs each policy's own reserve on every path, so a large book is represented by a sample, drawn
in proportion to each policy's variance on today's curve.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from esg.definition import SetDefinition
from esg.numerics import Array, Indices
from esg.paths import Paths
from valuation.books.life.cohorts import Cohorts, Survival
from valuation.books.life.reserves import ReserveTable, reserve_tables

_SAMPLE = 64


@dataclass(frozen=True, slots=True)
class UnsystematicRisk:
    cohorts: Cohorts
    """One for each leg of the sample's policies."""
    weights: Array
    sampled: int
    lives: Array
    parts: list[tuple[str | None, dict[int, ReserveTable]]]
    """The index that each group of payments follows, and its reserve tables by tick."""

    @classmethod
    def of(
        cls, book: Cohorts, definition: SetDefinition, groups: Sequence[tuple[str | None, Sequence[int]]]
    ) -> UnsystematicRisk:
        """`groups` are the types of payment that follow an index, or none."""
        rows, weights, sampled = _sample(book, definition.seed)
        cohorts = Cohorts.of(book.portfolio.take(rows), definition, pooled=False)
        schedule, dates = cohorts.schedule(), np.arange(definition.grid.steps)
        parts = [
            (
                index,
                reserve_tables(cohorts, schedule.of_types(types), definition, dates, every_tick=True, tolerance=1e-5),
            )
            for index, types in groups
        ]
        return cls(cohorts, weights, sampled, cohorts.lives(), parts)

    def __call__(self, paths: Paths) -> Array:
        """By (policy of the sample, path), weighted to stand for the book."""
        cohorts = self.cohorts
        per_step = cohorts.basis.ticks_per_year // paths.grid.steps_per_year
        survival, legs = Survival(cohorts, paths), cohorts.portfolio.legs
        member, partner, joint = legs.of_couples
        variance = np.zeros((cohorts.count, paths.count))
        density = paths["deflator"] * paths["cash"]
        trend = density[1:] / density[:-1]
        for tick in sorted(self.parts[0][1]):
            date, within = divmod(tick, per_step)
            tables = [by_tick[tick] for _, by_tick in self.parts]
            if not within:
                prices = [_deflated_prices(paths, index, tables[0].tenors, date) for index, _ in self.parts]
                factor = paths["mortality"][date] if cohorts.mortality else None
                deviation, ratio = survival.deviation[date], survival.ratio.copy()
            live, at_risk = _at_risk(tables, prices, factor)
            # Within a step, mortality is taken to stay as far from its mean as at the step's start.
            since = cohorts.hazard[tick - within : tick, live].sum(axis=0)[:, None]
            force = np.maximum(cohorts.mean_factor[tick] + deviation, 0.0)
            lives = self.lives[live, tick]
            odds = np.expm1(cohorts.hazard[tick, live, None] * force)
            odds *= np.divide(1.0, lives, out=np.zeros_like(lives), where=lives > 0)[:, None]
            if within:
                odds = odds * np.exp(np.minimum(since * deviation, 200.0))
            # Prices stand still within a step, but the deflator's trend over the bank account goes on.
            odds = odds * trend[date] ** ((2 * within + 1) / per_step)
            variance[live] += at_risk**2 * (odds * ratio[live])
            if len(joint):
                # Either death also ends the joint leg, which therefore varies with both of the others.
                lost, exposed = np.zeros((2, *variance.shape))
                lost[live], exposed[live] = at_risk * odds, at_risk * ratio[live]
                variance[joint] += 2 * (lost[member] + lost[partner]) * exposed[joint]
            survival.advance(tick)
        return legs.by_policy(variance) * self.weights[:, None]


def _deflated_prices(paths: Paths, index: str | None, tenors: Array, date: int) -> Array:
    prices = paths.linked_price(index, tenors, date) if index else paths.zero_price(tenors, date)
    return np.asarray(prices * paths["deflator"][date])


def _at_risk(tables: Sequence[ReserveTable], prices: Sequence[Array], factor: Array | None) -> tuple[Indices, Array]:
    """The legs with payments left, and the value of those by (leg, path)."""
    values = []
    for table, price in zip(tables, prices, strict=True):
        by_polynomial = (table.faces.reshape(-1, len(price)) @ price).reshape(*table.faces.shape[:2], price.shape[1])
        values.append(np.einsum("cjp,jp->cp", by_polynomial, table.polynomials(factor)))
    if len(tables) == 1:
        return tables[0].cohorts, values[0]
    live = np.unique(np.concatenate([table.cohorts for table in tables]))
    total = np.zeros((len(live), prices[0].shape[1]))
    for table, value in zip(tables, values, strict=True):
        total[np.searchsorted(live, table.cohorts)] += value
    return live, total


def _sample(book: Cohorts, seed: int) -> tuple[Indices, Array, int]:
    """Rows, their weights, and how many of the last rows were drawn. The largest policies are all taken."""
    policies = book.portfolio.policies
    if len(policies) <= _SAMPLE:
        return np.arange(len(policies)), np.ones(len(policies)), 0
    size = book.variances_today()
    size += 0.01 * size.mean() or 1.0  # a policy with nothing at risk today may have on other paths
    by_size = np.argsort(-size, kind="stable")
    rest = np.cumsum(size[by_size][::-1])[::-1]
    too_large = size[by_size[:_SAMPLE]] * (_SAMPLE - np.arange(_SAMPLE)) >= rest[:_SAMPLE]
    certain = int(np.argmin(np.append(too_large, False)))
    draws = max(_SAMPLE - certain, _SAMPLE // 4)

    others = by_size[certain:]
    others = others[np.lexsort((policies["age"][others], policies["term"][others], policies["annuity"][others] > 0))]
    spacing = rest[certain] / draws
    points = (np.random.default_rng(seed).random() + np.arange(draws)) * spacing
    drawn = others[np.minimum(np.searchsorted(np.cumsum(size[others]), points), len(others) - 1)]
    return np.append(by_size[:certain], drawn), np.append(np.ones(certain), spacing / size[drawn]), draws
