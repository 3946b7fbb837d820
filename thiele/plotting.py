"""Charts that xarray's own `.plot` does not draw."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from storage.faults import ThieleError, refuse

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_fan(
    values: xr.DataArray | xr.Dataset,
    factor: str | None = None,
    *,
    bands: Sequence[float] = (0.5, 0.9, 0.99),
    ax: Axes | None = None,
) -> Axes:
    """Draw the median and central `bands` of all paths against time, on matplotlib's `ax` or the current axes.

    `values` is a set or a result cube, with `factor` to choose among its series, or any array by (time, path).
    """
    if not all(0 < band <= 1 for band in bands):
        raise refuse("a band is a share of the paths", "Write 90% as 0.9.", key="bands")
    series = _by_time_and_path(values["value"] if isinstance(values, xr.Dataset) else values, factor)
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ThieleError("Plotting needs matplotlib. Install it, or thiele[plot].") from error

    times, widest_first, sample = series["time"].to_numpy(), sorted(bands, reverse=True), series.to_numpy()
    levels = [0.5, *((1 + side * band) / 2 for band in widest_first for side in (-1, 1))]
    median, *edges = np.quantile(sample, levels, axis=1)
    ax = ax or pyplot.gca()
    (line,) = ax.plot(times, median, label="median")
    for rank, (band, low, high) in enumerate(zip(widest_first, edges[::2], edges[1::2], strict=True)):
        shade = 0.15 + 0.3 * rank / len(bands)
        ax.fill_between(times, low, high, color=line.get_color(), alpha=shade, lw=0, label=f"{band * 100:g}% of paths")
    chosen = [str(series[name].item()) for name in ("factor", "result", "asset") if name in series.coords]
    ax.set_xlabel("years from the valuation date")
    ax.set_ylabel(", ".join(chosen) or str(series.name or ""), parse_math=False)
    ax.margins(x=0)
    ax.legend()
    return ax


def _by_time_and_path(values: xr.DataArray, factor: str | None) -> xr.DataArray:
    others = [name for name in values.dims if name not in ("time", "path")]
    if values.ndim - len(others) != 2 or len(others) > 1 or (factor is not None and not others):
        problem = f"a fan needs values by time and path, and these are by {', '.join(map(str, values.dims))}"
        raise refuse(problem, "Give a set and one factor, or an array with only those two dimensions.")
    for dimension in others:
        names = [str(name) for name in values[dimension].to_numpy()]
        if factor not in names and (factor is not None or len(names) > 1):
            problem = "a fan shows one series" if factor is None else f"there is no {dimension} {factor!r}"
            raise refuse(problem, f"Choose from: {', '.join(names)}.", key="factor")
        values = values.isel({dimension: 0 if factor is None else names.index(factor)})
    return values.transpose("time", "path")
