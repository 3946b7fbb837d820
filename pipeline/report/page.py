"""Arranges figures and charts in sections, and fills in the template."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import jinja2
import pandas as pd
import xarray as xr

from pipeline import formatting
from pipeline.results import Results
from storage.version import VERSION
from valuation.outcome import TOTAL, Figure
from valuation.solvency.figures import FIGURES as CAPITAL

_SECTIONS = {
    "change": "Analysis of change",
    "books": "Reserves and cash flows",
    "capital": "Capital and provisions",
    "hedges": "Hedges",
    "risk": "Tail risk",
    "scenarios": "Scenarios and their validation",
}
_HEADLINES = ("assets", "reserve", "embedded_value", "own_funds", "own_funds_loss")
_SOLVENCY_HEADLINES = ("technical_provisions", "eligible_own_funds", "scr", "mcr", "solvency_ratio")
_MOVEMENT = "_movement"
_HEDGES = ("hedge", "intrinsic_risk")


@dataclass
class Part:
    """One book's share of a section."""

    figures: list[Figure] = field(default_factory=list)
    charts: list[dict[str, str]] = field(default_factory=list)
    tables: list[dict[str, Any]] = field(default_factory=list)


def render_report(results: Results) -> str:
    from pipeline.report.charts import CHARTS, draw

    sections: dict[str, dict[str, Part]] = {name: {} for name in _SECTIONS}
    for figure in results.figures:
        sections[_section_of(figure)].setdefault(figure.book, Part()).figures.append(figure)
    for name, array in results.arrays.items():
        parts = sections["change" if name.endswith(_MOVEMENT) else array.attrs["section"]]
        book = name.partition("/")[0]
        if array.attrs["chart"] in CHARTS:
            parts.setdefault(book, Part()).charts.append({"title": array.attrs["title"], "image": draw(array)})
        elif array.attrs["chart"] == "table":
            parts.setdefault(book, Part()).tables.append(_table(array))

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pipeline.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(
        results=results,
        version=VERSION,
        show=formatting,
        headlines=headlines(results),
        sections=[(name, _SECTIONS[name], parts) for name, parts in sections.items() if parts],
        settings=list(_flattened(results.settings)),
    )


def headlines(results: Results) -> list[Figure]:
    """The company's solvency and main figures, embedded values, and each book's reserve if there are several."""
    several = len({figure.book for figure in results.figures if figure.figure == "reserve"}) > 2
    solvency = {figure.figure: figure for figure in results.figures if figure.book == TOTAL and not figure.labels}
    # Own funds before the risk margin would only confuse beside the eligible ones.
    names = [name for name in _HEADLINES if name != "own_funds" or "eligible_own_funds" not in solvency]
    return [solvency[name] for name in _SOLVENCY_HEADLINES if name in solvency] + [
        figure
        for name in names
        for figure in results.figures
        if figure.figure == name
        and (not figure.labels or name == "own_funds_loss")
        and (figure.book == TOTAL or several or name == "embedded_value")
    ]


def _section_of(figure: Figure) -> str:
    if figure.book == "scenarios":
        return "scenarios"
    if figure.figure.endswith(_MOVEMENT):
        return "change"
    if figure.figure in CAPITAL:
        return "capital"
    if figure.figure.startswith(_HEDGES):
        return "hedges"
    return "risk" if "horizon" in figure.labels else "books"


def _table(array: xr.Dataset) -> dict[str, Any]:
    first, *others = dimensions = array.attrs["dimensions"]
    frame = pd.DataFrame(array["value"].transpose(*dimensions).to_pandas()) if others else array.to_dataframe()
    rows = [[_cell(cell) for cell in row] for row in frame.reset_index().itertuples(index=False)]
    header = [_cell(name).replace("_", " ") for name in (first, *frame.columns)]
    return {"title": f"{array.attrs['title']} ({array.attrs['unit']})", "header": header, "rows": rows}


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:z,.0f}" if abs(value) >= 1e5 else f"{value:z,.6g}"
    return str(value)


def _flattened(table: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", json.dumps(value, default=str, ensure_ascii=False)
