"""Tail risk for the company: what it checks, what it fits, and what it reports."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from esg.definition import SetDefinition
from storage.faults import Fault, Faults
from valuation.assets import Market
from valuation.book import Book, Request
from valuation.holdings.along_paths import Portfolio
from valuation.holdings.balance_sheet import own_assets
from valuation.holdings.holding import Holding
from valuation.holdings.pricing import Priced, price_on
from valuation.holdings.settings import AssetSettings
from valuation.outcome import TOTAL, Label, Outcome, figure_of
from valuation.regression.fitting import Fit, fit_reserve
from valuation.regression.markets import Instrument
from valuation.regression.samples import Samples
from valuation.regression.settings import RegressionSettings
from valuation.risk.blocks import Projections
from valuation.risk.results import ONE_YEAR, Gathered, horizon_label
from valuation.risk.settings import SOLVENCY_LEVEL, RiskSettings
from valuation.risk.strategies import BuyAndHold, ConstantMix, Hedge, KeptHoldings, Strategy
from valuation.risk.trust import Tail, judge
from valuation.runner import Runner
from valuation.tail import value_at_risk

_LEAST_SIZE = 1e-3  # of the reserves: a tolerance that is a share of a smaller loss could not be met


@dataclass(frozen=True)
class RiskStudy:
    books: Sequence[Book]
    market: Market
    assets: AssetSettings
    holdings: Sequence[Holding]
    risk: RiskSettings
    regression: RegressionSettings
    instruments: Sequence[Instrument] = ()
    """The user's, for the hedges of fitted books."""

    @property
    def fitted(self) -> list[Book]:
        return [book for book in self.books if self.regression.applies_to(book)]

    def mixes(self) -> dict[str, Mapping[str, float]]:
        """By their key in the run file. One mix stands for the grid."""
        mixes = {"assets.mix": self.assets.mix} if self.assets.mix else {}
        mixes |= {f"risk.mixes.{name}": mix for name, mix in self.risk.mixes.items()}
        if grid := self.risk.mix_grid:
            mixes["risk.mix_grid.assets"] = dict.fromkeys(grid.assets, 1 / len(grid.assets))
        return dict(mixes)

    def _request(self, definition: SetDefinition) -> Request:
        grid = definition.grid
        last = min(max(round(max(self.risk.horizons) * grid.steps_per_year), grid.steps_per_year), grid.steps)
        return Request(replace(definition, grid=grid.until(last)), "hedge" in self.risk.strategies, self.risk.deaths)

    def check(self, neutral: SetDefinition, real_world: SetDefinition) -> None:
        """Raise every reason why the study cannot run on these sets."""
        faults, grid = Faults(), real_world.grid
        reach = min(grid.years, self.market.horizon)
        for horizon in self.risk.horizons:
            if grid.steps_in(horizon) in (None, 0) or horizon > reach + 1e-9:
                cure = f"The real-world set has {grid.steps_per_year} steps a year, and risk reaches {reach:g} years."
                faults.add(Fault("this is not a date of the set", cure, key="risk.horizons", value=f"{horizon:g}"))
        request = self._request(real_world)
        for key, mix in self.mixes().items():
            with faults.collecting(key):
                self.market.check_mix(mix, request.definition)
        if "buy-and-hold" in self.risk.strategies and not self.assets.mix:
            faults.add(Fault("the holdings are bought and held already", "Remove buy-and-hold.", key="risk.strategies"))
        for book in self.books:
            with faults.collecting(f"books.{book.name}"):
                book.check(replace(request, exposures=request.exposures and not self.regression.applies_to(book)))
        if names := ", ".join(book.name for book in self.fitted):
            with faults.collecting("risk"):
                Samples(neutral, self.regression).check()
            if self.risk.deaths == "random":
                problem = f"the fitted reserve of {names} does not know who has died"
                faults.add(Fault(problem, 'Set it to "expected".', key="risk.deaths"))
            if grid.steps_per_year != neutral.grid.steps_per_year:
                problem = f"the reserve of {names} is fitted, so both sets need the same steps"
                faults.add(Fault(problem, "Use a real-world set with the risk-neutral one's steps.", key="risk"))
        faults.raise_any()

    def _strategies(self, priced: Sequence[Priced]) -> Iterator[tuple[dict[str, Label], Strategy]]:
        """With their labels. The company's own comes first."""
        assets = self.assets
        yield {}, ConstantMix(assets.mix, assets.rebalancing) if assets.mix else KeptHoldings(Portfolio(priced))
        for name in dict.fromkeys(self.risk.strategies):
            yield {"strategy": name}, Hedge() if name == "hedge" else BuyAndHold(assets.mix)
        for mix, weights in self.risk.mixes.items():
            yield {"mix": mix}, ConstantMix(weights, assets.rebalancing)

    def run(self, runner: Runner) -> Outcome:
        request = self._request(runner.definition("real_world"))
        grid, risk = request.definition.grid, self.risk
        dates = [round(horizon * grid.steps_per_year) for horizon in sorted(set(risk.horizons))]
        valued = sorted({*dates, min(grid.steps_per_year, grid.steps)})
        fits = {book.name: fit_reserve(book, runner, self.regression, valued) for book in self.fitted}
        priced, backed = price_on(self.holdings, runner), own_assets(self.books, runner)
        named = list(self._strategies(priced))
        mixes = risk.mix_grid.mixes() if risk.mix_grid else []
        strategies = [strategy for _, strategy in named] + [ConstantMix(mix, self.assets.rebalancing) for mix in mixes]
        surfaces = {name: [fit.surface] for name, fit in fits.items()}
        for book in self.fitted if self.instruments and request.exposures else ():
            surfaces[book.name].append(fit_reserve(book, runner, self.regression, valued, self.instruments).surface)
        work = Projections(self.books, surfaces, list(backed), self.market, request, strategies, dates, risk.by_book)
        found = Gathered(
            runner.tally("Tail risk", work.prepare, "real_world", [work.keep]),
            request.definition,
            risk,
            [book.name for book in self.books],
            sum(line.value for line in priced) if priced else self.assets.value,
            {name: fit.reserve.standard_error for name, fit in fits.items()},
        )

        outcome = found.by_path()
        for number, (labels, _) in enumerate(named):
            outcome.figures += found.measures(number, TOTAL, **labels)
        for name in found.books if risk.by_book else ():
            outcome.figures += found.measures(0, name)
        if found.has_one_year:
            outcome.extend(found.explained())
        if mixes:
            outcome.extend(found.grid(len(named), mixes))
        outcome.figures += [
            figure_of(name, "reserve", fit.reserve, method="risk_regression") for name, fit in fits.items()
        ]
        for tail in _tails(found, dates, fits) if fits else ():
            outcome.extend(judge(tail, fits, self.regression, runner))
        outcome.notes += self._notes(found, list(backed))
        return outcome

    def _notes(self, found: Gathered, backed: Sequence[str]) -> list[str]:
        notes = found.few_paths()
        if found.assets is None and found.has_one_year:
            notes.append(f"assets.value is not given, so the one-year loss is for a mix worth {found.invested():,.2f}.")
        investing = f"rebalancing is {self.assets.rebalancing}" if self.assets.mix else "the holdings are kept"
        notes.append(
            "VaR and TCE are amounts of initial assets, reserve included. The barrier is watched "
            f"{found.definition.grid.steps_per_year} times a year, deaths are {self.risk.deaths}, and {investing}."
        )
        if backed:
            notes.append(
                f"VaR and TCE include the assets held by {', '.join(backed)}, which stay invested as they are."
            )
        return notes


def _tails(found: Gathered, dates: Sequence[int], fits: Mapping[str, Fit]) -> Iterator[Tail]:
    """The one-year loss, and the highest terminal VaR of every other horizon."""
    tally, year, level = found.tally, found.definition.grid.steps_per_year, found.levels[-1]
    least = _LEAST_SIZE * sum(abs(found.today(book)[0]) for book in found.books)
    if found.has_one_year:
        loss, outside = found.loss(), {name: tally[name, "outside"][-1] for name in fits}
        weight = np.full(len(loss), found.definition.economy.curve.discount(1.0))
        size = max(abs(value_at_risk(loss, SOLVENCY_LEVEL).value), least)
        yield Tail("the one-year loss", ONE_YEAR, year, SOLVENCY_LEVEL, loss, weight, size, outside)
    for row, (horizon, date) in enumerate(zip(found.horizons, dates, strict=True)):
        if date != year:
            need, outside = tally[TOTAL, 0, "terminal"][row], {name: tally[name, "outside"][row] for name in fits}
            size = max(value_at_risk(need, level).value - float(np.median(need)), least)
            labels = {"horizon": horizon_label(horizon), "level": level}
            yield Tail(f"the {horizon:g}-year VaR", labels, date, level, need, 1 / tally["growth"][row], size, outside)
