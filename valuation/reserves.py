"""Reserves and deflated cash flows, for any book."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from esg.numerics import Array
from esg.paths import Paths
from esg.sampling import Estimate, Sampling
from valuation.book import Book, Projection, Projector, Request
from valuation.outcome import TOTAL, Figure, Outcome, exhibit, fan, fan_sample, figure_of
from valuation.runner import BlockWork, Keep, Runner, Sum, Tally

_AGREEMENT = 5.0  # standard errors between an exact reserve and its simulation before a note says so
_PARTS_TIMES_PATHS = 256_000  # with more paths, their blocks alone keep a cluster busy


def value_book(book: Book, runner: Runner) -> Outcome:
    """Value one book on the risk-neutral set."""
    definition = runner.definition()
    book = book.suited_to(definition)
    grid, sampling, name = definition.grid, definition.sampling, book.name
    keep = Keep(f"{name}/reserve_along_paths", "result", ("reserve",), "Market reserve after each date's payments")
    kept = [keep] if book.has_closed_form else []
    title, request = f"Reserves of {name}", Request(definition)
    if parts := book.parts(_PARTS_TIMES_PATHS // definition.paths):
        shares = [partial(_prepare, part, request, _as_part) for part in parts]
        tally = runner.tally_in_parts(title, shares, partial(_from_parts, keep))
    else:
        tally = runner.tally(title, partial(_prepare, book, request, partial(_value_block, keep)), keep=kept)

    totals = {key: total.value for key, total in _entries(tally, "total").items()}
    outcome = book.analyse(runner, _entries(tally, "own") | totals)
    simulated = sampling.estimate(tally["value"])
    reserve = outcome.find(name, "reserve")
    if reserve is None:
        reserve = figure_of(name, "reserve", float(tally["today"][0]) if book.has_closed_form else simulated)
        outcome.figures.insert(0, reserve)
    outcome.figures.append(figure_of(name, "deflated_cash_flows", simulated))
    by_type = {kind: sampling.estimate(values) for kind, values in _entries(tally, "type").items()}
    if book.has_closed_form:
        by_type["beyond_horizon"] = tail = sampling.estimate(tally["tail"])
        if tail.value:
            outcome.notes.append(_tail_note(name, grid.years, tail.value, reserve.value))
        outcome.arrays[f"{name}/reserve_fan"] = fan(
            f"Reserve of {name}, risk-neutral", "books", grid.times[grid.year_ends], tally["fan"]
        )
    outcome.figures += [figure_of(name, "deflated_cash_flows", value, type=kind) for kind, value in by_type.items()]
    gross = sum(abs(part.value) for part in by_type.values())
    modelled = outcome.find(name, "reserve", principle="model") or reserve
    if abs(simulated.value - modelled.value) > _AGREEMENT * simulated.standard_error + 1e-4 * gross:
        outcome.notes.append(
            f"{name}: the deflated cash flows ({simulated.value:,.2f}) differ from the reserve "
            f"({modelled.value:,.2f}) by more than {_AGREEMENT:g} standard errors. Check the set with more paths."
        )

    deflated, expected = _entries(tally, "deflated"), _entries(tally, "expected")
    if deflated:
        outcome.arrays[f"{name}/cash_flows"] = exhibit(
            f"Deflated cash flows of {name}, outgo positive",
            "books",
            "bars",
            {"time": grid.times[1:], "type": list(deflated)},
            np.transpose([moments.mean for moments in deflated.values()]),
            standard_error=np.transpose([moments.standard_error for moments in deflated.values()]),
            undiscounted=np.transpose([moments.mean for moments in expected.values()]),
        )
    outcome.arrays[f"{name}/value_by_path"] = exhibit(
        f"Deflated cash flows of {name} on each path",
        "books",
        "none",
        {"path": np.arange(definition.paths)},
        tally["value"],
    )
    return outcome


def total_reserves(books: Mapping[str, Outcome], sampling: Sampling) -> Outcome:
    """The company's figures. Books share their paths, so errors come from the sums by path."""
    by_path = {name: outcome.arrays[f"{name}/value_by_path"]["value"].to_numpy() for name, outcome in books.items()}
    reserves = [figure for name, outcome in books.items() if (figure := outcome.find(name, "reserve"))]
    noisy = {figure.book: _reserve_by_path(books[figure.book], figure) for figure in reserves if figure.standard_error}
    error = sampling.estimate(np.sum(list(noisy.values()), axis=0)).standard_error if noisy else 0.0
    return Outcome(
        [
            figure_of(TOTAL, "reserve", Estimate(sum(figure.value for figure in reserves), error)),
            figure_of(TOTAL, "deflated_cash_flows", sampling.estimate(np.sum(list(by_path.values()), axis=0))),
        ]
    )


def _reserve_by_path(outcome: Outcome, reserve: Figure) -> Array:
    """The values whose mean is a simulated reserve. A book with a control variate gives its own."""
    own = outcome.arrays.get(f"{reserve.book}/reserve_by_path", outcome.arrays[f"{reserve.book}/value_by_path"])
    return np.asarray(own["value"])


def _tail_note(name: str, years: float, tail: float, reserve: float) -> str:
    share = f", {tail / reserve:.2%} of the reserve" if reserve else ""
    return f"{name}: payments after year {years:g} are valued at that horizon, at {tail:,.2f} today{share}."


def _entries(tally: Tally, group: str) -> Tally:
    return {key[1]: value for key, value in tally.items() if isinstance(key, tuple) and key[0] == group}


def _prepare(book: Book, request: Request, use: Callable[[Paths, Projection], Tally]) -> BlockWork:
    return partial(_project, book.projector(request), use)


def _project(projector: Projector, use: Callable[[Paths, Projection], Tally], paths: Paths) -> Tally:
    return use(paths, projector(paths))


def _as_part(_: Paths, projection: Projection) -> Tally:
    return {"projection": projection}


def _from_parts(keep: Keep, paths: Paths, parts: Tally) -> Tally:
    return _value_block(keep, paths, parts["projection"])


def _value_block(keep: Keep, paths: Paths, projection: Projection) -> Tally:
    deflator = paths["deflator"]
    tally: Tally = {("own", name): values for name, values in projection.per_path.items()}
    tally |= {("total", name): Sum(values) for name, values in projection.totals.items()}
    value = np.zeros(paths.count)
    for kind, payments in projection.cash_flows.items():
        deflated = payments.deflated(deflator)
        tally["deflated", kind] = paths.moments(deflated)
        tally["expected", kind] = paths.moments(np.broadcast_to(payments.amount, deflated.shape))
        tally["type", kind] = deflated.sum(axis=0)
        value += tally["type", kind]
    if projection.reserve is not None:
        reserve = np.broadcast_to(projection.reserve, deflator.shape)
        tally |= {keep: {"reserve": reserve}, "today": reserve[0, :1].copy(), "fan": fan_sample(paths, reserve)}
        tally["tail"] = reserve[-1] * deflator[-1]
        value += tally["tail"]
    return tally | {"value": value}
