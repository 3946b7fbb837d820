"""Draws a result array as its `chart` attribute asks. Charts must read in grey."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

_INK = "#1f4e79"
_FILLS = ("#1f4e79", "#e3a857", "#7fa6c9", "#444444", "#d9d9d9", "#a4452c", "#bcd6b0")
_HATCHES = ("", "", "////", "", "", "\\\\\\\\", "....")
_DASHES = ("-", "--", ":", "-.")
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "thiele",
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "hatch.linewidth": 0.4,
}


def draw(array: xr.Dataset) -> str:
    """The chart as a data URI."""
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(5.2, 3.1))
        axes = figure.add_axes((0.15, 0.15, 0.82, 0.81))
        first = array.attrs["dimensions"][0]
        axes.set_xlabel("years from the valuation date" if first == "time" else first.replace("_", " "))
        axes.set_ylabel(array.attrs["unit"])
        axes.yaxis.set_major_formatter(FuncFormatter(_short))
        CHARTS[array.attrs["chart"]](axes, array.transpose(*array.attrs["dimensions"]))
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="best")
        image = io.BytesIO()
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def _short(value: float, _position: object = None) -> str:
    for size, suffix in ((1e9, " bn"), (1e6, " m"), (1e3, " k")):
        if abs(value) >= size:
            return f"{value / size:.6g}{suffix}"
    return f"{round(value, 12):z.6g}"


def _series(array: xr.Dataset) -> dict[str, np.ndarray]:
    values = array["value"].to_numpy()
    if values.ndim == 1:
        return {"": values}
    labels = array[array.attrs["dimensions"][1]].to_numpy()
    return {str(label).replace("_", " "): column for label, column in zip(labels, values.T, strict=True)}


def _lines(axes: Axes, array: xr.Dataset) -> None:
    x = array[array.attrs["dimensions"][0]].to_numpy()
    if "low" in array and array["low"].ndim == 1:
        axes.fill_between(x, np.maximum(array["low"], 0), array["high"], color="#dddddd", label="allowed band")
    for number, (label, values) in enumerate(_series(array).items()):
        colour = (_INK, "#a4452c", "#444444")[number % 3]
        axes.plot(x, values, _DASHES[number % 4], color=colour, label=label, marker="o" if len(x) < 3 else "")


def _bars(axes: Axes, array: xr.Dataset) -> None:
    first = array.attrs["dimensions"][0]
    x, series = array[first].to_numpy(), _series(array)
    if first == "time":
        x, year = np.unique(np.ceil(x - 1e-9), return_inverse=True)
        series = {label: np.bincount(year, values) for label, values in series.items()}
        axes.set_ylabel(f"{array.attrs['unit']} a year")
    above, below = np.zeros(len(x)), np.zeros(len(x))
    for number, (label, values) in enumerate(series.items()):
        base = np.where(values < 0, below, above)
        style = {"facecolor": _FILLS[number % 7], "hatch": _HATCHES[number % 7], "label": label, "linewidth": 0}
        if first == "time" and (np.diff(x) == 1).all():
            axes.stairs(base + values, np.append(x[0] - 1, x), baseline=base, fill=True, **style)  # type: ignore[arg-type]
        else:
            axes.bar(x, values, bottom=base, **style)  # type: ignore[arg-type]
        above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
    axes.use_sticky_edges = False
    axes.axhline(0, color="black", linewidth=0.6)


def _fan(axes: Axes, array: xr.Dataset) -> None:
    x, values = array[array.attrs["dimensions"][0]].to_numpy(), array["value"].to_numpy()
    levels = array["probability"].to_numpy()
    for low in range(len(levels) // 2):
        label = f"{levels[low] * 100:g}% to {levels[-1 - low] * 100:g}%"
        shade = ("#dbe6f0", "#a9c3db", "#6f9bc2")[low % 3]
        axes.fill_between(x, values[:, low], values[:, -1 - low], color=shade, linewidth=0, label=label)
    axes.plot(x, values[:, len(levels) // 2], color="black", linewidth=1, label="median")
    if values.min() > 0 and values[-1, -1] > 30 * values[0, -1]:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(FuncFormatter(_short))
        axes.set_ylabel(f"{array.attrs['unit']} (log scale)")


def _histogram(axes: Axes, array: xr.Dataset) -> None:
    values = array["value"].to_numpy()
    margin = 1e-6 * max(float(np.abs(values).max()), 1.0)
    counts, edges = np.histogram(values, 60, (values.min() - margin, values.max() + margin))
    axes.stairs(counts, edges, fill=True, color="#7fa6c9")
    if "marked" in array.attrs:
        axes.axvline(array.attrs["marked"], color="black", linestyle="--", label="reported quantile")
    axes.xaxis.set_major_formatter(FuncFormatter(_short))
    axes.locator_params("x", nbins=6)
    axes.set(xlabel=array.attrs["unit"], ylabel="paths")


def _heatmap(axes: Axes, array: xr.Dataset) -> None:
    rows, columns = array.attrs["dimensions"]
    values = array["value"].to_numpy()
    size = np.abs(np.nan_to_num(values))
    axes.pcolormesh(size, cmap="Blues", vmin=0, vmax=2 * size.max() or 1)
    for (row, column), value in np.ndenumerate(values):
        if np.isfinite(value):
            text = f"{value:z.2f}" if size.max() < 2 else f"{value:z.1f}" if size.max() < 100 else _short(round(value))
            axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", size=6 if values.size > 80 else 8)
    for axis, name in ((axes.xaxis, columns), (axes.yaxis, rows)):
        labels = [f"{label:.3g}" if isinstance(label, float) else str(label) for label in array[name].to_numpy()]
        axis.set_ticks(np.arange(len(labels)) + 0.5, labels, size=7)
        axis.set_label_text(name.replace("_", " "))
    axes.invert_yaxis()


CHARTS: dict[str, Callable[[Axes, xr.Dataset], None]] = {
    "lines": _lines,
    "bars": _bars,
    "fan": _fan,
    "histogram": _histogram,
    "heatmap": _heatmap,
}
