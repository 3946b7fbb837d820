"""How the numbers of a table are scaled and rounded."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from pipeline.formatting import COVERS
from valuation.outcome import MONEY, Figure

CURRENCY_UNITS = "currency units"
VARIANCE = f"{MONEY} squared"
PERCENT = {"per year": "% a year", "a year": "% a year", "share": "%"}
"""The units that are shown as percentages, and what they are then called."""

_SIZES = {1.0: "units", 1e3: "thousands", 1e6: "millions", 1e9: "billions"}
_NOISE = 1e-9
_ZERO = "–"


@dataclass(frozen=True, slots=True)
class Format:
    """Numbers are divided by `size` and rounded to `decimals`."""

    unit: str
    size: float = 1.0
    decimals: int = 0
    keeps_small: bool = False
    """Whether a number that would round to 0 is written with an exponent instead."""

    def rounded(self, value: float) -> float:
        return round(value / self.size, self.decimals)

    def number(self, value: float) -> str:
        if not value:
            return _ZERO
        scaled = value / self.size
        exponent = abs(scaled) >= 1e12 or (self.keeps_small and not self.rounded(value))
        return (f"{scaled:.2e}" if exponent else f"{scaled:z,.{self.decimals}f}").replace("-", "−")

    def error(self, error: float) -> str:
        """An error never reads as 0, which would say that the figure is exact."""
        if not error:
            return ""
        if self.rounded(error):
            return f"± {self.number(error)}"
        least = 10.0 ** -(self.decimals + 1)
        below = "<" if error / self.size < least / 2 else ""
        return f"± {below}{max(error / self.size, least):.{self.decimals + 1}f}"

    def interval(self, figure: Figure) -> str:
        low, high = (None if bound is None else self.number(bound) for bound in (figure.low, figure.high))
        return f"{low} to {high}" if low and high else f"from {low}" if low else f"up to {high}" if high else ""


@dataclass(frozen=True, slots=True)
class Money:
    """The scale that all tables of a report share, set by its largest amount."""

    largest: float
    currency: str = ""

    @classmethod
    def of(cls, figures: Iterable[Figure], currency: str = "") -> Money:
        return cls(max((abs(figure.value) for figure in figures if figure.unit == MONEY), default=0.0), currency)

    @property
    def format(self) -> Format:
        size = 1e6 if self.largest >= 1e10 else 1e3 if self.largest >= 1e7 else 1.0
        decimals = 0 if self.largest >= 1e4 else 2 if self.largest >= 100 or not self.largest else 4
        return Format(self._name(size), size, decimals + 2 * (0 < self.largest < 0.1))

    def for_table(self, figures: Sequence[Figure]) -> Money:
        """A finer scale for a table whose amounts would have a single digit."""
        own, shared = Money.of(figures, self.currency), self.format
        hidden = _NOISE * self.largest < own.largest < 10 * shared.size / 10**shared.decimals
        return own if hidden or not self.largest else self

    def format_of(self, figures: Sequence[Figure]) -> Format:
        """For figures of one kind that stand in one column."""
        kind, largest = kind_of(figures[0]), max(abs(figure.value) for figure in figures)
        if kind == MONEY:
            return self.format
        if kind.startswith(f"{MONEY} per "):
            return replace(self.format, unit=kind.replace(MONEY, self.format.unit))
        if kind == "cover":
            return Format("%", 0.01, 1)
        if kind == VARIANCE:
            size = next((size for size in _SIZES if largest < 1e7 * size**2), 1e9)
            return Format(f"({self._name(size)})²", size**2, max(_decimals(largest / size**2, 5), 0))
        size = 0.01 if kind in PERCENT else 1.0
        return Format(PERCENT.get(kind, kind), size, _shared_decimals(figures, size), keeps_small=True)

    def _name(self, size: float) -> str:
        if size == 1:
            return self.currency or CURRENCY_UNITS
        return f"{self.currency} {_SIZES[size]}".lstrip()


def kind_of(figure: Figure) -> str:
    """Figures of one kind can share a format."""
    return "cover" if figure.figure in COVERS else figure.unit


def _decimals(value: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(abs(value))) if value else 0


def _shared_decimals(figures: Sequence[Figure], size: float) -> int:
    """Four digits of the largest, more for smaller ones, and none that is all noise or a trailing 0."""
    values = [abs(figure.value) / size for figure in figures if figure.value] or [0.0]
    most = _decimals(max(values), 4)
    decimals = min(max(most, _decimals(min(values), 2)), most + 3)
    errors = [figure.standard_error / size for figure in figures if figure.standard_error]
    if len(errors) >= len(values):
        decimals = min(decimals, _decimals(min(errors), 2))
    decimals = max(min(decimals, 8), 0)
    while decimals and not errors and all(math.isclose(value, round(value, decimals - 1)) for value in values):
        decimals -= 1
    return decimals
