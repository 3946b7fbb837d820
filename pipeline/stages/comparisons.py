"""A set's comparisons with its model and the market, as gates, heat maps and tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from esg.validation.comparison import Comparison, matrix
from valuation.outcome import Gate, Outcome, exhibit

GATES = {
    "option_tests": ("swaption_volatility", "implied_volatility"),
    "correlation_tests": ("volatility", "correlation"),
    "distribution_tests": ("mean_yield", "yield_standard_deviation", "negative_share"),
}
_DISTRIBUTIONS = {
    "mean_yield": "Mean of continuous zero yields",
    "yield_standard_deviation": "Standard deviation of zero yields",
    "negative_share": "Share of paths with a negative yield",
}


def comparison_outcome(rows: Sequence[Comparison], measure: str) -> Outcome:
    """Gates for a risk-neutral set, and notes for a real-world one."""
    outcome, shown, arrays = Outcome(), measure.replace("_", "-"), dict[str, xr.Dataset]()

    def of(*statistics: str) -> list[Comparison]:
        return [row for row in rows if row.statistic in statistics]

    for name, statistics in GATES.items():
        if judged := [row for row in of(*statistics) if row.judged]:
            passed, detail = all(row.passed for row in judged), _detail(judged)
            if measure == "risk_neutral":
                outcome.gates.append(Gate(name, passed, detail))
            elif not passed:
                outcome.notes.append(f"The real-world set's {name.replace('_', ' ')}, which are not a gate: {detail}")
    if swaptions := of("swaption_volatility"):
        unit = "basis points of normal volatility"
        arrays |= _volatilities("swaptions", "Swaptions at the money", swaptions, "tenor", 1e4, unit)
    for index in dict.fromkeys(row.subject for row in of("implied_volatility")):
        own = [row for row in of("implied_volatility") if row.subject == index]
        across = "percent_of_level" if "percent_of_level" in own[0].at else "percent_of_forward"
        arrays |= _volatilities(f"options_{index}", f"Options on {index}", own, across, 100, "points of volatility")
    if pairs := {(row.at["with"], row.subject): row for row in of("correlation")}:
        title = f"Realised correlations of each step's returns over cash, {shown}"
        arrays["correlations"] = _heat_map(title, ("series", "with"), pairs, 1, "correlation", "target")
    if moves := of("volatility"):
        columns = {name: _numbers(moves, name) for name in ("standard_error", "target", "band")}
        title = f"Realised volatilities of returns over cash (rates: a long zero), {shown}"
        series = [row.subject for row in moves]
        known: dict[str, Any] = {name: column for name, column in columns.items() if np.isfinite(column).any()}
        values = _numbers(moves, "realised")
        arrays["volatilities"] = exhibit(title, "scenarios", "table", {"series": series}, values, "a year", **known)
    for statistic, title in _DISTRIBUTIONS.items():
        cells = {
            (row.at["time"], f"{row.subject.removeprefix('zero_price_')}, {source}"): 100 * value
            for row in of(statistic)
            for source, value in (("paths", row.realised), ("model", row.target))
            if value is not None
        }
        if cells:
            (times, names), values = matrix(cells)
            axes = {"time": times, "series": names}
            arrays[statistic] = exhibit(f"{title}, {shown}", "scenarios", "lines", axes, values, "percent")
    outcome.arrays = {f"scenarios/{measure}/{name}": array for name, array in arrays.items()}
    return outcome


def _numbers(rows: Sequence[Comparison], name: str) -> Any:
    return np.array([getattr(row, name) for row in rows], np.float64)


def _detail(judged: Sequence[Comparison]) -> str:
    worst = max(judged, key=lambda row: abs(row.realised - (row.target or 0.0)) / (row.band or 1e-300))
    places = [
        f"{key} {at:g}" if isinstance(at, float) else f"{key} {at}" for key, at in worst.at.items() if key != "strike"
    ]
    where = f" ({', '.join(places).replace('percent_of_', 'percent of ')})" if places else ""
    subject = "a long zero's return" if (worst.statistic, worst.subject) == ("volatility", "rates") else worst.subject
    return (
        f"{sum(row.passed for row in judged)} of {len(judged)} tests pass. Farthest out: the "
        f"{worst.statistic.replace('_', ' ')} of {subject}{where} is {worst.realised:.4g}, against "
        f"{worst.target:.4g} ± {worst.band:.2g}."
    )


def _volatilities(
    name: str, title: str, rows: Sequence[Comparison], across: str, scale: float, unit: str
) -> dict[str, xr.Dataset]:
    """A heat map against each of the model and the market, or of the paths alone if the set has neither."""
    cells, dimensions, arrays = {(row.at["expiry"], row.at[across]): row for row in rows}, ("expiry", across), {}
    for other, source, suffix in (("target", "model", ""), ("market", "market", "_market")):
        if any(getattr(row, other) is not None for row in rows):
            full = f"{title}, repriced from the paths: volatility less the {source}'s"
            array = _heat_map(full, dimensions, cells, scale, unit, "realised")
            array["value"] = array["value"] - array[other]
            arrays[name + suffix] = array if other == "target" else _quoted_part(array)
    return arrays or {name: _heat_map(f"{title}, priced from the paths", dimensions, cells, scale, unit, None)}


def _quoted_part(array: xr.Dataset) -> xr.Dataset:
    for dimension in array.attrs["dimensions"]:
        array = array.dropna(dimension, how="all", subset=["value"])
    return array.drop_vars("failed")


def _heat_map(
    title: str,
    dimensions: tuple[str, str],
    cells: Mapping[tuple[Any, Any], Comparison],
    scale: float,
    unit: str,
    beneath: str | None,
) -> xr.Dataset:
    axes, failed = matrix({place: float(not row.passed) for place, row in cells.items()})
    parts: dict[str, Any] = {"failed": failed}
    for name in ("realised", "standard_error", "target", "band", "market"):
        values = scale * matrix({place: getattr(row, name) for place, row in cells.items()})[1]
        if np.isfinite(values).any():
            parts[name] = values
    coordinates = dict(zip(dimensions, axes, strict=True))
    array = exhibit(title, "scenarios", "heatmap", coordinates, parts["realised"], unit, **parts)
    return array.assign_attrs(beneath=beneath) if beneath in parts else array
