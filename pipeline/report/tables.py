"""Tables whose cells are figures, and their layout as text that fits a page."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from pipeline.report.amounts import Format, Money, kind_of
from valuation.outcome import MONEY, Figure

Cell: TypeAlias = Figure | str | None
Style: TypeAlias = Literal["", "detail", "subdetail", "subtotal", "total", "rounding"]

_LONGEST = 3000  # rows; the rest are counted, and left to results.json
_PAGE, _HALF_PAGE = 108, 54  # widths in digits
_WIDEST_LABEL = 24  # longer ones wrap
_SMALL = 0.82  # the size of errors and intervals


@dataclass(frozen=True)
class Row:
    labels: Sequence[str]
    cells: Sequence[Cell]
    style: Style = ""
    parts: Sequence[Row] = ()
    """The rows that add up to this one."""


@dataclass
class Table:
    title: str
    heads: Sequence[str]
    """Of the columns of labels."""
    columns: Sequence[str]
    rows: list[Row] = field(default_factory=list)
    note: str = ""
    unit: str = ""
    """For cells that have none of their own."""

    def figures(self) -> list[Figure]:
        return [cell for row in self.rows for cell in row.cells if isinstance(cell, Figure)]

    def add(self, label: str, *cells: Cell, style: Style = "", parts: Sequence[Row] = ()) -> list[Row]:
        """The new row, or none if it has no cell: in a list, to be joined with other parts of a total."""
        if all(cell is None for cell in cells):
            return []
        self.rows.append(Row([label], cells, style, parts))
        return self.rows[-1:]


@dataclass(frozen=True, slots=True)
class Text:
    """A cell as it is printed. `exact` is the number before rounding."""

    value: str = ""
    error: str = ""
    interval: str = ""
    exact: str = ""


@dataclass(frozen=True)
class Column:
    name: str
    unit: str
    cells: Sequence[Text]
    is_unit: bool = False

    @property
    def has_errors(self) -> bool:
        return any(cell.error for cell in self.cells)

    @property
    def has_long_word(self) -> bool:
        return any(len(word) > _WIDEST_LABEL - 6 for word in self.name.split())

    @property
    def width(self) -> int:
        value, error, interval = (
            max((len(getattr(cell, part)) for cell in self.cells), default=0) for part in ("value", "error", "interval")
        )
        word = min(max(map(len, f"{self.name} {self.unit}".split()), default=0), _WIDEST_LABEL)
        return 2 + max(value, word, math.ceil(_SMALL * interval)) + math.ceil(_SMALL * error)


@dataclass(frozen=True)
class Sheet:
    """As many columns of a table as fit across a page."""

    title: str
    unit: str
    heads: Sequence[str]
    rows: Sequence[Row]
    columns: Sequence[Column]
    note: str
    narrow: bool


def amount(value: float, standard_error: float = 0.0, unit: str = MONEY) -> Figure | None:
    """A cell for a number that is no figure of the results."""
    if not math.isfinite(value):
        return None
    return Figure("", "", value, standard_error if math.isfinite(standard_error) else 0.0, unit=unit)


def adds_up(parts: Sequence[Cell], total: Cell) -> bool:
    values = [part.value for part in parts if isinstance(part, Figure)]
    if not (values and isinstance(total, Figure)):
        return False
    return abs(math.fsum(values) - total.value) <= 1e-8 * sum(map(abs, values))


def sheets(table: Table, money: Money) -> Iterator[Sheet]:
    money, rows, note = money.for_table(table.figures()), table.rows, table.note
    if len(rows) > _LONGEST:
        note = f"{note} {len(rows) - _LONGEST:,} more rows are in results.json.".lstrip()
        rows = rows[:_LONGEST]
    rows = list(_with_rounding(rows, money.format))
    cells = [[row.cells[place] for row in rows] for place in range(len(table.columns))]
    formats = _formats(cells, money)
    by_column = [{format.unit for format in column if format} for column in formats]
    units = set[str]().union(*by_column)
    # The unit stands in the caption, or else over each column, or else at the end of each row.
    over_columns = len(units) > 1 and all(len(its) < 2 for its in by_column)
    columns = [
        Column(name, "".join(its_units) if over_columns else "", list(map(_text, column, its_formats)))
        for name, column, its_formats, its_units in zip(table.columns, cells, formats, by_column, strict=True)
    ]
    unit = table.unit or ("".join(units) if len(units) == 1 else "")
    if len(units) > 1 and not over_columns:
        unit = Counter(format.unit for column in formats for format in column if format).most_common(1)[0][0]
        by_row = [{format.unit for format in row if format} - {unit} for row in zip(*formats, strict=True)]
        columns.append(Column("", "", [Text(", ".join(sorted(its))) for its in by_row], is_unit=True))
        unit = f"{unit}, unless stated"

    labels = [max(map(len, column)) for column in zip(*(row.labels for row in rows), strict=True)]
    groups = _across_pages(columns, _PAGE - sum(2 + min(length, _WIDEST_LABEL) for length in labels))
    width = sum(2 + min(length, _WIDEST_LABEL + 6) for length in labels) + sum(column.width for column in columns)
    narrow = width <= _HALF_PAGE and len(rows) < 36
    for number, group in enumerate(groups, 1):
        title = table.title if len(groups) == 1 else f"{table.title} ({number} of {len(groups)})"
        yield Sheet(title, unit, table.heads, rows, group, note if group is groups[-1] else "", narrow)


def _with_rounding(rows: Sequence[Row], money: Format) -> Iterator[Row]:
    """Each figure is rounded by itself, so a row before a total holds what that leaves over."""
    for row in rows:
        left: list[Cell] = []
        for place, total in enumerate(row.cells if row.parts else ()):
            parts, rest = [part.cells[place] for part in row.parts], 0.0
            if isinstance(total, Figure) and total.unit == MONEY and adds_up(parts, total):
                shown = sum(money.rounded(part.value) for part in parts if isinstance(part, Figure))
                rest = round(money.rounded(total.value) - shown, money.decimals)
            left.append(amount(rest * money.size) if rest else None)
        if any(left):
            yield Row(["Rounding", *[""] * (len(row.labels) - 1)], left, "rounding")
        yield row


def _formats(columns: Sequence[Sequence[Cell]], money: Money) -> list[list[Format | None]]:
    """Cells of one kind share a format: by the figure's name, or by column if they are plain numbers."""

    def group(place: int, cell: Figure) -> tuple[object, ...]:
        return (kind_of(cell), cell.figure) if cell.unit else ("", place)

    groups: dict[tuple[object, ...], list[Figure]] = {}
    for place, column in enumerate(columns):
        for cell in column:
            if isinstance(cell, Figure):
                groups.setdefault(group(place, cell), []).append(cell)
    formats = {key: money.format_of(figures) for key, figures in groups.items()}
    return [
        [formats[group(place, cell)] if isinstance(cell, Figure) else None for cell in column]
        for place, column in enumerate(columns)
    ]


def _text(cell: Cell, format: Format | None) -> Text:
    if not isinstance(cell, Figure) or format is None:
        return Text(cell if isinstance(cell, str) else "")
    exact = f"{cell.value:.10g}" if cell.figure else ""
    return Text(format.number(cell.value), format.error(cell.standard_error), format.interval(cell), exact)


def _across_pages(columns: Sequence[Column], room: int) -> list[Sequence[Column]]:
    """In as few groups as fit, of about equal length."""
    for count in range(max(sum(column.width for column in columns) // max(room, 1), 1), len(columns)):
        length = math.ceil(len(columns) / count)
        groups = [columns[start : start + length] for start in range(0, len(columns), length)]
        if all(sum(column.width for column in group) <= room for group in groups):
            return groups
    return [[column] for column in columns]
