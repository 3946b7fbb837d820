"""Fits each book's hedge, runs the hedges along paths that the fits have not seen, and reports them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from esg.definition import SetDefinition
from esg.numerics import Array
from esg.sampling import Estimate, Sampling
from storage.faults import Faults, InputError
from valuation.assets import Market
from valuation.book import Book, Request
from valuation.hedging.backtest import BackTest
from valuation.hedging.instruments import Asset, Bond, IndexUnit
from valuation.hedging.settings import HedgingSettings
from valuation.hedging.strategies import Hedged, fit
from valuation.hedging.trades import Amounts, Present, influence, trade_list
from valuation.hedging.variances import back_test, hedged_reserve
from valuation.holdings.general_account import GeneralAccount
from valuation.holdings.holding import Holding
from valuation.holdings.pricing import price_on
from valuation.holdings.settings import AssetSettings
from valuation.outcome import TOTAL, Figure, Outcome, fan, figure_of
from valuation.regression.samples import Samples
from valuation.regression.settings import RegressionSettings
from valuation.runner import Runner, Tally


@dataclass(frozen=True)
class HedgingStudy:
    books: Sequence[Book]
    market: Market
    assets: Sequence[Asset]
    settings: HedgingSettings
    regression: RegressionSettings
    company: AssetSettings | None = None
    holdings: Sequence[Holding] = ()

    def check(self, definition: SetDefinition) -> None:
        faults = Faults()
        with faults.collecting():
            self._samples(definition).check()
        for book in self.books if self.settings.deaths == "random" else ():
            try:
                book.check(Request(definition, deaths="random"))
            except InputError as error:
                cure = 'Set hedging.deaths = "expected".'
                about = (replace(fault, problem=f"{book.name}: {fault.problem}") for fault in error.faults)
                faults.add(*(replace(fault, cure=cure, key="deaths") for fault in about if "deaths" in fault.cure))
        faults.raise_any()

    def _samples(self, definition: SetDefinition) -> Samples:
        """A hedge is fitted on half of a regression's paths."""
        changes = {"paths": 2 * self.settings.paths, "dates_per_year": math.lcm(*self.settings.frequencies(definition))}
        return Samples(definition, self.regression.model_copy(update=changes))

    def run(self, runner: Runner) -> Outcome:
        definition = runner.definition()
        samples, frequencies = self._samples(definition), self.settings.frequencies(definition)
        books = [fit(book, runner, samples, self.assets) for book in self.books]
        present = self._present(runner, min(definition.grid.steps_per_year // max(frequencies), definition.grid.steps))
        exact = self._exact_assets()
        test = BackTest(books, self.assets, exact, self.market, frequencies, self.settings.deaths, present)
        names = [*(book.name for book in self.books), TOTAL]
        keeps = [keep for name in names for keep in test.keeps(name)]
        whole = runner.tally("Back-test of the hedges", partial(test.prepare, definition), keep=keeps)

        seen = samples.seen_by_hedge
        tally = {key: _unseen(values, seen, definition.paths) for key, values in whole.items()}
        sampling = Sampling() if seen else definition.sampling
        fitted_on = min(self.settings.paths, seen or self.settings.paths)
        today = {hedged.book.name: self._today(hedged, tally, fitted_on) for hedged in books}
        nets, grosses = zip(*today.values(), strict=True)
        today[TOTAL] = sum(nets[1:], nets[0]), sum(grosses[1:], grosses[0])

        outcome = Outcome(notes=list(self._notes(books, definition, tally)))
        for name in names:
            members = [book for book in self.books if name in (book.name, TOTAL)]
            closed = all(book.has_closed_form for book in members)
            reserve = hedged_reserve(name, tally, max(frequencies), sampling)
            if closed:
                reserve = Estimate(sum(float(whole[book.name, "reserve"][0]) for book in members))
            outcome.figures += self._positions(name, *today[name], whole["prices"], reserve, closed=closed)
            outcome.extend(back_test(name, tally, frequencies, _sources(members, definition), sampling))
        outcome.extend(trade_list(self.assets, today[TOTAL][0], whole["prices"], whole.get("present")))
        for asset in self.assets:
            title = f"Money or notional in {asset.name} in the regression hedge, risk-neutral"
            times = definition.grid.times[definition.grid.year_ends]
            outcome.arrays[f"{TOTAL}/hedge_position_fan_{asset.name}"] = fan(
                title, "hedges", times, whole[TOTAL, "fan", asset.name]
            )
        return outcome

    def _present(self, runner: Runner, date: int) -> Present:
        if self.company is None or not (self.holdings or self.company.value):
            return Present(date, None)
        priced = price_on(self.holdings, runner)
        return Present(date, GeneralAccount(priced, self.company.mix, self.company.value or 0.0, self.market))

    def _exact_assets(self) -> dict[str, Asset]:
        """They cost as much to trade as the instrument of the same name."""
        costs, usual = {asset.name: asset.transaction_cost for asset in self.assets}, self.settings.transaction_cost
        assets: dict[str, Asset] = {}
        for book in (book for book in self.books if book.has_closed_form):
            for name in ("long_bond", *book.hedge_indices):
                kind = partial(Bond, market=self.market) if name == "long_bond" else partial(IndexUnit, index=name)
                assets[name] = kind(name=name, transaction_cost=costs.get(name, usual))
        return assets

    def _today(self, hedged: Hedged, tally: Tally, fitted_on: int) -> tuple[Amounts, Amounts]:
        """Net and gross. Today the basis is a constant, and the errors of the fit are measured on the fresh paths."""
        name, hedge = hedged.book.name, hedged.fit.hedge
        instruments = hedged.fit.design.instruments
        chosen = np.array([[float(asset is other) for other in instruments] for asset in self.assets])
        gains, net = tally[name, "first gains"], hedge.net[0][:, 0]
        scale = math.sqrt(gains.shape[1] / fitted_on)
        net_amounts, gross_amounts = (
            Amounts(chosen @ amounts, scale * chosen @ influence(gains, errors))
            for amounts, errors in zip((net, net + hedge.backing[0][:, 0]), tally[name, "first errors"], strict=True)
        )
        return net_amounts, gross_amounts

    def _positions(
        self, name: str, net: Amounts, gross: Amounts, prices: Array, reserve: Estimate, *, closed: bool
    ) -> Iterator[Figure]:
        """Where a closed form gives the headline `hedge`, this one is a variant."""
        (unit, worth), variant = prices, {"method": "regression"} if closed else {}
        kinds: tuple[tuple[str, Amounts, Array, str, dict[str, str]], ...] = (
            ("hedge", gross, worth, "money", variant),
            ("hedge_position", net, worth, "money", {}),
            ("hedge_position_units", net, 1 / unit, "units", {}),
        )
        for figure, amounts, scale, measure, labels in kinds:
            for asset, value, error in zip(self.assets, amounts.value * scale, amounts.errors * scale, strict=True):
                yield figure_of(name, figure, Estimate(value, abs(error)), measure, asset=asset.name, **labels)
            if figure == "hedge":
                error = math.hypot(reserve.standard_error, float(np.linalg.norm(worth @ gross.influence)))
                cash = Estimate(reserve.value - worth @ gross.value, error)
                yield figure_of(name, figure, cash, measure, asset="cash", **labels)

    def _notes(self, books: Sequence[Hedged], definition: SetDefinition, tally: Tally) -> Iterator[str]:
        grid, frequency = definition.grid, max(self.settings.frequencies(definition))
        for hedged in books:
            name, dates = hedged.book.name, hedged.fit.design.dates
            if not hedged.book.has_closed_form:
                yield f"{name} has no closed form, so the back-test has expected deaths and no unsystematic risk."
            if tally.get((name, "left at horizon")):
                yield (
                    f"{name}: the back-test covers the set's {grid.years:g} years only. Positions in a bond that "
                    "matures then grow without bound; one that is rolled at a term avoids that."
                )
            if frequency > 1 and not (dates[:-1] % grid.steps_per_year).any():
                yield f"{name} changes once a year, so its hedge does too, at any rebalancing frequency."


def _unseen(values: object, seen: int, paths: int) -> object:
    by_path = isinstance(values, np.ndarray) and values.shape[-1] == paths
    return np.asarray(values)[..., seen:] if by_path else values


def _sources(books: Sequence[Book], definition: SetDefinition) -> list[str]:
    present = {
        "rebalancing": True,
        "systematic": definition.economy.mortality is not None,
        "unsystematic": any(book.has_closed_form for book in books),
        "reinvestment": definition.economy.new_bonds is not None,
    }
    return [source for source, there in present.items() if there]
