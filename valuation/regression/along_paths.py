"""A book's fitted reserve on the stored risk-neutral paths."""

from __future__ import annotations

from functools import partial

from esg.definition import SetDefinition
from esg.paths import Paths
from valuation.book import Book, Projector, Request
from valuation.outcome import Outcome, fan, fan_sample, figure_of
from valuation.regression.fitting import fit_reserve
from valuation.regression.settings import RegressionSettings
from valuation.regression.surface import Surface
from valuation.runner import BlockWork, Keep, Runner, Tally


def fitted_reserves(book: Book, settings: RegressionSettings, runner: Runner) -> Outcome:
    fit, definition, name = fit_reserve(book, runner, settings), runner.definition(), book.name
    description = "Fitted market reserve after each date's payments"
    keep = Keep(f"{name}/fitted_reserve_along_paths", "result", ("reserve",), description)
    prepare = partial(_prepare, fit.book, fit.surface, definition, keep)
    tally, grid = runner.tally(f"Fitted reserves of {name}", prepare, keep=[keep]), definition.grid
    chart = fan(f"Fitted reserve of {name}, risk-neutral", "books", grid.times[grid.year_ends], tally["fan"])
    return Outcome(
        [figure_of(name, "reserve", fit.reserve, method="regression")], {f"{name}/fitted_reserve_fan": chart}
    )


def _prepare(book: Book, surface: Surface, definition: SetDefinition, keep: Keep) -> BlockWork:
    return partial(_block, book.projector(Request(definition, state=True)), surface, keep)


def _block(projector: Projector, surface: Surface, keep: Keep, paths: Paths) -> Tally:
    reserve = surface.along(paths, projector(paths)).reserve
    return {keep: {"reserve": reserve}, "fan": fan_sample(paths, reserve)}
