"""What a bond issue does to a reserve, which no asset can hedge."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from esg.numerics import Array
from esg.paths import Paths
from valuation.book import Book, Projector, Request


def projectors_for(book: Book, request: Request) -> tuple[Projector, Projector]:
    """The one that is requested, and a cheaper one for `issue_jumps`, which needs only the reserves at issues."""
    projector, new_bonds = book.projector(request), request.definition.economy.new_bonds
    if new_bonds is None:
        return projector, projector
    dates = tuple(new_bonds.dates(request.definition.grid).tolist())
    return projector, book.projector(replace(request, exposures=False, reserve_dates=dates))


def issue_jumps(projector: Projector, paths: Paths, reserve: Array) -> Array:
    """By (date, path): the closed-form `reserve` less that just before the date's issue. Books' jumps add."""
    jumps = np.zeros((paths.grid.steps + 1, paths.count))
    if paths.economy.new_bonds and len(dates := paths.economy.new_bonds.dates(paths.grid)):
        before = projector(paths.before_issues()).reserve
        assert before is not None
        jumps[dates] = (reserve - before)[dates]
    return jumps


def reinvestment_risk(jumps: Array, paths: Paths) -> Array:
    """The sum of the squared deflated jumps on each path."""
    return np.asarray(((paths["deflator"] * jumps) ** 2).sum(axis=0))
