"""Lays out any figures as tables, from their labels alone."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

from pipeline.formatting import label_text, label_value, labels, title, words
from pipeline.report.amounts import VARIANCE
from pipeline.report.tables import Row, Table, adds_up, amount
from valuation.outcome import MONEY, TOTAL, Figure, Label

Place: TypeAlias = tuple[Label, ...]

_BOOKS_ACROSS = 6
_TOTALS = {"hedge": "reserve", "loss_contribution": "own_funds_loss"}
"""The figures whose parts add up to a figure of another name."""


class Index:
    """The figures of a run, by book, name and labels."""

    def __init__(self, figures: Iterable[Figure]) -> None:
        self.figures = list(figures)
        self._by_key = {(f.book, f.figure, frozenset(f.labels.items())): f for f in self.figures}
        self._by_name: dict[str, list[Figure]] = {}
        for figure in self.figures:
            self._by_name.setdefault(figure.figure, []).append(figure)

    def find(self, figure: str, book: str = TOTAL, /, **labels: Label) -> Figure | None:
        return self._by_key.get((book, figure, frozenset(labels.items())))

    def every(self, figure: str) -> list[Figure]:
        """Of any book, with any labels."""
        return self._by_name.get(figure, [])

    def named(self, figure: str, *labels: str) -> list[Figure]:
        """Of any book, with exactly these kinds of label."""
        return [found for found in self.every(figure) if found.labels.keys() == set(labels)]

    def books(self, figure: str, *labels: str) -> list[str]:
        """Without the company."""
        return list(dict.fromkeys(found.book for found in self.named(figure, *labels) if found.book != TOTAL))


def left_over(figures: Iterable[Figure], tables: Iterable[Table]) -> list[Figure]:
    shown = {id(figure) for table in tables for figure in table.figures()}
    return [figure for figure in figures if id(figure) not in shown]


def pivot(figures: Sequence[Figure], index: Index, listed_as: str = "Figures", book: str | None = None) -> list[Table]:
    """Figures that share their labels make a table, and the rest a list. `book` is named by the heading above."""
    by_labels: dict[tuple[str, ...], list[Figure]] = {}
    for figure in figures:
        by_labels.setdefault(tuple(figure.labels), []).append(figure)
    # A figure that is the total of its parts stands under them, so the most finely labelled go first.
    tables: dict[tuple[str, ...], list[Table]] = {}
    for keys in sorted(by_labels, key=len, reverse=True):
        free = left_over(by_labels[keys], (table for made in tables.values() for table in made))
        tables[keys] = [_table(family, index, book) for family in _families(free)]
    made = [table for keys in by_labels for table in tables[keys]]
    rest = left_over(figures, made)
    return [_listing(listed_as, rest, book), *made] if rest else made


def _place(figure: Figure) -> Place:
    return (figure.book, *figure.labels.values())


def _share_rows(first: set[Place], second: set[Place]) -> bool:
    """Whether the rows of one are among the other's: most of them, unless the rows are books."""
    few, many = sorted((first, second), key=len)
    return few <= many and (2 * len(few) > len(many) or all(len(place) == 1 for place in few))


def _families(figures: Sequence[Figure]) -> Iterator[list[Figure]]:
    by_name: dict[str, list[Figure]] = {}
    for figure in figures:
        by_name.setdefault(figure.figure, []).append(figure)
    families: list[tuple[set[Place], list[Figure]]] = []
    for named in by_name.values():
        if len(places := set(map(_place, named))) > 1:
            family = next((found for found in families if _share_rows(places, found[0])), None)
            if family is None:
                families.append(family := (set(), []))
            family[0].update(places)
            family[1].extend(named)
    return (family for _, family in families)


def _table(figures: Sequence[Figure], index: Index, book: str | None) -> Table:
    keys = ["book", *figures[0].labels]
    values = {key: list(dict.fromkeys(_place(f)[at] for f in figures)) for at, key in enumerate(keys)}
    names = list(dict.fromkeys(figure.figure for figure in figures))
    varying = [key for key in keys if len(values[key]) > 1]
    across = None
    if len(names) == 1 and len(varying) > 1:
        few_books = 1 < len(values["book"]) <= _BOOKS_ACROSS
        across = "book" if few_books else min(reversed(varying), key=lambda key: len(values[key]))
    down = [key for key in varying if key != across]
    columns: list[Label] = sorted(values[across], key=lambda value: value == TOTAL) if across else [*names]

    grid: dict[Place, dict[Label, Figure]] = {}
    for figure in figures:
        its = dict(zip(keys, _place(figure), strict=True))
        grid.setdefault(tuple(its[key] for key in down), {})[its[across] if across else figure.figure] = figure
    ranks = {key: _ranks(values[key]) for key in down}
    places = sorted(grid, key=lambda place: [ranks[key][label] for key, label in zip(down, place, strict=True)])
    if down[0] == "book":  # the company closes a list of books, and opens a longer table
        places.sort(key=lambda place: (place[0] == TOTAL) == (len(down) == 1))

    fixed = [label_text(key, values[key][0]) for key in keys[1:] if key not in varying]
    if "book" not in varying and values["book"][0] != book:
        fixed.insert(0, label_value("book", values["book"][0]))
    *first, last = [words(key).lower() for key in varying]
    by = f"{', '.join(first)} and {last}" if first else last
    table = Table(
        f"{_subject(names)} by {by}" + (f" ({', '.join(fixed)})" if fixed else ""),
        [words(key) for key in down],
        [label_value(across, column) if across else title(str(column)) for column in columns],
    )
    for place, before in zip(places, [(), *places], strict=False):
        shown = [
            "" if place[: at + 1] == before[: at + 1] else label_value(key, place[at]) for at, key in enumerate(down)
        ]
        table.rows.append(Row(shown, [grid[place].get(column) for column in columns]))
    if down == ["book"] and places[-1] == (TOTAL,):
        _close_with_company(table)
    elif len(down) == 1 and down != ["book"]:
        _add_total(table, down[0], index)
    return table


def _ranks(labels: Sequence[Label]) -> dict[Label, int]:
    """Numbers ascend, and words keep their order."""
    numbers = not any(isinstance(label, str) for label in labels)
    return {label: rank for rank, label in enumerate(sorted(labels, key=float) if numbers else labels)}


def _subject(names: Sequence[str]) -> str:
    first, *others = map(title, names)
    if len(others) != 1:
        return f"{first} and related figures" if others else first
    return f"{first} and {others[0] if others[0][1:2].isupper() else others[0][:1].lower() + others[0][1:]}"


def _close_with_company(table: Table) -> None:
    *parts, last = table.rows
    table.rows[-1] = Row(last.labels, last.cells, "total", parts)
    if not all(adds_up([row.cells[at] for row in parts], cell) for at, cell in enumerate(last.cells) if cell):
        table.note = "The company's figure need not be the sum of the books'."


def _add_total(table: Table, key: str, index: Index) -> None:
    """Only for the columns whose parts do add up to the figure without that label."""
    totals: list[Figure | None] = []
    for at in range(len(table.columns)):
        parts = [row.cells[at] for row in table.rows]
        part = next(part for part in parts if isinstance(part, Figure))
        others = {name: label for name, label in part.labels.items() if name != key}
        whole = index.find(_TOTALS.get(part.figure, part.figure), part.book, **others)
        # Amounts split into parts; another number may equal its only variant by chance.
        splits = (
            part.unit in (MONEY, VARIANCE) or sum(isinstance(cell, Figure) and cell.value != 0 for cell in parts) > 1
        )
        totals.append(whole if splits and adds_up(parts, whole) else None)
    table.add("Total", *totals, style="total", parts=list(table.rows))
    if all(total and total.unit == VARIANCE for total in totals):
        table.add("Standard deviation", *(_root(total) for total in totals if total))


def _root(variance: Figure) -> Figure | None:
    root = math.sqrt(max(variance.value, 0.0))
    return amount(root, variance.standard_error / (2 * root) if root else 0.0)


def _listing(name: str, figures: Sequence[Figure], book: str | None) -> Table:
    """A figure's variants stand under it."""
    named_books = any(figure.book != book for figure in figures)
    table = Table(name, ["Book", "Figure"] if named_books else ["Figure"], ["Value"])
    groups: dict[tuple[str, str], list[Figure]] = {}
    for figure in figures:
        groups.setdefault((figure.book, figure.figure), []).append(figure)
    for group in groups.values():
        headline = not named_books and any(not figure.labels for figure in group)
        for figure in sorted(group, key=lambda figure: bool(figure.labels)):
            if headline and figure.labels:
                table.add(labels(figure), figure, style="detail")
            else:
                text = title(figure.figure) + (f" ({labels(figure)})" if figure.labels else "")
                table.rows.append(Row([label_value("book", figure.book), text] if named_books else [text], [figure]))
    return table
