"""Which of the file's columns stands for which of ours, and what becomes of the rest."""

from __future__ import annotations

import difflib
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import TypeVar

from storage.faults import Fault, Faults, suggestion
from storage.tables.formulas import Formula
from storage.tables.grid import Cells, matches
from storage.tables.layout import Layout
from storage.tables.names import Header, plain
from storage.tables.source import TableSource
from storage.tables.table import Column

Value = TypeVar("Value")
_DATUM = re.compile(r"[+-]?\d[\d.,/: %eE+-]*")
ROW = "row"
"""In a formula, the row's number in the file."""


@dataclass
class ColumnMap:
    positions: dict[str, int] = field(default_factory=dict)
    """Of the columns that are read, by our name."""
    formulas: dict[str, Formula] = field(default_factory=dict)
    operands: dict[str, int] = field(default_factory=dict)
    """Of the columns in formulas."""
    filters: dict[str, int] = field(default_factory=dict)
    """Of the columns in `where`."""
    unused: list[str] = field(default_factory=list)


def option_for(options: Mapping[str, Value], *names: str) -> Value | None:
    """The entry for a column, under our name or the file's; a pattern counts last."""
    keys = {plain(key): key for key in options}
    found = [keys[plain(name)] for name in names if plain(name) in keys]
    found += [key for key in options if any(_fits(name, key) for name in names)]
    return options[found[0]] if found else None


def _fits(name: str, pattern: str) -> bool:
    return fnmatchcase(plain(name), plain(pattern).replace("[", "[[]"))


def _listing(names: Sequence[str]) -> str:
    return ", ".join(name[:60] for name in names[:40]) + (", ..." if len(names) > 40 else "")


def map_columns(layout: Layout, source: TableSource, columns: Sequence[Column], *, others: bool) -> ColumnMap:
    header, file, faults, found = layout.header, source.file, Faults(), ColumnMap()
    mapped = {plain(name): theirs for name, theirs in source.columns.items()}
    computed = {plain(name): text for name, text in source.computed.items()}

    def locate(name: str, into: dict[str, int], theirs: str | int, problem: str | None, cure: str = "") -> None:
        places = header.find(theirs) if isinstance(theirs, str) else [theirs - 1][: int(theirs <= len(header))]
        if len(places) > 1:
            cure = f"Remove one, or choose by position: columns = {{ {json.dumps(name)} = {places[0] + 1} }}."
            faults.add(Fault("the column appears twice", cure, file=file, column=str(theirs)))
        if places:
            into[name] = places[0]
        elif problem:
            faults.add(Fault(problem, f"The file has: {_listing(header)}.{cure}", file=file, column=str(theirs)))

    for column in columns:
        name, key = column.name, plain(column.name)
        if key in computed:
            with faults.collecting():
                found.formulas[name] = formula = Formula(computed[key], f"computed.{name}", file)
                for operand in formula.names:
                    locate(operand, found.operands, operand, None if operand == ROW else "the column is missing")
        elif key in mapped:
            locate(name, found.positions, mapped[key], f"the column given for {name} is missing")
            place = found.positions.get(name) if isinstance(mapped[key], int) else None
            if (
                place is not None
                and layout.header_guessed
                and place not in layout.unnamed
                and _DATUM.fullmatch(header[place])
            ):
                cure = "Set header_row to its number, or to 0 if the file has no header."
                faults.add(Fault("the first row could be a header or data", cure, file=file))
        else:
            needed = column.required and option_for(source.defaults, name) is None
            cure = f' If one of them is meant, set columns = {{ {json.dumps(name)} = "..." }}.'
            locate(name, found.positions, name, "the column is missing" if needed else None, cure)
            if name in found.positions and not needed:
                taken = [ours for ours, theirs in source.columns.items() if plain(str(theirs)) == key]
                if key in map(plain, source.ignore) or (taken and option_for(source.defaults, name) is not None):
                    del found.positions[name]
                elif taken and not others:
                    problem = f"the column is given for {taken[0]}, and may or may not be meant as {name} too"
                    cure = f'If so, add {name} = "{name}" under `columns`. If not, set ignore = ["{name}"].'
                    faults.add(Fault(problem, cure, file=file, column=name))
    for name in source.where:
        locate(name, found.filters, mapped.get(plain(name), name), "the column in `where` is missing")

    _check_keys(source, columns, header, found, faults, others=others)
    used = {*found.positions.values(), *found.operands.values(), *found.filters.values()}
    unused = [place for place, cells in enumerate(layout.body.columns) if place not in used]
    if not others:
        unused = [place for place in unused if place not in layout.unnamed or layout.body.columns[place].filled.any()]
        given = {*found.positions, *found.formulas}
        absent = [c for c in columns if c.name not in given and option_for(source.defaults, c.name) is None]
        faults.add(*_suspects(layout, source, unused, absent))
        found.unused = [header[place] for place in unused]
    faults.raise_any()
    return found


def _check_keys(
    source: TableSource, columns: Sequence[Column], header: Header, found: ColumnMap, faults: Faults, *, others: bool
) -> None:
    """A misspelt key would leave a unit or a default unapplied."""
    ours = [column.name for column in columns]
    read = [*found.positions, *found.formulas, *(header[p] for p in (found.positions | found.operands).values())]
    # With `others`, the caller may come back for other columns of the same file.
    elsewhere = [*header, *source.columns, *source.computed] if others else []
    known = {
        "columns": ours + elsewhere,
        "computed": ours + elsewhere,
        "defaults": ours + elsewhere,
        "units": read + elsewhere,
        "codes": read + elsewhere,
    }
    for option, names in known.items():
        for key in getattr(source, option):
            if not any(_fits(name, key) for name in names) or ("*" in key and option in ("columns", "computed")):
                cure = suggestion(key, dict.fromkeys(names))
                faults.add(Fault("no column of this name is read", cure, file=source.file, key=f"{option}.{key}"))
    for column in columns:
        if not column.is_numeric and plain(column.name) in map(plain, source.units):
            faults.add(Fault("only numbers have a unit", "Remove it.", file=source.file, key=f"units.{column.name}"))
        if column.kind == "date" and column.name in found.formulas:
            faults.add(
                Fault("a date cannot be computed", "Remove it.", file=source.file, key=f"computed.{column.name}")
            )


def _holds_only(cells: Cells, choices: Sequence[str]) -> bool:
    """Single letters are too common to tell anything."""
    seen = {text.lower() for text in cells.text[:1000].unique().to_pylist()} - {""}
    return bool(seen) and seen <= {choice.lower() for choice in choices if len(choice) > 3}


def _suspects(layout: Layout, source: TableSource, unused: list[int], absent: list[Column]) -> list[Fault]:
    """Unused columns that may be one of ours under another name."""
    faults, numeric = [], []
    names = {plain(column.name): column.name for column in absent}
    silent = [c.name for c in absent if c.is_numeric and (c.total or c.may_be_empty or c.default is not None)]
    for place in unused:
        name, cells = layout.header[place], layout.body.columns[place]
        if plain(name) in map(plain, source.ignore):
            continue
        if near := difflib.get_close_matches(plain(name)[:100], names, n=1, cutoff=0.8):
            ours, theirs = names[near[0]], json.dumps(name, ensure_ascii=False)
            cure = f"Did you mean {ours!r}? Set columns = {{ {ours} = {theirs} }}, or else ignore = [{theirs}]."
            faults.append(Fault("unknown column", cure, file=source.file, column=name))
        elif any(_fits(name, pattern) for pattern in source.ignore):
            continue
        elif alike := [c.name for c in absent if c.choices and _holds_only(cells, c.choices)]:
            theirs = json.dumps(name, ensure_ascii=False)
            cure = f"Set columns = {{ {alike[0]} = {theirs} }}, or else ignore = [{theirs}]."
            faults.append(Fault(f"unknown column, with values of {alike[0]}", cure, file=source.file, column=name))
        elif silent:
            amounts = matches(cells.text, r"(?:[A-Z]{3} )?[^\pL\d]*\d[^\pL/:-]*(?:[eE][+-]?\d+|-|[A-Z]{3}|bps?|kr\.?)?")
            amounts &= ~matches(cells.text, r"0*[.,]?0*|\d\d?\.\d\d?\.\d{4}")
            row_labels = place == 0 and place in layout.unnamed
            if not row_labels and 2 * amounts.sum() > (cells.filled & ~matches(cells.text, r"0*[.,]?0*|-")).sum():
                numeric.append(name)
    if numeric:
        cure = (
            f"If it is one of {_listing(silent)}, say which under `columns`. "
            f"If not, set ignore = {json.dumps([*source.ignore, *numeric], ensure_ascii=False)}."
        )
        problem = "unknown column of numbers, which would be left out"
        faults.append(Fault(problem, cure, file=source.file, column=_listing(numeric)))
    return faults
