"""Puts every figure and array of a run under its heading."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import xarray as xr

from pipeline.formatting import label_value, title, words
from pipeline.glossary import glossary
from pipeline.report import statements
from pipeline.report.amounts import Money
from pipeline.report.arrays import array_table, is_template
from pipeline.report.charts import CHARTS
from pipeline.report.layout import Chart
from pipeline.report.pivot import Index, left_over, pivot
from pipeline.report.statements import MOVEMENT
from pipeline.report.tables import Table
from pipeline.report.waterfall import Step, waterfall
from pipeline.results import Results
from valuation.outcome import TOTAL, Figure

SCENARIOS = "scenarios"
TITLES = {
    "change": "Analysis of change",
    "books": "Books",
    "capital": "Capital",
    "hedges": "Hedges",
    "risk": "Tail risk",
    SCENARIOS: "Scenario validation",
}
_RESTATED = {f"{TOTAL}/sensitivities", f"{TOTAL}/rule_sets", f"{TOTAL}/reserve{MOVEMENT}"}
"""Arrays that only repeat figures, which a statement shows with their errors."""
_GROUPS = {
    "calibration": "Calibration",
    "risk_neutral": "The risk-neutral set",
    "real_world": "The real-world set",
    SCENARIOS: "Further results",
}


@dataclass
class Part:
    heading: str = ""
    about: str = ""
    blocks: list[Table | Chart] = field(default_factory=list)

    def show(self, *blocks: Table | Chart) -> Part:
        self.blocks += [block for block in blocks if isinstance(block, Chart) or block.rows]
        return self


def section_of(figure: Figure) -> str:
    """A figure that the glossary lacks goes with its book."""
    if term := glossary().figures.get(figure.figure):
        return term.section
    return SCENARIOS if figure.book == SCENARIOS else "books"


def movement_chart(name: str, figures: Sequence[Figure], money: Money) -> Chart:
    """Of the change alone: beside the opening figure, a month's steps would be too small to see."""
    values = {figure.labels["step"]: figure.value for figure in figures}
    change = values.pop("closing") - values.pop("opening")
    steps = [Step(label_value("step", step), value) for step, value in values.items() if value]
    steps.append(Step("Whole movement", change, total=True))
    return Chart(f"{title(name)}: movement", partial(waterfall, steps, money.format, "Change"))


def capital_chart(table: Table, money: Money) -> Chart:
    steps = [
        Step(row.labels[0], cell.value, bool(row.parts))
        for row in table.rows
        if isinstance(cell := row.cells[0], Figure)
    ]
    return Chart("From the modules to the SCR", partial(waterfall, steps, money.format, "Capital"))


def since(results: Results) -> str:
    """Such as " since 2025-11-30", if the results say."""
    array = results.arrays.get(f"{TOTAL}/reserve{MOVEMENT}")
    return "".join(array.attrs["title"].partition(" since ")[1:]) if array else ""


@dataclass(frozen=True)
class Sections:
    """A statement takes the figures that it knows, and all the others are laid out by their labels."""

    results: Results
    index: Index
    money: Money

    def __iter__(self) -> Iterator[tuple[str, list[Part]]]:
        figures: dict[str, list[Figure]] = {name: [] for name in TITLES}
        arrays: dict[str, dict[str, xr.Dataset]] = {name: {} for name in TITLES}
        for figure in self.index.figures:
            figures[section_of(figure)].append(figure)
        for name, array in self.results.arrays.items():
            if array.attrs["chart"] in ("table", *CHARTS) and name not in _RESTATED:
                arrays[array.attrs["section"]][name] = array
        builders = (self._change, self._books, self._capital, self._hedges, self._risk, self._scenarios)
        for name, build in zip(TITLES, builders, strict=True):
            if parts := [part for part in build(figures[name], arrays[name]) if part.blocks]:
                yield name, parts

    def _change(self, figures: Sequence[Figure], arrays: Mapping[str, xr.Dataset]) -> Iterator[Part]:
        moved, period = statements.movements(self.index), since(self.results)
        tables = [
            statements.movement(f"{title(name)}: movement{period}", {_column(b): steps for b, steps in books.items()})
            for name, books in moved.items()
            if list(books) != [TOTAL]
        ]
        company = {title(name): books[TOTAL] for name, books in moved.items() if list(books) == [TOTAL]}
        tables.append(statements.movement(f"The company's movement{period}", company))
        charts = [movement_chart(name, books[TOTAL], self.money) for name, books in moved.items() if TOTAL in books]
        about = "Each step values the books again on the same random numbers. The split depends on the steps' order."
        yield Part(about=about).show(*tables, *charts, *self._rest(figures, tables), *_exhibits(arrays))

    def _books(self, figures: Sequence[Figure], arrays: Mapping[str, xr.Dataset]) -> Iterator[Part]:
        own: dict[str, list[Figure]] = {TOTAL: []}
        for figure in figures:
            own.setdefault(figure.book, []).append(figure)
        exhibits, overview = _by_book(arrays), statements.reserves_by_book(self.index)
        company = self._rest(own.pop(TOTAL), [overview])
        yield Part("The company").show(overview, *company, *exhibits.pop(TOTAL, ()))
        for book in {**own, **exhibits}:
            tables = pivot(own.get(book, []), self.index, book=book)
            yield Part(book, self._about(book)).show(*tables, *exhibits.get(book, ()))

    def _about(self, book: str) -> str:
        kind = self.results.settings.get("books", {}).get(book, {}).get("kind")
        files = [record.file for record in self.results.inputs if record.key.startswith(f"books.{book}.")]
        return (f"Kind: {kind}." + (f" Read from {', '.join(files)}." if files else "")) if kind else ""

    def _capital(self, figures: Sequence[Figure], arrays: Mapping[str, xr.Dataset]) -> Iterator[Part]:
        index, scr = self.index, statements.capital_requirement(self.index, self.money)
        charges, variants = statements.charges(index), [statements.sensitivities(index), statements.rule_sets(index)]
        yield Part("The standard formula").show(scr, *([capital_chart(scr, self.money)] if scr.rows else []), charges)
        headline = [figure for figure in figures if not figure.labels]
        position = self._rest(headline, [scr, charges])
        yield Part("Provisions and own funds").show(*position)
        templates = {name: array for name, array in arrays.items() if is_template(array)}
        others = {name: array for name, array in arrays.items() if name not in templates}
        rest = self._rest(figures, [scr, charges, *position, *variants], "Further figures")
        yield Part("Stresses and sensitivities").show(*variants, *rest, *_exhibits(others))
        about = "The rows that are computed. An empty cell was not supplied or does not apply."
        yield Part("Reporting templates", about).show(*_exhibits(templates))

    def _hedges(self, figures: Sequence[Figure], arrays: Mapping[str, xr.Dataset]) -> Iterator[Part]:
        tables = self._rest(figures, [], "Further figures")
        yield Part().show(*sorted(tables, key=lambda table: table.title == "Further figures"))
        yield from _parts_by_book(arrays)

    def _risk(self, figures: Sequence[Figure], arrays: Mapping[str, xr.Dataset]) -> Iterator[Part]:
        about = "On the real-world set. Under a figure stands its 95% confidence interval."
        losses = [figure for figure in figures if figure.figure.startswith("own_funds_loss")]
        tables = [*self._rest(losses, [], "The one-year loss"), statements.loss_by_book(self.index)]
        charts = {name: a for name, a in arrays.items() if name.startswith(f"{TOTAL}/") and a.attrs["chart"] in CHARTS}
        yield Part(about=about).show(*tables, *_exhibits(charts), *self._rest(figures, tables, "Further figures"))
        yield from _parts_by_book({name: array for name, array in arrays.items() if name not in charts})

    def _scenarios(self, figures: Sequence[Figure], arrays: Mapping[str, xr.Dataset]) -> Iterator[Part]:
        groups: dict[str, dict[str, xr.Dataset]] = {"calibration": {}}
        for name, array in arrays.items():
            groups.setdefault(name.rpartition("/")[0].removeprefix(f"{SCENARIOS}/"), {})[name] = array
        for group, its in groups.items():
            fitted = pivot(figures, self.index, book=SCENARIOS) if group == "calibration" else []
            yield Part(_GROUPS.get(group, words(group))).show(*fitted, *_exhibits(its))

    def _rest(self, figures: Sequence[Figure], shown: Iterable[Table], listed_as: str = "Figures") -> list[Table]:
        return pivot(left_over(figures, shown), self.index, listed_as, TOTAL)


def _column(book: str) -> str:
    return label_value("book", book)


def _exhibits(arrays: Mapping[str, xr.Dataset]) -> list[Table | Chart]:
    """Tables first."""
    return [
        array_table(array) if array.attrs["chart"] == "table" else Chart.of(array, name)
        for name, array in sorted(arrays.items(), key=lambda item: item[1].attrs["chart"] != "table")
    ]


def _by_book(arrays: Mapping[str, xr.Dataset]) -> dict[str, list[Table | Chart]]:
    books: dict[str, dict[str, xr.Dataset]] = {TOTAL: {}}
    for name, array in arrays.items():
        books.setdefault(name.partition("/")[0], {})[name] = array
    return {book: _exhibits(its) for book, its in books.items()}


def _parts_by_book(arrays: Mapping[str, xr.Dataset]) -> Iterator[Part]:
    """Exhibits whose titles name their book need no heading of its own."""
    books = _by_book(arrays)
    yield Part("The company").show(*books.pop(TOTAL))
    if all(book in block.title for book, blocks in books.items() for block in blocks):
        books = {"By book": [block for blocks in books.values() for block in blocks]}
    yield from (Part(book).show(*blocks) for book, blocks in books.items())
