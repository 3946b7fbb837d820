"""Draws a result array as its `chart` attribute asks. Charts must read in grey."""

from __future__ import annotations

import base64
from collections.abc import Callable

import numpy as np
import xarray as xr

from esg.numerics import Array
from pipeline.report.amounts import CURRENCY_UNITS, PERCENT
from pipeline.report.plot import WIDTH, Axis, Plot, clipped, document, element, short, text
from valuation.outcome import MONEY

_INKS = ("#1f4e79", "#a4452c", "#444")
_DASHES = ("", "60 35", "15 30", "80 30 15 30")
_FILLS = ("#1f4e79", "#e3a857", "url(#a)", "#7d7d7d", "#dcdcdc", "url(#b)", "url(#c)", "url(#d)")
_HATCHES = "".join(
    element(
        "pattern",
        element("rect", width=50, height=50, fill=fill) + element("rect", width=12, height=50, fill=ink),
        id=name,
        width=50,
        height=50,
        patternUnits="userSpaceOnUse",
        patternTransform=f"rotate({angle})",
    )
    for name, fill, ink, angle in (
        ("a", "#c5d8ea", "#1f4e79", 45),
        ("b", "#a4452c", "#fff", -45),
        ("c", "#bcd6b0", "#222", 90),
        ("d", "#111", "#fff", 90),
    )
)


def draw(array: xr.Dataset) -> str:
    """The chart as a data URI."""
    return data_uri(svg(array))


def svg(array: xr.Dataset) -> str:
    return CHARTS[array.attrs["chart"]](array.transpose(*array.attrs["dimensions"]))


def data_uri(svg: str) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def _measure(array: xr.Dataset) -> tuple[str, float]:
    """The label of the values' axis, and what they are multiplied by."""
    unit = array.attrs["unit"]
    if unit in PERCENT:
        return PERCENT[unit], 100.0
    return CURRENCY_UNITS if unit == MONEY else unit, 1.0


def _name(label: object) -> str:
    return f"{label:.3g}" if isinstance(label, float) else str(label).replace("_", " ")


def _dimension(name: str) -> str:
    if name == "time":
        return "years from the valuation date"
    return f"{name}, years" if name in ("maturity", "expiry", "tenor") else _name(name)


def _along(array: xr.Dataset) -> tuple[Array, Axis]:
    """The places along the first dimension, and its axis."""
    first = array.attrs["dimensions"][0]
    x, label = array[first].to_numpy(), _dimension(first)
    if x.dtype.kind in "iuf":
        return x.astype(np.float64), Axis.over(label, x, margin=0.01)
    names = np.datetime_as_string(x, "D") if x.dtype.kind == "M" else x
    return np.arange(len(x), dtype=np.float64), Axis.of_names(label, [_name(name) for name in names.tolist()])


def _series(array: xr.Dataset) -> dict[str, Array]:
    values = array["value"].to_numpy().astype(np.float64) * _measure(array)[1]
    if values.ndim == 1:
        return {"": values}
    labels = array[array.attrs["dimensions"][1]].to_numpy()
    return {str(label).replace("_", " "): column for label, column in zip(labels, values.T, strict=True)}


def _lines(array: xr.Dataset) -> str:
    (x, axis), series, band = _along(array), _series(array), []
    unit, factor = _measure(array)
    if "low" in array and array["low"].ndim == 1:
        band = [factor * np.maximum(array["low"].to_numpy(), 0), factor * array["high"].to_numpy()]
    plot = Plot(axis, Axis.over(unit, *series.values(), *band))
    if band:
        plot.area(x, band[0], band[1], "#ddd", "allowed band")
        plot.line(x, factor * (array["low"] + array["high"]).to_numpy() / 2, "#444", _DASHES[2], "target", width=8)
    for number, (label, values) in enumerate(series.items()):
        ink, few = _INKS[number % 3], np.isfinite(values).sum() < 3
        plot.line(x, values, ink, _DASHES[number % 4], "" if few else label)
        if few:
            plot.dots(x, values, ink, (ink, "#fff", "#bbb")[number % 3], label)
    return plot.svg()


def _bars(array: xr.Dataset) -> str:
    (x, axis), unit = _along(array), _measure(array)[0]
    series = {label: np.nan_to_num(values) for label, values in _series(array).items()}
    if by_year := array.attrs["dimensions"][0] == "time":
        ends, year = np.unique(np.ceil(x - 1e-9), return_inverse=True)
        series = {label: np.bincount(year, values).astype(np.float64) for label, values in series.items()}
        paying = np.flatnonzero(np.any([values != 0 for values in series.values()], axis=0)).max(initial=0) + 1
        ends, series = ends[:paying], {label: values[:paying] for label, values in series.items()}
        starts, ends, unit = ends - 0.92, ends - 0.08, f"{unit} a year"
    else:
        half = 0.4 * (np.diff(np.unique(x)).min() if len(np.unique(x)) > 1 else 1.0)
        starts, ends = x - half, x + half
    if array[array.attrs["dimensions"][0]].dtype.kind in "iuf":
        axis = Axis.over(axis.label, np.floor(starts[:1]) if by_year else starts, ends, margin=0.01)
    stacked = np.array(list(series.values())).reshape(len(series), len(starts))
    plot = Plot(axis, Axis.over(unit, 0.0, np.maximum(stacked, 0).sum(axis=0), np.minimum(stacked, 0).sum(axis=0)))
    above, below = np.zeros(len(starts)), np.zeros(len(starts))
    for number, (label, values) in enumerate(series.items()):
        base = np.where(values < 0, below, above)
        plot.columns(starts, ends, base, base + values, _FILLS[number % len(_FILLS)], label)
        above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
    plot.line([axis.low, axis.high], [0.0, 0.0], "#000", width=7)
    if above.any() and below.any() and len(series) > 1:
        plot.line((starts + ends) / 2, above + below, "#000", label="net", width=14)
    return plot.svg(element("defs", _HATCHES) if len(series) > 2 else "")


def _fan(array: xr.Dataset) -> str:
    (x, axis), (unit, factor), levels = _along(array), _measure(array), array["probability"].to_numpy()
    values = factor * array["value"].to_numpy()
    wide = bool(np.isfinite(values).all() and values.min() > 0 and values[-1, -1] > 30 * values[0, -1])
    plot = Plot(axis, Axis.over(unit, values, logarithmic=wide))
    for low in range(len(levels) // 2):
        label = f"{levels[low] * 100:g}% to {levels[-1 - low] * 100:g}%"
        plot.area(x, values[:, low], values[:, -1 - low], ("#dbe6f0", "#a9c3db", "#6f9bc2")[low % 3], label)
    plot.line(x, values[:, len(levels) // 2], "#000", label="median", width=12)
    return plot.svg()


def _histogram(array: xr.Dataset) -> str:
    values = array["value"].to_numpy()
    margin = 1e-6 * max(float(np.abs(values).max()), 1.0)
    counts, edges = np.histogram(values, 60, (values.min() - margin, values.max() + margin))
    marked = [array.attrs["marked"]] if "marked" in array.attrs else []
    plot = Plot(Axis.over(_measure(array)[0], edges, marked, margin=0.01), Axis.over("number of paths", 0.0, counts))
    plot.columns(edges[:-1], edges[1:], np.zeros(len(counts)), counts.astype(np.float64), "#7fa6c9")
    if marked:
        plot.line(2 * marked, [0.0, plot.y.high], "#000", _DASHES[1], f"value at risk, {_three_digits(marked[0])}")
    return plot.svg()


def _three_digits(value: float) -> str:
    return short(float(f"{value:.3g}"))


def _cell(value: float, largest: float) -> str:
    return f"{value:z.2f}" if largest < 2 else f"{value:z.1f}" if largest < 200 else _three_digits(value)


def _heatmap(array: xr.Dataset) -> str:
    """Darker is larger in size. The variable that `beneath` names is written under each value, and `failed` framed."""
    down, across = array.attrs["dimensions"]
    rows, columns = (
        [clipped(_name(label), 22) for label in array[name].to_numpy().tolist()] for name in (down, across)
    )
    values, beneath = array["value"].to_numpy().astype(np.float64), array.attrs.get("beneath")
    second = array[beneath].to_numpy() if beneath else np.full(values.shape, np.nan)
    failed = array["failed"].to_numpy() > 0 if "failed" in array else np.zeros(values.shape, np.bool_)
    largest, largest_second = (float(np.abs(np.nan_to_num(each)).max(initial=0.0)) for each in (values, second))
    left, longest = 24 + 6.0 * max(map(len, rows), default=1), max(map(len, columns), default=1)
    width = (WIDTH - 4 - left) / max(len(columns), 1)
    size = min(12.0, width / 3.2)
    height = max(size * (2.3 if beneath else 1.4), min(230 / max(len(rows), 1), 44))
    bottom, slanted, parts = 4 + height * len(rows), 6.0 * longest > width, []
    for (row, column), value in np.ndenumerate(values):
        if np.isfinite(value):
            x, y = left + column * width, 4 + row * height
            red, green, blue = (round(250 - fall * abs(value) / max(largest, 0.05)) for fall in (140, 95, 55))
            frame = {"stroke": "#000", "stroke_width": 2} if failed[row, column] else {}
            cell = {"x": x + 1, "y": y + 1, "width": width - 2, "height": height - 2}
            parts.append(element("rect", "", **cell, fill=f"#{red:x}{green:x}{blue:x}", **frame))
            middle, two = y + height / 2, np.isfinite(second[row, column])
            parts.append(text(_cell(value, largest), x + width / 2, middle + (-0.1 if two else 0.35) * size))
            if two:
                under = f"({_cell(float(second[row, column]), largest_second)})"
                parts.append(text(under, x + width / 2, middle + 0.85 * size, font_size=0.85 * size))
    parts = [element("g", "".join(parts), font_size=size)]
    parts += [text(label, left - 4, 8 + (row + 0.5) * height, "end", font_size=11) for row, label in enumerate(rows)]
    for column, label in enumerate(columns):
        x = left + (column + 0.5) * width
        turned = {"transform": f"rotate(-40 {x:.1f} {bottom + 10:.1f})"} if slanted else {}
        parts.append(text(label, x, bottom + 14, "end" if slanted else "middle", font_size=11, **turned))
    end = bottom + 30 + 3.8 * longest * slanted
    key = array.attrs["unit"] + (f"; in brackets, {_name(beneath)}" if beneath else "")
    parts += [
        text(_dimension(down), -bottom / 2, 12, transform="rotate(-90)"),
        text(_dimension(across), (left + WIDTH) / 2, end),
        text(
            key + ("; framed, beyond the band" if failed.any() else ""), WIDTH / 2, end + 16, font_size=11, fill="#555"
        ),
    ]
    return document(parts, end + 22)


CHARTS: dict[str, Callable[[xr.Dataset], str]] = {
    "lines": _lines,
    "bars": _bars,
    "fan": _fan,
    "histogram": _histogram,
    "heatmap": _heatmap,
}
