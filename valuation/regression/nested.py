"""Reserves by nested simulation from chosen real-world paths, beside the fitted ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from esg.definition import SetDefinition
from esg.imported import ImportedDefinition
from esg.numerics import Array
from esg.paths import Paths
from esg.splicing import continued, with_fresh_draws
from valuation.book import Projector
from valuation.regression.fitting import Fit
from valuation.regression.surface import Block, Surface
from valuation.runner import BlockWork, Runner, Tally

_WIDTH = 1024  # paths held at once


@dataclass(frozen=True, slots=True)
class Nested:
    """Net reserves by point, in money of the date."""

    fitted: Array
    value: Array
    standard_error: Array


def can_nest(fit: Fit, real_world: SetDefinition, date: int) -> bool:
    """Imported paths cannot be continued; and from the book's last date on, nothing is fitted."""
    generated = fit.samples.simulated and not isinstance(real_world, ImportedDefinition)
    return generated and date in fit.surface.design.dates[:-1]


def nested_reserves(fit: Fit, runner: Runner, points: Sequence[int], date: int, inner: int) -> Nested:
    """From each of the real-world paths `points` at a fitted date, on `inner` fresh risk-neutral paths.

    The fitted hedge takes out most of the noise. Its gains have a mean of 0, so the result does not depend on the fit.
    """
    prepare = partial(_prepare, fit, runner.definition("real_world"), tuple(points), date, inner)
    return Nested(*runner.tally(f"Nested check of {fit.book.name}", prepare)["points"])


def _prepare(fit: Fit, real_world: SetDefinition, points: Sequence[int], date: int, inner: int) -> BlockWork:
    definition = fit.samples.definition
    point = partial(_point, fit.surface, fit.samples.projector(fit.book), definition, real_world, date, inner)
    return partial(_block, point, points)


def _block(point: partial[Array], points: Sequence[int], stored: Paths) -> Tally:
    """The stored set's blocks only share out the points."""
    whole = stored.definition.paths
    own = [path for number, path in enumerate(points) if number * whole // len(points) in stored.paths]
    return {"points": np.column_stack([point(path) for path in own])} if own else {}


def _point(
    surface: Surface,
    projector: Projector,
    definition: SetDefinition,
    real_world: SetDefinition,
    date: int,
    inner: int,
    path: int,
) -> Array:
    definition, k = with_fresh_draws(definition, "nested", path, date), int(np.searchsorted(surface.design.dates, date))
    parts = []
    for first in range(0, inner, _WIDTH):
        paths = continued(definition, range(first, min(first + _WIDTH, inner)), real_world, path, date)
        block = Block(surface.design, paths, projector(paths))
        terms = [block.terms(interval) for interval in range(block.intervals)]
        parts.append([surface.coefficients[k] @ terms[k].value, surface.hedge.cost_ahead(block, terms)[k]])
    fitted, costs = np.concatenate(parts, axis=1)
    return np.array([fitted[0], costs.mean(), costs.std(ddof=1) / np.sqrt(inner)])
