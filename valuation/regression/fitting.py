"""Fits a book's reserve in three passes over separate paths, and judges it in a fourth.

A pilot fixes the dates and the bases. The hedge comes from the discrete Föllmer-Schweizer recursion, whose normal
equations need one pass because each date's value is linear in its basis. The reserve is then regressed on the
hedged cost of all later payments, which has little noise and carries no error from the recursion.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from esg.grid import Grid
from esg.numerics import Array, Indices
from esg.paths import Paths
from esg.sampling import Estimate, Sampling
from valuation.book import Book, Projector
from valuation.regression.basis import Basis, solve
from valuation.regression.markets import RISKLESS, Instrument, Markets
from valuation.regression.samples import Sample, Samples
from valuation.regression.settings import RegressionSettings
from valuation.regression.surface import Block, Design, Hedge, NetFlows, Surface, gains_of, variables_of
from valuation.runner import Runner, Sum, Tally


@dataclass(frozen=True)
class Fit:
    book: Book
    samples: Samples
    surface: Surface
    own_assets: float
    """What the net reserve is net of today."""
    judged: dict[int, Array]
    """By horizon: the fitted net reserve and the hedged cost on paths that the fit has not seen, by (2, path)."""

    @property
    def reserve(self) -> Estimate:
        return Estimate(self.surface.today.value + self.own_assets, self.surface.today.standard_error)


@dataclass(frozen=True)
class HedgeFit:
    design: Design
    samples: Samples
    hedge: Hedge
    own_assets: float


def fit_hedge(
    book: Book,
    runner: Runner,
    samples: Samples,
    instruments: Callable[[Markets], Sequence[Instrument]],
    penalty: float = 0.0,
) -> HedgeFit:
    """The first two passes. `penalty` weighs each position's own variance, to settle instruments that move alike."""
    pilot = samples.tally(runner, f"Pilot of {book.name}", "pilot", book, _pilot)["parts"]
    design, samples = _design(pilot, samples, instruments(pilot[0].markets))
    return HedgeFit(design, samples, solve_hedge(book, runner, samples, design, penalty), pilot[0].own_assets)


def solve_hedge(book: Book, runner: Runner, samples: Samples, design: Design, penalty: float) -> Hedge:
    equations = samples.tally(runner, f"Hedge of {book.name}", "hedge", book, partial(_hedge_equations, design))
    return _hedge(design, equations, penalty)


def fit_reserve(
    book: Book,
    runner: Runner,
    settings: RegressionSettings,
    horizons: Sequence[int] = (),
    instruments: Sequence[Instrument] | None = None,
) -> Fit:
    """`horizons` are the dates at which real-world states will be valued. By default, `instruments` suit the book."""
    definition = runner.definition()
    book, samples = book.suited_to(definition), Samples(definition, settings, tuple(horizons))
    first = fit_hedge(
        book, runner, samples, lambda markets: markets.instruments(definition) if instruments is None else instruments
    )
    design, samples, hedge = first.design, first.samples, first.hedge
    work = partial(_value_equations, design, hedge)
    equations = samples.tally(runner, f"Regression of {book.name}", "value", book, work)
    intervals = range(len(design.bases))
    surface = Surface(
        design,
        hedge,
        tuple(solve(equations["xx", k].value, equations["xy", k].value)[:, 0] for k in intervals),
        np.stack([equations["lowest"].min(axis=-1), equations["highest"].max(axis=-1)], axis=-1),
        Sampling().estimate(equations["today"]),
    )
    dates = [date for date in samples.horizons if date in design.dates[:-1]]
    work = partial(_judge, surface, dates)
    judged = samples.tally(runner, f"Test of {book.name}", "judge", book, work) if dates else {}
    return Fit(book, samples, surface, first.own_assets, judged)


@dataclass(frozen=True, slots=True)
class _Pilot:
    markets: Markets
    factors: dict[str, Array]
    variables: Array
    outgo: Array
    """By (date, path): what is still to be paid, net of the book's own assets."""
    neutral_from: Indices
    active: NDArray[np.bool_]
    """By date: whether the book still pays or has a state."""
    stale: NDArray[np.bool_]
    """By date: whether the state is that of the date before."""
    own_assets: float


def _pilot(projector: Projector, sample: Sample) -> Tally:
    source, read = sample.paths, set[str]()

    def load(factor: str) -> Array:
        read.add(factor)
        return source[factor]

    projection = projector(source.like(source.definition, load))
    outlasts_set = projection.reserve is not None and bool(projection.reserve[-1].any())
    markets = replace(Markets.of(source.definition, read), outlasts_set=outlasts_set)
    variables = variables_of(markets, source, projection)
    state = variables[:, : len(projection.state)]
    active = state.any(axis=(1, 2)) | np.append(projection.deflated(1 / source["cash"]).any(axis=1), False)
    if projection.reserve is not None:
        active |= projection.reserve.any(axis=1)
    stale = np.append(False, (state[1:] == state[:-1]).all(axis=(1, 2))) & bool(projection.state)
    factors = {factor.name: source[factor.name] for factor in source.definition.factors}
    flows = NetFlows(source, projection)
    outgo = (flows.paid[-1] + flows.final[-1] / flows.cash[-1] - flows.paid) * flows.cash
    own = float(flows.backing[0, 0])
    return {"parts": [_Pilot(markets, factors, variables, outgo, sample.neutral_from, active, stale, own)]}


def _design(parts: Sequence[_Pilot], samples: Samples, instruments: Sequence[Instrument]) -> tuple[Design, Samples]:
    """And the samples, which now end with the book."""
    definition, markets = samples.definition, parts[0].markets
    active, stale = np.any([part.active for part in parts], axis=0), np.all([part.stale for part in parts], axis=0)
    dates = _dates(definition.grid, samples, active, stale)
    design = Design(dates, markets, tuple(instruments))
    joined = {name: np.hstack([part.factors[name] for part in parts]) for name in parts[0].factors}
    variables, outgo, neutral_from = (
        np.concatenate([getattr(part, name) for part in parts], axis=-1)
        for name in ("variables", "outgo", "neutral_from")
    )
    gains = gains_of(design, Paths(definition, range(len(neutral_from)), joined.__getitem__))
    usable = {date: neutral_from <= date for date in dates[:-1]}
    bases = tuple(Basis.of(variables[date][:, paths], outgo[date, paths]) for date, paths in usable.items())
    moving = (gains[dates[1:]].std(axis=-1) > RISKLESS).astype(np.float64)
    return replace(design, bases=bases, moving=moving), samples.at(dates)


def _dates(grid: Grid, samples: Samples, active: NDArray[np.bool_], stale: NDArray[np.bool_]) -> Indices:
    """Year ends, horizons and a few dates between, without those on which the book's state is out of date."""
    per_year, every = grid.steps_per_year, np.arange(grid.steps + 1)
    spacing = min(
        steps
        for steps in range(1, per_year + 1)
        if per_year % steps == 0 and steps * samples.settings.dates_per_year >= per_year
    )
    last = min(-(-(int(every[active].max(initial=0)) + 1) // per_year) * per_year, grid.steps)
    wanted = ((every % spacing == 0) | np.isin(every, samples.horizons)) & ~stale | (every % per_year == 0)
    return np.append(every[wanted & (every < last)], last)


def _hedge_equations(design: Design, projector: Projector, sample: Sample) -> Tally:
    """Targets: the next date's basis, the interval's net outgo, and the gain of the book's own assets."""
    block, dates = Block(design, sample.paths, projector(sample.paths)), design.dates
    tally: Tally = {}
    after = block.final[dates[-1]][None]
    for k in reversed(range(len(design.bases))):
        start, end, terms = dates[k], dates[k + 1], block.terms(k)
        cash = block.cash[start]
        discount = cash / block.cash[end]
        own = (block.released[end] - block.released[start]) * cash + block.backing[end] * discount
        targets = np.vstack(
            [after * discount, (block.paid[end] - block.paid[start]) * cash, own - block.backing[start]]
        )
        weight = (sample.neutral_from <= start) / terms.size
        gains = block.gains[end] * design.moving[k][:, None] * weight
        regressors = np.vstack([terms.value * weight, (gains[:, None] * terms.positions).reshape(-1, len(weight))])
        tally["xx", k], tally["xy", k] = Sum(regressors @ regressors.T), Sum(regressors @ (targets * weight).T)
        after = terms.value
    return tally


def _hedge(design: Design, equations: Tally, penalty: float) -> Hedge:
    values: list[Array] = []
    net: list[Array] = []
    backing: list[Array] = []
    after = np.ones(1)
    for k in reversed(range(len(design.bases))):
        basis, moments = design.bases[k], equations["xy", k].value
        targets = np.column_stack([moments[:, :-2] @ after + moments[:, -2], moments[:, -1]])
        terms = basis.terms(basis.centre[:, None])
        owner = np.repeat(
            range(len(design.instruments) + 1), [len(terms.value), *[len(terms.positions)] * len(design.instruments)]
        )
        solution = solve(equations["xx", k].value * (1 + penalty * (owner == owner[:, None]) * (owner > 0)), targets)
        after = solution[: len(terms.value), 0]
        positions = solution[len(terms.value) :].reshape(len(design.instruments), len(terms.positions), 2)
        values.insert(0, after)
        net.insert(0, positions[..., 0])
        backing.insert(0, positions[..., 1])
    return Hedge(tuple(net), tuple(backing), tuple(values))


def _value_equations(design: Design, hedge: Hedge, projector: Projector, sample: Sample) -> Tally:
    block = Block(design, sample.paths, projector(sample.paths))
    terms = [block.terms(k) for k in range(len(design.bases))]
    costs, usable = hedge.cost_ahead(block, terms), sample.neutral_from <= design.dates[:-1, None]
    variables = block.variables[design.dates[:-1]]
    tally: Tally = {
        "today": costs[0, usable[0]],
        "lowest": variables.min(axis=-1, where=usable[:, None], initial=np.inf, keepdims=True),
        "highest": variables.max(axis=-1, where=usable[:, None], initial=-np.inf, keepdims=True),
    }
    for k, cost in enumerate(costs):
        weight = usable[k] / terms[k].size
        regressors = terms[k].value * weight
        tally["xx", k], tally["xy", k] = Sum(regressors @ regressors.T), Sum(regressors @ (cost * weight)[:, None])
    return tally


def _judge(surface: Surface, dates: Sequence[int], projector: Projector, sample: Sample) -> Tally:
    block = Block(surface.design, sample.paths, projector(sample.paths))
    terms = [block.terms(k) for k in range(len(surface.coefficients))]
    costs = surface.hedge.cost_ahead(block, terms)
    return {
        date: np.array([surface.coefficients[k] @ terms[k].value, costs[k]])[:, sample.neutral_from <= date]
        for date, k in zip(dates, np.searchsorted(surface.design.dates, dates), strict=True)
    }
