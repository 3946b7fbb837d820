"""Fills in the templates: the whole report, or its first page for a notebook."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import jinja2

from pipeline import formatting
from pipeline.glossary import glossary
from pipeline.report.amounts import Money
from pipeline.report.charts import data_uri
from pipeline.report.layout import Chart, bands
from pipeline.report.sections import SCENARIOS, TITLES, Part, Sections
from pipeline.report.summary import Summary
from pipeline.report.tables import sheets
from pipeline.results import Results
from storage.version import VERSION
from valuation.outcome import TOTAL

_MOST_CHARTS, _CHART_BYTES = 160, 2_000_000


def render_report(results: Results) -> str:
    summary = Summary.of(results)
    sections = dict(Sections(results, summary.index, summary.money))
    _draw_charts([part for parts in sections.values() for part in parts])
    terms = glossary().figures
    names = {figure.figure for figure in results.figures} & terms.keys()
    return _render(
        "report.html",
        summary.money,
        results=results,
        summary=summary,
        version=VERSION,
        sections=[(name, TITLES[name], parts) for name, parts in sections.items()],
        settings=_settings(results.settings),
        files={name: results.arrays[name].attrs["title"] for name in results.to_dict()["tables"]},
        terms=sorted(((name, terms[name]) for name in names), key=lambda item: item[1].title.lower()),
    )


def summary_html(results: Results) -> str:
    """The report's first page."""
    summary = Summary.of(results)
    return _render("summary.html", summary.money, summary=summary)


def _draw_charts(parts: Sequence[Part]) -> None:
    """While there is room: the company's and the scenarios' first, then each book's first chart, and so on."""
    ranked = [
        (chart.array.partition("/")[0] not in ("", TOTAL, SCENARIOS), rank, chart)
        for part in parts
        for rank, chart in enumerate(block for block in part.blocks if isinstance(block, Chart))
    ]
    room = _CHART_BYTES
    for *_, chart in sorted(ranked, key=lambda entry: entry[:2])[:_MOST_CHARTS]:
        if len(image := data_uri(chart.draw())) <= room:
            chart.image, room = image, room - len(image)


def _settings(settings: Mapping[str, Any]) -> dict[str, list[tuple[str, str]]]:
    """By table of the run file."""
    tables: dict[str, list[tuple[str, str]]] = {"": []}
    for path, value in _leaves(settings, ()):
        depth = min(2 if path[0] == "books" else 1, len(path) - 1)
        text = json.dumps(value, default=str, ensure_ascii=False)
        tables.setdefault(".".join(path[:depth]), []).append((".".join(path[depth:]), text))
    return {name: keys for name, keys in tables.items() if keys}


def _leaves(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from _leaves(value, (*path, str(key)))
        else:
            yield (*path, str(key)), value


def _render(template: str, money: Money, **values: Any) -> str:
    return _environment().get_template(template).render(money=money, **values)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pipeline.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"bands": bands, "sheets": sheets, "words": formatting.words}
    environment.tests["chart"] = lambda block: isinstance(block, Chart)
    return environment
