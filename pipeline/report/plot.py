"""A small SVG plot: axes with ticks and labels, a legend, and shapes placed by their values."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from esg.numerics import Array

WIDTH, HEIGHT = 450, 260
CHARACTER = 5.6  # the width of one, at the size of a legend
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def short(value: float) -> str:
    for least, size, suffix in ((1e9, 1e9, " bn"), (1e6, 1e6, " m"), (1e4, 1e3, " k")):
        if abs(value) >= least:
            return f"{value / size:.6g}{suffix}"
    return f"{round(value, 12):z.6g}"


def element(tag: str, content: str = "", **attributes: Any) -> str:
    """`content` is markup. Underscores in the attributes' names stand for hyphens."""
    listed = "".join(
        f' {name.replace("_", "-")}="{round(float(value), 1):g}"'
        if isinstance(value, float)
        else f' {name.replace("_", "-")}="{value}"'
        for name, value in attributes.items()
    )
    return f"<{tag}{listed}>{content}</{tag}>" if content else f"<{tag}{listed}/>"


def text(words: object, x: float, y: float, anchor: str = "middle", **attributes: Any) -> str:
    return element("text", escape(_NOT_XML.sub(" ", str(words))), x=x, y=y, text_anchor=anchor, **attributes)


def document(parts: Sequence[str], height: float = HEIGHT) -> str:
    style = {"font_family": "Helvetica,Arial,sans-serif", "font_size": 12, "fill": "#222"}
    size = {"width": WIDTH, "height": round(height), "viewBox": f"0 0 {WIDTH} {round(height)}"}
    paper = element("rect", width="100%", height="100%", fill="#fff")
    return element("svg", paper + "".join(parts), xmlns="http://www.w3.org/2000/svg", **size, **style)


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    ticks: dict[float, str]
    logarithmic: bool = False

    @classmethod
    def over(
        cls, label: str, *values: ArrayLike, margin: float = 0.04, logarithmic: bool = False, most_ticks: int = 7
    ) -> Axis:
        known = np.concatenate([np.ravel(np.asarray(each, np.float64)) for each in values])
        known = known[np.isfinite(known)]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
        if logarithmic:
            powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
            multiples = (1, 2, 5) if len(powers) < 6 else (1,)
            marks = [m * 10.0**power for power in powers[:: 1 + len(powers) // 10] for m in multiples]
            ticks = {mark: short(mark) for mark in marks if low <= mark <= high}
            return cls(f"{label} (log scale)", low / 1.1, high * 1.1, ticks, True)
        if high - low <= 1e-9 * max(abs(low), abs(high)):
            low, high = low - (abs(low) / 20 or 1.0), high + (abs(high) / 20 or 1.0)
        low, high = low - margin * (high - low) * (low != 0), high + margin * (high - low)
        power = 10.0 ** math.floor(math.log10((high - low) / most_ticks))
        step = next(power * times for times in (1, 2, 5, 10, 20) if (high - low) / (power * times) <= most_ticks)
        marks = [number * step for number in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]
        labels = [short(mark) for mark in marks]
        if len(set(labels)) < len(labels):
            labels = [f"{mark:z.11g}" for mark in marks]
        return cls(label, low, high, dict(zip(marks, labels, strict=True)))

    @classmethod
    def of_names(cls, label: str, names: Sequence[str]) -> Axis:
        return cls(label, -0.6, len(names) - 0.4, {float(place): name for place, name in enumerate(names)})

    def share(self, values: ArrayLike) -> Array:
        ends, given = np.array([self.low, self.high]), np.asarray(values, np.float64)
        if self.logarithmic:
            ends, given = np.log(ends), np.log(given)
        return np.asarray((given - ends[0]) / (ends[1] - ends[0]))


@dataclass
class Plot:
    """The legend stands above the axes, where it hides nothing."""

    x: Axis
    y: Axis
    shapes: list[str] = field(default_factory=list)
    keys: list[tuple[str, dict[str, Any]]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.left = 26 + 6.5 * max(map(len, self.y.ticks.values()), default=1)
        longest = min(max(map(len, self.x.ticks.values()), default=1), 28)
        self.slanted = 6.5 * (longest + 1) * len(self.x.ticks) > WIDTH - self.left
        self.left = max(self.left, 4.0 * longest * self.slanted)
        self.right, self.top, self.bottom = WIDTH - 18.0, 8.0, HEIGHT - 60.0
        self.below = 40 + 4.0 * longest * self.slanted

    def _across(self, values: ArrayLike) -> Array:
        return self.left + (self.right - self.left) * self.x.share(values)

    def _up(self, values: ArrayLike) -> Array:
        return self.bottom - (self.bottom - self.top) * self.y.share(values)

    def _path(self, x: ArrayLike, y: ArrayLike) -> str:
        """In tenths of a pixel, each point from the one before. A gap lifts the pen."""
        points = np.round(10 * np.column_stack([self._across(x), self._up(y)]))
        known = np.isfinite(points).all(axis=1)
        runs = np.split(points[known].astype(np.int64), np.flatnonzero(np.diff(np.flatnonzero(known)) > 1) + 1)
        moves = []
        for run in filter(len, runs):
            steps = [f"{a} {b}" for a, b in np.diff(run, axis=0).tolist() if a or b]
            moves.append(f"M{run[0, 0]} {run[0, 1]}l{' '.join(steps) or '0 0'}".replace(" -", "-"))
        return "".join(moves)

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, dashes: str = "", label: str = "", width: int = 16) -> None:
        style: dict[str, Any] = {"fill": "none", "stroke": colour, "stroke_width": width}
        style["stroke_dasharray"] = dashes or "none"
        self.shapes.append(element("path", d=self._path(x, y), stroke_linejoin="round", **style))
        if label:
            self.keys.append((label, {"d": "M0-35h220", **style}))

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str, fill: str, label: str) -> None:
        style: dict[str, Any] = {"fill": fill, "stroke": colour, "stroke_width": 12}
        for across, up in zip(self._across(x).tolist(), self._up(y).tolist(), strict=True):
            if math.isfinite(up):
                self.shapes.append(element("circle", cx=10 * across, cy=10 * up, r=30, **style))
        if label:
            self.keys.append((label, {"d": "M130-35a30 30 0 1 0 60 0a30 30 0 1 0-60 0", **style}))

    def area(self, x: Array, low: Array, high: Array, fill: str, label: str = "") -> None:
        known = np.isfinite(low + high)
        x, low, high = x[known], low[known], high[known]
        self.shapes.append(element("path", d=self._path(np.append(x, x[::-1]), np.append(high, low[::-1])), fill=fill))
        if label:
            self.keys.append((label, {"d": "M0-85h220v100h-220z", "fill": fill}))

    def columns(self, starts: Array, ends: Array, low: Array, high: Array, fill: str, label: str = "") -> None:
        x = np.column_stack([starts, starts, ends, ends]).ravel()
        base = np.repeat(low, 4)
        self.area(x, base, np.column_stack([low, high, high, low]).ravel(), fill, label)

    def svg(self, definitions: str = "") -> str:
        legend, across, down = [], self.left, 13.0
        for label, style in self.keys:
            if across > self.left and across + 26 + CHARACTER * len(label) > WIDTH:
                across, down = self.left, down + 15
            legend.append(element("path", transform=f"translate({across:.1f} {down:g})scale(.1)", **style))
            legend.append(text(label, across + 26, down, "start", font_size=11))
            across += 38 + CHARACTER * len(label)
        offset, parts = (down + 4 if self.keys else 0.0), []
        for value, label in self.y.ticks.items():
            up = float(self._up(value))
            parts.append(element("path", d=f"M{self.left - 3:.1f} {up:.1f}H{self.right:g}", stroke="#e8e8e8"))
            parts.append(text(label, self.left - 5, up + 4, "end"))
        parts.append(element("g", "".join(self.shapes), transform="scale(.1)"))
        frame = f"M{self.left:.1f} {self.top:g}V{self.bottom:g}H{self.right:g}"
        for value, label in list(self.x.ticks.items())[:: 1 + len(self.x.ticks) // 36]:
            place, under = float(self._across(value)), self.bottom + 16
            frame += f"M{place:.1f} {self.bottom:g}v4"
            turned = {"transform": f"rotate(-40 {place:.1f} {under - 4:g})", "font_size": 11} if self.slanted else {}
            parts.append(text(clipped(label, 28), place, under, "end" if self.slanted else "middle", **turned))
        parts.append(element("path", d=frame, fill="none", stroke="#222"))
        parts.append(text(self.x.label, (self.left + self.right) / 2, self.bottom + self.below - 6))
        parts.append(text(self.y.label, -(self.top + self.bottom) / 2, 12, transform="rotate(-90)"))
        body = element("g", "".join(parts), transform=f"translate(0 {offset:g})")
        return document([definitions, *legend, body], offset + self.bottom + self.below)


def clipped(label: str, length: int) -> str:
    return label if len(label) <= length else f"{label[: length - 1]}…"
