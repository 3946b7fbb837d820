"""A book's regression hedge and its closed-form one, on a block of paths."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, TypeAlias

import numpy as np

from esg.definition import SetDefinition
from esg.lognormal import Lognormal
from esg.numerics import Array, Indices
from esg.paths import Paths
from storage.faults import refuse
from valuation.book import Book, Projection, Projector, Request
from valuation.hedging.instruments import Asset, Bond, Course, IndexUnit, SurvivorSwap
from valuation.hedging.refinement import refined
from valuation.regression.fitting import HedgeFit, fit_hedge, solve_hedge
from valuation.regression.markets import Convexity, Instrument, IssueSurprise, Markets, MortalitySurprise
from valuation.regression.samples import Sample, Samples
from valuation.regression.surface import Block, Design, variables_of
from valuation.runner import Runner, Tally

PENALTY = 1e-4  # on each position's own variance, and so the share by which a lone position falls short
_LIMIT = 6.0  # times the 99% quantile of a position: in a state that the fit has hardly seen, it could be anything
_MOST_BYTES = 1e9
_FIRST_ROUND = 4000  # in the terms of `regression.paths`, of which a hedge gets half

Shares: TypeAlias = dict[Asset, Array]
"""Of each asset's `Course`, held from each date on, by (date, path)."""


@dataclass(frozen=True)
class UnhedgedMortality:
    """The mortality factor's surprises after the last survivor swap has ended. Until then the swaps stand for them."""

    start: float
    name: ClassVar[str] = "mortality"
    traded: ClassVar[bool] = False

    def gains(self, paths: Paths, bought: Indices) -> Array:
        later = paths.grid.times[bought, None] >= self.start - 1e-9
        return np.asarray(MortalitySurprise().gains(paths, bought) * later)


@dataclass(frozen=True)
class _Explained(Book):
    """A book whose closed-form reserve is part of its state, so that a regression has only the positions to find."""

    name: str
    book: Book

    def check(self, request: Request) -> None:
        self.book.check(request)

    def projector(self, request: Request) -> Projector:
        return partial(_with_reserve, self.book.projector(request))


def _with_reserve(projector: Projector, paths: Paths) -> Projection:
    projection = projector(paths)
    assert projection.reserve is not None
    return replace(projection, state={**projection.state, "closed-form reserve": projection.reserve})


@dataclass(frozen=True, slots=True)
class Hedged:
    book: Book
    seen: Book
    """As its regression sees it."""
    fit: HedgeFit
    limits: Array
    """By (interval, instrument, 1): the largest amount that is held, discounted to today."""


def fit(book: Book, runner: Runner, samples: Samples, assets: Sequence[Asset]) -> Hedged:
    """A first round on few paths shapes the basis of the second."""
    seen = book if samples.settings.applies_to(book) else _Explained(book.name, book)
    instruments = partial(_instruments, assets, samples.definition)
    fewer = samples.settings.model_copy(update={"paths": min(samples.settings.paths, _FIRST_ROUND)})
    first = fit_hedge(seen, runner, replace(samples, settings=fewer), instruments, PENALTY)
    design, samples = first.design, replace(first.samples, settings=samples.settings)
    pilot = samples.tally(runner, f"Basis of {book.name}", "pilot", seen, partial(_variables, design))
    # A known reserve that depends on no index is all but linear, and so are its positions.
    if seen is book or design.markets.traded:
        design = replace(design, bases=tuple(map(refined, design.bases, first.hedge.values, pilot["variables"])))
    _require_room(book.name, design)
    hedge = solve_hedge(seen, runner, samples, design, PENALTY)

    parts = zip(hedge.net, design.bases, pilot["variables"], pilot["cash"], strict=True)
    amounts = np.array([net @ basis.terms(variables).positions / cash for net, basis, variables, cash in parts])
    limits = _LIMIT * np.quantile(np.abs(amounts), 0.99, axis=-1, keepdims=True)
    return Hedged(book, seen, HedgeFit(design, samples, hedge, first.own_assets), limits)


def _require_room(name: str, design: Design) -> None:
    terms = (basis.terms(basis.centre[:, None]) for basis in design.bases)
    size = sum(8 * (len(each.value) + len(design.instruments) * len(each.positions)) ** 2 for each in terms)
    if size > _MOST_BYTES:
        problem = f"the hedge of {name} would need {size / 1e9:.1f} GB of normal equations in each task"
        raise refuse(problem, "Use fewer instruments, or rebalance less often.", key="hedging")


def _variables(design: Design, projector: Projector, sample: Sample) -> Tally:
    paths, starts = sample.paths, design.dates[:-1]
    return {"variables": variables_of(design.markets, paths, projector(paths))[starts], "cash": paths["cash"][starts]}


def _instruments(assets: Sequence[Asset], definition: SetDefinition, markets: Markets) -> list[Instrument]:
    """The assets that have to do with the book, and surprises that cannot be traded but take noise out of the fit."""
    economy, mortal = definition.economy, "mortality" in markets.levels

    def relevant(asset: Asset) -> bool:
        if isinstance(asset, IndexUnit | Bond) and asset.index:
            return bool(markets.traded or markets.linked)
        return mortal or not isinstance(asset, SurvivorSwap)

    chosen = list(filter(relevant, assets)) or list(assets)
    instruments: list[Instrument] = [*chosen]
    indices = dict.fromkeys(asset.index for asset in chosen if isinstance(asset, IndexUnit))
    instruments += [Convexity(name) for name in indices if isinstance(economy.indices.get(name), Lognormal)]
    if mortal and economy.mortality:
        ends = [asset.maturity for asset in chosen if isinstance(asset, SurvivorSwap)]
        instruments.append(UnhedgedMortality(max(ends, default=0.0)))
    return [*instruments, IssueSurprise()] if economy.new_bonds else instruments


@dataclass(frozen=True, slots=True)
class Fitted:
    """A regression hedge on some paths."""

    shares: Shares
    """They hedge what the book's own assets do not."""
    untraded: dict[str, Array]
    """By name and path: the discounted cost that each untraded surprise explains."""
    first_gains: Array
    """By (instrument, path), over the first interval."""
    first_errors: Array
    """By (net or gross, path): what the fit leaves unexplained over that interval."""


def fitted_on(hedged: Hedged, block: Block, courses: Mapping[Asset, Course]) -> Fitted:
    design, hedge, cash = hedged.fit.design, hedged.fit.hedge, block.cash
    starts, ends = design.dates[:-1], design.dates[1:]
    amounts = np.array([net @ block.terms(k).positions for k, net in enumerate(hedge.net)])
    limits = hedged.limits * cash[starts, None]
    amounts = np.clip(amounts, -limits, limits)
    dates = np.arange(design.dates[-1])
    latest = starts[np.searchsorted(starts, dates, side="right") - 1]
    shares, untraded = {}, {}
    for row, instrument in enumerate(design.instruments):
        if isinstance(instrument, Asset):
            held = np.zeros(cash.shape)
            held[starts] = amounts[:, row]
            held = courses[instrument].shares(held)
            held[dates] = held[latest]
            shares[instrument] = held
        else:
            untraded[instrument.name] = (amounts[:, row] * block.gains[ends, row] / cash[starts]).sum(axis=0)

    end = ends[0]
    gains = block.gains[end] * design.moving[0][:, None]
    later = hedge.values[1] @ block.terms(1).value if len(starts) > 1 else block.final[end]
    net = later / cash[end] + block.paid[end] - amounts[0, :, 0] @ gains
    own = block.backing[end] / cash[end] + block.released[end] - hedge.backing[0][:, 0] @ gains
    return Fitted(shares, untraded, gains, np.array([net, net + own]))
