"""Prophet's model-point files and .fac tables: a header marked ! and rows marked *."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

from storage.faults import Fault, InputError, refuse
from storage.tables.grid import Grid, grid_of

_HEADER = re.compile(r'\s*"?!\d*"?\s*,')


def is_prophet(lines: Sequence[str]) -> bool:
    return any(map(_HEADER.match, lines)) and any(line.lstrip(' "').startswith("*") for line in lines)


def read_prophet(records: Iterator[list[str]], file: str) -> Grid:
    declared: dict[str, list[str]] = {}
    names: list[str] = []
    start = 0
    for record in records:
        start += 1
        marker = _marker(record)
        if names and marker == "*":
            break
        if marker.startswith("!"):
            names = [name.strip() for name in record[1:]]
        else:
            declared[marker.upper()] = [cell.strip() for cell in record[1:]]
    else:
        raise refuse("no row marked * follows the header marked !", "Export the file again.", file=file)

    def data(first: list[str]) -> Iterator[list[str]]:
        for row in chain([first], records):
            if _marker(row) != "*":
                return
            yield row[1:]

    grid = grid_of(data(record), file)
    stated = next(iter(declared.get("NUMLINES", ())), None)
    if stated is not None and stated.lstrip("0") != str(len(grid)):
        problem = f"NUMLINES is {stated}, but {len(grid):,} rows marked * follow each other"
        raise InputError(Fault(problem, "Export the file again.", file=file, row=start + len(grid)))
    if later := sum(_marker(row) == "*" for row in records):
        grid = grid.noting(f"the data end at row {start + len(grid) - 1}: {later:,} later rows marked * are not read")
    orders = {
        position: "day-first" if kind[1] in "dD" else "month-first"
        for position, kind in enumerate(declared.get("VARIABLE_TYPES", ())[1:])
        if re.match("D[dDmM]", kind)
    }
    return replace(grid, names=names, rows=grid.rows + start - 1, date_orders=orders)


def _marker(record: Sequence[str]) -> str:
    return record[0].strip() if record else ""
