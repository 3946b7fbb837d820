"""What a calculation gives: figures, a few labelled arrays, gates and notes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from esg.numerics import Array
from esg.paths import Paths
from esg.sampling import Estimate
from storage.display import Displayed
from storage.faults import ThieleError

TOTAL = "total"
MONEY = "money"
Label = str | int | float
Section = Literal["books", "capital", "hedges", "risk", "scenarios"]
Chart = Literal["lines", "bars", "fan", "histogram", "heatmap", "table", "csv", "none"]

_FAN_LEVELS = (0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995)
_FAN_PATHS = 2048


@dataclass(frozen=True, slots=True)
class Figure(Displayed):
    """A labelled number with its standard error, which is 0 if the number is exact.

    `low` and `high` bound a 95% confidence interval, where one is known.
    """

    book: str
    figure: str
    value: float
    standard_error: float = 0.0
    labels: Mapping[str, Label] = field(default_factory=dict)
    unit: str = MONEY
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        if not (math.isfinite(self.value) and math.isfinite(self.standard_error)):
            raise ThieleError(f"The {self.figure} of {self.book} is not a finite number. Check the inputs' sizes.")

    def to_dict(self) -> dict[str, Any]:
        """The figure as it stands in results.json."""
        bounds = {name: bound for name, bound in (("low", self.low), ("high", self.high)) if bound is not None}
        numbers = {"value": self.value, "standard_error": self.standard_error, **bounds, "unit": self.unit}
        return {"book": self.book, "figure": self.figure, **self.labels, **numbers}


def figure_of(book: str, figure: str, estimate: Estimate | float, unit: str = MONEY, **labels: Label) -> Figure:
    if not isinstance(estimate, Estimate):
        estimate = Estimate(estimate)
    return Figure(book, figure, float(estimate.value), float(estimate.standard_error), labels, unit)


def figure_from_dict(row: Mapping[str, Any]) -> Figure:
    fields = ("book", "figure", "value", "standard_error", "unit", "low", "high")
    labels = {name: label for name, label in row.items() if name not in fields}
    return Figure(labels=labels, **{name: row[name] for name in fields if name in row})


@dataclass(frozen=True, slots=True)
class Gate(Displayed):
    """A check that must pass before a close is published."""

    name: str
    passed: bool
    detail: str


@dataclass(slots=True)
class Outcome:
    figures: list[Figure] = field(default_factory=list)
    arrays: dict[str, xr.Dataset] = field(default_factory=dict)
    """By a name such as `pensions/cash_flows`. Make them with `exhibit`, and the report draws them."""
    gates: list[Gate] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What a reader of the figures has to know: a limit that was met, or an assumption that was made."""

    def extend(self, other: Outcome) -> None:
        self.figures += other.figures
        self.arrays |= other.arrays
        self.gates += other.gates
        self.notes += [note for note in other.notes if note not in self.notes]

    def find(self, book: str, figure: str, **labels: Label) -> Figure | None:
        """The figure with exactly these labels."""
        wanted = (book, figure, labels)
        return next((found for found in self.figures if (found.book, found.figure, found.labels) == wanted), None)


def exhibit(
    title: str,
    section: Section,
    chart: Chart,
    coordinates: Mapping[str, ArrayLike],
    value: ArrayLike,
    unit: str = MONEY,
    **others: ArrayLike,
) -> xr.Dataset:
    """A result array with the variable `value`, and `others` of the same shape.

    A chart runs along the first dimension, with a series for each label of the second. A `csv` is
    too long for the report and is saved beside it.
    """
    dimensions = tuple(coordinates)
    variables = {name: (dimensions, np.asarray(values)) for name, values in {"value": value, **others}.items()}
    attributes = {"title": title, "section": section, "chart": chart, "unit": unit, "dimensions": list(dimensions)}
    return xr.Dataset(variables, {name: np.asarray(labels) for name, labels in coordinates.items()}, attributes)


def fan_sample(paths: Paths, values: Array) -> Array:
    """This block's part of a fan chart: the year ends of a set's first paths, so that memory stays bounded."""
    wanted = max(_FAN_PATHS - paths.paths.start, 0)
    return np.broadcast_to(values, (paths.grid.steps + 1, paths.count))[:, :wanted][paths.grid.year_ends]


def fan(title: str, section: Section, times: Array, sample: Array, unit: str = MONEY) -> xr.Dataset:
    quantiles = np.quantile(sample, _FAN_LEVELS, axis=1).T
    title = f"{title} (quantiles of {sample.shape[1]:,} paths)"
    return exhibit(title, section, "fan", {"time": times, "probability": _FAN_LEVELS}, quantiles, unit)
