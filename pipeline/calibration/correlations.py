"""`calibrate` in `[scenarios.correlations]`: histories give the pairs that are not stated."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations, product

import numpy as np
from pydantic import Field

from esg.calibration.index_history import LEAST_OBSERVATIONS, fit_correlations
from esg.definition import SetDefinition
from esg.economy import Economy
from esg.grid import Grid
from esg.simulation import simulate
from pipeline.calibration.histories import LEVEL, RATE, Frequency, History, Series, Years, read_series
from pipeline.calibration.steps import Context, Step, Work
from storage.faults import Fault, Faults, refuse, suggestion
from storage.settings import Settings


class ShockHistory(History):
    tenor: Years | None = None
    """Of a yield that stands for a whole rates model; 10 years unless given."""


class CorrelationFitSettings(Settings):
    history: dict[str, ShockHistory] = Field(min_length=2)
    """By shock: a column `level`, whose log changes count, or `rate`, whose changes do."""
    observations_per_year: Frequency = 12
    """How many dates a year are sampled, in equal steps back from the last."""


class CorrelationStep(Step):
    order = 1

    def __init__(self, key: str, raw: object, economy: Economy | None, context: Context) -> None:
        """`economy` is None if it has faults."""
        self.key, self.context, faults = key, context, Faults()
        self.settings = settings = CorrelationFitSettings.parse(raw)
        series: dict[str, Series] = {}
        for name, source in settings.history.items():
            with faults.collecting(f"history.{name}"):
                series[name] = read_series(f"{key}.calibrate.history.{name}", source, [LEVEL, RATE], context)
                if economy:
                    self._check(name, series[name], economy)
        faults.raise_any()
        frequency, earliest = settings.observations_per_year, min(series.values(), key=lambda each: each.days[0])
        # Steps are counted from a day of the sparsest series, on which the denser ones have a value too.
        sparsest = max(series.values(), key=lambda each: np.ptp(each.days) / len(each.days))
        dates = earliest.dates(frequency, int(sparsest.days[-1]))
        values = {name: each.at(next(iter(each.columns)), dates, frequency) for name, each in series.items()}
        for first, second in combinations(values, 2):
            if (shared := max(np.isfinite(values[first] + values[second]).sum() - 1, 0)) < LEAST_OBSERVATIONS:
                problem = f"{first} and {second} share {shared} changes"
                faults.add(Fault(problem, f"Give at least {LEAST_OBSERVATIONS}, on the same days.", key="history"))
        faults.raise_any()
        self.times = dates / 365.25
        self.levels = {name: values[name] for name in values if "level" in series[name].columns}
        self.rates = {name: values[name] for name in values if name not in self.levels}

    def _check(self, name: str, series: Series, economy: Economy) -> None:
        shocks = [shock for owner, model in economy.components.items() for shock in model.shocks(owner)]
        if name not in shocks:
            raise refuse(f"no shock is called {name!r}", suggestion(name, shocks))
        yields = _rates_models(economy)
        if any(name.startswith(f"{model}_") for model in yields):
            raise refuse("a history stands for a whole rates model", "Give one yield, under the model's first shock.")
        if name in yields and "rate" not in series.columns:
            raise refuse("the history of a rates model is a yield", "Give a column rate.")
        if name not in yields and self.settings.history[name].tenor:
            raise refuse("only the yield of a rates model has a tenor", "Remove it.", key="tenor")

    def fit(self, work: Work) -> None:
        economy = work.economy
        fit = fit_correlations(self.times, self.levels, self.rates)
        found = work.estimated("correlations", fit, list(fit.parameters))
        shares = {name: self._shares(work, name) for name in self.settings.history}
        stated = {frozenset((first, second)) for first, row in economy.correlations.items() for second in row}
        stated |= {frozenset(pair) for name, each in economy.components.items() for pair in each.own_correlations(name)}
        pairs = {first: dict(row) for first, row in economy.correlations.items()}
        for pair, estimate in found.items():
            first, second = pair.split(".")
            shocks = list(product(shares[first], shares[second]))
            if stated.isdisjoint(map(frozenset, shocks)):
                work.figure("correlation", estimate, pair=pair)
                for a, b in shocks:
                    pairs.setdefault(a, {})[b] = round(estimate.value * shares[first][a] * shares[second][b], 7)
            else:
                work.warn("correlations", [f"{pair} is held as stated; its history gives {estimate.value:.2f}."])
        work.economy = replace(economy, correlations=pairs)
        _ = work.economy.correlation

    def _shares(self, work: Work, name: str) -> Mapping[str, float]:
        """The correlation of a series with each shock that moves it. A yield has several, of either sign."""
        models = _rates_models(work.economy)
        if name not in models:
            return {name: 1.0}
        local, steps = work.local(models[name]), self.context.steps_per_year
        tenor, alone = self.settings.history[name].tenor or 10.0, Economy(local.curve, local.rates)
        paths = simulate(SetDefinition(self.context.valuation_date, alone, Grid(steps, steps), 2, 0), range(2))
        rises = {shock: -float(np.ravel(loading)[0]) for shock, loading in paths.bond_loadings(tenor).items()}
        if not (size := float(np.linalg.norm(list(rises.values())))):
            raise refuse("these rates do not move, so they have no correlation", key=f"calibrate.history.{name}")
        return {name.removesuffix("rates") + shock: rise / size for shock, rise in rises.items()}


def _rates_models(economy: Economy) -> dict[str, str | None]:
    """The currency of each rates model, by its first shock."""
    return {"rates": None, **{f"{currency}_rates": currency for currency in economy.currencies}}
