"""A statement as a waterfall: each step starts where the last one ended, and a total starts at 0."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pipeline.report.amounts import Format
from pipeline.report.plot import CHARACTER, WIDTH, Axis, clipped, document, element, text

_ROW = 22.0
_RISE, _FALL, _TOTAL = "#7fa6c9", "#fff", "#1f3f5f"


@dataclass(frozen=True, slots=True)
class Step:
    label: str
    value: float
    total: bool = False


def waterfall(steps: Sequence[Step], money: Format, label: str) -> str:
    """Totals are dark, rises are filled and falls are hollow, so the chart reads in grey."""
    spans, level = [], 0.0
    for step in steps:
        start = 0.0 if step.total else level
        level = start + step.value / money.size
        spans.append((start, level))
    labels = [clipped(step.label, 32) for step in steps]
    numbers = [("" if step.total or step.value <= 0 else "+") + money.number(step.value) for step in steps]
    left = 24 + CHARACTER * max(map(len, labels))
    right = WIDTH - 14 - 6.5 * max(map(len, numbers))
    axis, bottom = Axis.over(label, 0.0, spans, most_ticks=4), 4 + _ROW * len(steps)

    def across(value: float) -> float:
        return left + (right - left) * float(axis.share(value))

    parts = []
    for value in axis.ticks:
        parts.append(element("path", d=f"M{across(value):.1f} 4V{bottom + 4:g}", stroke="#ddd" if value else "#222"))
        parts.append(text(f"{value:z,.10g}".replace("-", "−"), across(value), bottom + 16, font_size=11))
    for number, (step, (start, end)) in enumerate(zip(steps, spans, strict=True)):
        top, (low, high) = 4 + _ROW * number, sorted((across(start), across(end)))
        fill = _TOTAL if step.total else _RISE if step.value > 0 else _FALL
        if number + 1 < len(steps):
            parts.append(element("path", d=f"M{across(end):.1f} {top + _ROW / 2:g}v{_ROW:g}", stroke="#888"))
        box = {"x": low, "y": top + 0.15 * _ROW, "width": max(high - low, 0.5), "height": 0.7 * _ROW}
        parts.append(element("rect", "", **box, fill=fill, stroke=_TOTAL))
        font = {"font_size": 11, "font_weight": "bold" if step.total else "normal"}
        parts.append(text(labels[number], left - 6, top + _ROW / 2 + 4, "end", **font))
        parts.append(text(numbers[number], WIDTH - 2.0, top + _ROW / 2 + 4, "end", **font))
    parts.append(element("path", d=f"M{left:.1f} {bottom:g}H{right:.1f}", stroke="#222"))
    parts.append(text(f"{label}, {money.unit}", (left + right) / 2, bottom + 32))
    return document(parts, bottom + 38)
