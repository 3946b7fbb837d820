"""The initial assets needed to meet the liabilities with a given probability (Dahl 2005, chapter 8)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from esg.definition import SetDefinition
from esg.numerics import Array
from esg.numerics.sums import running_sum
from esg.paths import Paths
from storage.faults import Fault, Faults, ThieleError
from storage.settings import Number, Settings
from valuation.assets import Market
from valuation.book import Book, Deaths, Projector, Request
from valuation.holdings.settings import AssetSettings
from valuation.outcome import TOTAL, Figure, Label, Outcome, exhibit, fan, fan_sample
from valuation.runner import BlockWork, Keep, Runner, Tally
from valuation.tail import TailEstimate, tail_expectation, value_at_risk

SOLVENCY_LEVEL = 0.995
_FEW_TAIL_PATHS = 50


class RiskSettings(Settings):
    levels: tuple[Annotated[Number, Field(gt=0, lt=1)], ...] = Field(default=(SOLVENCY_LEVEL,), min_length=1)
    """Probabilities of meeting the liabilities."""
    horizons: tuple[Annotated[Number, Field(gt=0)], ...] = Field(default=(1.0,), min_length=1)
    """In years; each must be a date of the real-world set."""
    deaths: Deaths = "expected"
    """`random` gives each life its own death time on each path, for small portfolios."""


@dataclass(frozen=True)
class RiskStudy:
    books: Sequence[Book]
    market: Market
    assets: AssetSettings
    risk: RiskSettings

    def _request(self, definition: SetDefinition) -> Request:
        grid = definition.grid
        last = min(max(round(max(self.risk.horizons) * grid.steps_per_year), grid.steps_per_year), grid.steps)
        return Request(replace(definition, grid=grid.until(last)), deaths=self.risk.deaths)

    def check(self, definition: SetDefinition) -> None:
        """Raise every reason why the study cannot run on this real-world set."""
        faults = Faults()
        grid = definition.grid
        reach = min(grid.years, self.market.horizon)
        for horizon in self.risk.horizons:
            if grid.steps_in(horizon) in (None, 0) or horizon > reach + 1e-9:
                cure = f"The real-world set has {grid.steps_per_year} steps a year, and risk reaches {reach:g} years."
                faults.add(Fault("this is not a date of the set", cure, key="risk.horizons", value=f"{horizon:g}"))
        request = self._request(definition)
        with faults.collecting("assets.mix"):
            self.market.check_mix(self.assets.mix, request.definition)
        for book in self.books:
            with faults.collecting(f"books.{book.name}"):
                book.check(request)
            if not book.has_closed_form:
                faults.add(Fault(f"{book.name} has no closed-form reserve at future dates", key="risk"))
        faults.raise_any()

    def run(self, runner: Runner) -> Outcome:
        request = self._request(runner.definition("real_world"))
        grid, count = request.definition.grid, request.definition.paths
        horizons = sorted(set(self.risk.horizons))
        dates = [round(horizon * grid.steps_per_year) for horizon in horizons]
        keep = Keep(
            f"{TOTAL}/risk_along_paths",
            "result",
            ("reserve", "assets_needed"),
            "Real-world reserve, and the initial assets needed to be solvent at each date",
            last_date=grid.steps,
        )
        tally = runner.tally("Tail risk", partial(_prepare, self, request, dates, keep), "real_world", [keep])

        outcome = Outcome()
        for row, horizon in enumerate(horizons):
            for level in sorted(set(self.risk.levels)):
                for kind in ("terminal", "barrier"):
                    for name, estimator in (("var", value_at_risk), ("tce", tail_expectation)):
                        estimate = estimator(tally[kind][row], level)
                        outcome.figures.append(_figure(f"{kind}_{name}", estimate, horizon, level))
        outcome.arrays[f"{TOTAL}/assets_needed"] = exhibit(
            "Initial assets needed on each path",
            "risk",
            "none",
            {"horizon": horizons, "path": np.arange(count)},
            tally["terminal"],
            barrier=tally["barrier"],
        )
        times = grid.times[grid.year_ends]
        if len(times) > 2:
            title = "Initial assets needed to be solvent at each date, real-world"
            outcome.arrays[f"{TOTAL}/assets_needed_fan"] = fan(title, "risk", times, tally["fan"])
        levels = set(self.risk.levels)
        if "one year" in tally:
            outcome.extend(self._own_funds_loss(request.definition, float(tally["today"][0]), *tally["one year"]))
            levels.add(SOLVENCY_LEVEL)
        outcome.notes += _tail_notes(levels, count)
        outcome.notes.append(
            "VaR and TCE are amounts of initial assets, reserve included. The barrier is watched "
            f"{grid.steps_per_year} times a year, deaths are {self.risk.deaths}, and rebalancing is "
            f"{self.assets.rebalancing}."
        )
        return outcome

    def _own_funds_loss(self, definition: SetDefinition, reserve: float, need: Array, growth: Array) -> Outcome:
        outcome = Outcome()
        assets = max(reserve, 0.0) if self.assets.value is None else self.assets.value
        if self.assets.value is None:
            outcome.notes.append(f"assets.value is not given, so the one-year loss is for assets of {assets:,.2f}.")
        loss = assets - reserve - definition.economy.curve.discount(1.0) * growth * (assets - need)
        outcome.figures.append(_figure("own_funds_loss", value_at_risk(loss, SOLVENCY_LEVEL), 1, SOLVENCY_LEVEL))
        paths = {"path": np.arange(len(loss))}
        array = exhibit("One-year loss in own funds, real-world", "risk", "histogram", paths, loss)
        outcome.arrays[f"{TOTAL}/own_funds_loss"] = array.assign_attrs(marked=outcome.figures[-1].value)
        return outcome


def _figure(name: str, estimate: TailEstimate, horizon: float, level: float) -> Figure:
    labels: dict[str, Label] = {"horizon": int(horizon) if horizon == int(horizon) else horizon, "level": level}
    return Figure(TOTAL, name, estimate.value, estimate.standard_error, labels, low=estimate.low, high=estimate.high)


def _tail_notes(levels: set[float], paths: int) -> list[str]:
    notes = []
    for level in sorted(levels):
        if paths * (1 - level) < _FEW_TAIL_PATHS - 1e-9:
            unbounded = " VaR has no upper confidence bound." if level**paths > 0.025 else ""
            notes.append(
                f"Only {paths * (1 - level):.3g} real-world paths lie beyond the {level:.2%} level, so its TCE "
                f"interval is too narrow.{unbounded} Use {_FEW_TAIL_PATHS / (1 - level):,.0f} paths or more."
            )
    return notes


def _prepare(study: RiskStudy, request: Request, dates: list[int], keep: Keep) -> BlockWork:
    projectors = [book.projector(request) for book in study.books]
    return partial(_risk_block, projectors, study.market, study.assets, dates, keep)


def _risk_block(
    projectors: Sequence[Projector], market: Market, assets: AssetSettings, dates: list[int], keep: Keep, whole: Paths
) -> Tally:
    paths = whole.until(keep.last_date or whole.grid.steps)
    growth = market.mix_growth(assets.mix, paths, assets.rebalancing)
    if not (growth > 0).all():
        raise ThieleError("The asset mix loses more than all its value on some paths. Borrow less in assets.mix.")
    deflator = 1 / growth
    paid, reserve = np.zeros(growth[1:].shape), np.zeros(growth.shape)
    for projector in projectors:
        projection = projector(paths)
        assert projection.reserve is not None
        paid += projection.deflated(deflator)
        reserve += projection.reserve
    need = running_sum(paid) + reserve * deflator
    tally: Tally = {
        keep: {"reserve": reserve, "assets_needed": need},
        "today": need[0, :1].copy(),
        "terminal": need[dates],
        "barrier": np.maximum.accumulate(need, axis=0)[dates],
        "fan": fan_sample(paths, need),
    }
    year = paths.grid.steps_per_year
    if year <= paths.grid.steps:
        tally["one year"] = np.array([need[year], growth[year]])
    return tally
