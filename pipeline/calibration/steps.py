"""What the calibrations of all families share: where they read from, and the work that they add to."""

from __future__ import annotations

import datetime
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from esg.calibration.index_history import HistoryFit
from esg.components import IndexModel, RatesModel
from esg.economy import Economy
from esg.numerics import Array
from esg.sampling import Estimate
from esg.validation.market import MarketQuotes
from pipeline.inputs.files import Files
from valuation.outcome import Chart, Label, Outcome, exhibit, figure_of

_LONGEST_TABLE = 60


@dataclass(frozen=True)
class Context:
    files: Files
    valuation_date: datetime.date
    steps_per_year: int


@dataclass
class Work:
    """A calibration in progress. `currency` is None for the home economy."""

    economy: Economy
    outcome: Outcome = field(default_factory=Outcome)
    quotes: MarketQuotes = field(default_factory=MarketQuotes)

    def local(self, currency: str | None) -> Economy:
        return self.economy if currency is None else self.economy.currencies[currency].economy(currency, self.economy)

    def set_rates(self, currency: str | None, rates: RatesModel) -> None:
        self._update(currency, rates=rates, curve=rates.own_curve() or self.local(currency).curve)

    def set_index(self, currency: str | None, name: str, model: IndexModel) -> None:
        indices = {**self.local(currency).indices, name: model}
        self._update(currency, indices=indices if currency is None else tuple(indices.items()))

    def _update(self, currency: str | None, **parts: Any) -> None:
        if currency is not None:
            currencies = self.economy.currencies
            parts = {"currencies": {**currencies, currency: currencies[currency].model_copy(update=parts)}}
        self.economy = replace(self.economy, **parts)

    def figure(self, figure: str, value: Estimate | float, unit: str = "decimal", **labels: Label) -> None:
        self.outcome.figures.append(figure_of("scenarios", figure, value, unit, **labels))

    def warn(self, model: str, warnings: Iterable[str]) -> None:
        self.outcome.notes += [f"Calibration of {model}: {warning}" for warning in warnings]

    def show(
        self,
        name: str,
        title: str,
        chart: Chart,
        coordinates: Mapping[str, ArrayLike],
        value: ArrayLike,
        unit: str,
        /,
        **others: ArrayLike,
    ) -> None:
        chart = "csv" if chart == "table" and len(np.asarray(value)) > _LONGEST_TABLE else chart
        array = exhibit(title, "scenarios", chart, coordinates, value, unit, **others)
        self.outcome.arrays[f"scenarios/calibration/{name}"] = array

    def errors(self, model: str, errors: Array, weights: Array, unit: str) -> None:
        """The two figures that a gate may limit. Quotes without weight do not count."""
        self.figure("calibration_error", float(np.sqrt(np.average(errors**2, weights=weights))), unit, model=model)
        self.figure("largest_calibration_error", float(np.abs(errors[weights > 0]).max()), unit, model=model)

    def estimated(self, model: str, fit: HistoryFit, names: Sequence[str]) -> dict[str, Estimate]:
        """The estimates that are used, rounded so that noise in the last bits leaves a set's id alone."""
        self.warn(model, fit.warnings)
        self.figure("calibration_observations", fit.observations, "count", model=model)
        found = {name: fit.parameters[name] for name in names}
        return {name: Estimate(float(f"{each.value:.7g}"), each.standard_error) for name, each in found.items()}


class Step(ABC):
    """One `calibrate` table, read and checked. Building one raises its faults; nothing is fitted before `fit`."""

    order: ClassVar[int]
    """Steps run in this order, since an option's price depends on rates and on correlations."""
    key: str
    """Of the model's table in the run file."""

    @abstractmethod
    def fit(self, work: Work) -> None: ...


def values_of(estimates: Mapping[str, Estimate | float]) -> dict[str, float]:
    return {name: each.value if isinstance(each, Estimate) else each for name, each in estimates.items()}


def without_calibrate(raw: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in raw.items() if name != "calibrate"}
