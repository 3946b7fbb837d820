"""Runs hedges along one block of risk-neutral paths. Costs are by path, discounted to today by the bank account."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import partial

import numpy as np

from esg.definition import SetDefinition
from esg.numerics import Array
from esg.paths import Paths
from valuation.assets import Market
from valuation.book import Deaths, Projection, Projector, Request
from valuation.hedges import positions
from valuation.hedging.instruments import Asset, Course, mortality_gains
from valuation.hedging.strategies import Hedged, Shares, UnhedgedMortality, fitted_on
from valuation.hedging.trades import Present
from valuation.outcome import TOTAL, fan_sample
from valuation.regression.markets import IssueSurprise
from valuation.regression.surface import Block
from valuation.reinvestment.jumps import issue_jumps
from valuation.runner import BlockWork, Keep, Tally

REGRESSION, CLOSED_FORM = "regression", "closed_form"


@dataclass(frozen=True, slots=True)
class Costs:
    """What books cost without a hedge, and the parts of it that no bond or index can hedge."""

    gross: Array
    """The payments, and the reserve that is left at the horizon."""
    net: Array
    """Less what the books' own assets earn over cash."""
    systematic: Array
    reinvestment: Array
    deaths: Array
    """What drawn deaths add. The other costs are for expected deaths."""
    variance_of_deaths: Array
    """From a closed form, if deaths are not drawn."""

    def __add__(self, other: Costs) -> Costs:
        return Costs(*(getattr(self, part.name) + getattr(other, part.name) for part in fields(self)))


@dataclass(frozen=True)
class BackTest:
    books: Sequence[Hedged]
    assets: Sequence[Asset]
    exact_assets: Mapping[str, Asset]
    """Those of the closed-form hedges, by name."""
    market: Market
    frequencies: Sequence[int]
    deaths: Deaths
    present: Present

    def keeps(self, name: str) -> tuple[Keep, ...]:
        """Money and units. With one book, the company's are that book's and are not stored twice."""
        if name == TOTAL and len(self.books) == 1:
            return ()
        labels = tuple(asset.name for asset in self.assets)
        return tuple(
            Keep(f"{name}/{figure}_along_paths", "asset", labels, "Held from each date on", unit)
            for figure, unit in (("hedge_position", "money"), ("hedge_position_units", "units"))
        )

    def prepare(self, definition: SetDefinition) -> BlockWork:
        projectors, drawn = [], self.deaths == "random"
        for hedged in self.books:
            full = hedged.seen.projector(Request(definition, exposures=hedged.book.has_closed_form, state=True))
            plain = hedged.book.projector(Request(definition)) if definition.economy.new_bonds else full
            random = hedged.book.projector(Request(definition, exposures=True, deaths="random")) if drawn else None
            projectors.append(_Projectors(full, plain, random))
        return partial(_run, self, projectors)


@dataclass(frozen=True, slots=True)
class _Projectors:
    full: Projector
    plain: Projector
    """Only its reserve is used."""
    random: Projector | None


def _run(test: BackTest, projectors: Sequence[_Projectors], paths: Paths) -> Tally:
    courses = {asset: asset.course(paths) for asset in (*test.assets, *test.exact_assets.values())}
    trial = _Trial(test, paths, courses)
    company: dict[str, Shares] = {REGRESSION: {}}
    if all(hedged.book.has_closed_form for hedged in test.books):
        company[CLOSED_FORM] = {}
    total = Costs(*np.zeros((len(fields(Costs)), paths.count)))
    for hedged, own in zip(test.books, projectors, strict=True):
        costs, strategies = trial.book(hedged, own)
        trial.record(hedged.book.name, costs, strategies)
        total += costs
        for strategy, shares in company.items():
            shares.update({asset: shares.get(asset, 0.0) + held for asset, held in strategies[strategy].items()})
    trial.record(TOTAL, total, company)
    return trial.tally | test.present.tally(test.assets, courses, paths)


@dataclass(frozen=True)
class _Trial:
    test: BackTest
    paths: Paths
    courses: Mapping[Asset, Course]
    tally: Tally = field(default_factory=dict)

    def book(self, hedged: Hedged, projectors: _Projectors) -> tuple[Costs, dict[str, Shares]]:
        paths, name, last = self.paths, hedged.book.name, hedged.fit.design.dates[-1]
        projection, nothing = projectors.full(paths), np.zeros(paths.count)
        block = Block(hedged.fit.design, paths, projection)
        fitted = fitted_on(hedged, block, self.courses)
        self.tally[name, "first gains"], self.tally[name, "first errors"] = fitted.first_gains, fitted.first_errors
        net = block.paid[last] + block.final[last] / block.cash[last] + hedged.fit.own_assets
        gross, strategies = self._outgo(projection), {REGRESSION: fitted.shares}
        if not hedged.book.has_closed_form:
            systematic = fitted.untraded.get(UnhedgedMortality.name, nothing) + self._gains(fitted.shares)[1]
            reinvestment = fitted.untraded.get(IssueSurprise.name, nothing)
            return Costs(gross, net, systematic, reinvestment, nothing, nothing), strategies

        exposures = projection.exposures
        assert exposures is not None and projection.reserve is not None
        self.tally[name, "reserve"] = np.array(projection.reserve[0, :1])
        self.tally[name, "left at horizon"] = int(np.any(projection.reserve[-1]))
        strategies[CLOSED_FORM] = self._exact(projection)
        systematic = deaths = variance = nothing
        if exposures.mortality is not None and paths.economy.mortality:
            systematic = mortality_gains(exposures.mortality, paths).sum(axis=0)
        if projectors.random:
            drawn = projectors.random(paths)
            hedge = self._gains(self._exact(drawn))[0] - self._gains(strategies[CLOSED_FORM])[0]
            deaths = self._outgo(drawn) - gross - hedge
        elif exposures.unsystematic is not None:
            variance = exposures.unsystematic.sum(axis=0)
        jumps = (issue_jumps(projectors.plain, paths, projection.reserve) / block.cash).sum(axis=0)
        return Costs(gross, net, systematic, jumps, deaths, variance), strategies

    def _outgo(self, projection: Projection) -> Array:
        discount = 1 / self.paths["cash"]
        left = 0.0 if projection.reserve is None else projection.reserve[-1] * discount[-1]
        return np.asarray(projection.deflated(discount).sum(axis=0) + left)

    def _exact(self, projection: Projection) -> Shares:
        assert projection.reserve is not None and projection.exposures is not None
        reserve = np.broadcast_to(projection.reserve, self.paths["cash"].shape)
        money = positions(reserve, projection.exposures, self.test.market, self.paths)
        assets = self.test.exact_assets
        return {assets[name]: self.courses[assets[name]].shares(money[name]) for name in money if name != "cash"}

    def _gains(self, shares: Shares) -> tuple[Array, Array]:
        """And the part of them that comes from mortality."""
        gains, from_mortality = np.zeros((2, self.paths.count))
        for asset, held in shares.items():
            course = self.courses[asset]
            gains += np.einsum("dp,dp->p", held[:-1], np.diff(course.gains, axis=0))
            if course.from_mortality is not None:
                from_mortality += np.einsum("dp,dp->p", held[:-1], course.from_mortality)
        return gains, from_mortality

    def _transaction_costs(self, shares: Shares) -> Array:
        """Of the trades between today and the horizon, both excluded."""
        costs = np.zeros(self.paths.count)
        for asset, held in shares.items():
            if asset.transaction_cost:
                course = self.courses[asset]
                traded = np.abs(np.diff(held, axis=0, prepend=held[:1]))
                traded[course.rolls] = np.abs(held[course.rolls - 1]) + np.abs(held[course.rolls])
                costs += asset.transaction_cost * (traded * course.size / self.paths["cash"])[:-1].sum(axis=0)
        return costs

    def _rebalanced(self, shares: Shares, frequency: int) -> Shares:
        grid = self.paths.grid
        spacing = grid.steps_per_year // frequency
        latest = np.arange(grid.steps + 1) // spacing * spacing
        return {asset: held[latest] for asset, held in shares.items()}

    def record(self, name: str, costs: Costs, strategies: Mapping[str, Shares]) -> None:
        tally, test = self.tally, self.test
        tally.update({(name, part.name): getattr(costs, part.name) for part in fields(costs)})
        for strategy, shares in strategies.items():
            for frequency in test.frequencies:
                held = self._rebalanced(shares, frequency)
                gains, from_mortality = self._gains(held)
                cost = (costs.net if strategy == REGRESSION else costs.gross) - gains
                trading = self._transaction_costs(held)
                tally[name, strategy, frequency] = np.array([cost, costs.systematic - from_mortality, trading])

        held, money, units = self._rebalanced(strategies[REGRESSION], max(test.frequencies)), {}, {}
        for asset in test.assets:
            course = self.courses[asset]
            amounts = held.get(asset, 0.0) * course.size
            money[asset.name], units[asset.name] = amounts * course.worth, amounts / course.unit
            if name == TOTAL:
                tally[TOTAL, "fan", asset.name] = fan_sample(self.paths, amounts)
        tally.update(zip(test.keeps(name), (money, units), strict=False))
