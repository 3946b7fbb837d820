"""Where the table lies in a file: its header, its rows and what stands above and below them."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from storage.faults import Fault, InputError, refuse
from storage.tables.grid import TEXT, Cells, Grid, mask
from storage.tables.names import Header, plain, split_unit
from storage.tables.parquet import PARQUET, read_parquet
from storage.tables.source import TableSource
from storage.tables.table import ROWS_LISTED
from storage.tables.text import SAMPLE, read_text
from storage.tables.workbook import COMPOUND, ZIP, read_workbook

_TOTAL = re.compile(
    r"(grand |control )?(totals?|sum|summe|gesamt(summe)?|totaal|totale|totaux|totalt|somme|summa|i alt)"
    r"( g[ée]n[ée]ral)?\s*(:|\(.*\))?",
    re.IGNORECASE,
)
_DATE = re.compile(r"\d{4}-\d\d(-\d\d)?( .*)?|\d\d?[./]\d\d?[./]\d{4}")
_WORD = re.compile(r"[^\W\d]{2}")
_TOP = 50
_LAST_ROWS_OF_EXCEL = (65_536, 1_048_576)


@dataclass(frozen=True, slots=True)
class Layout:
    header: Header
    body: Grid
    unnamed: frozenset[int]
    total: Grid | None = None
    """The total row, if there is one."""
    header_guessed: bool = False
    """Whether neither the format, the run file nor a name showed where the header is."""


def find_table(data: bytes, source: TableSource, wanted: Collection[str], *, header_only: bool = False) -> Layout:
    """The format is told by the content, whatever the file is called. `wanted` are names that the header may have."""
    file, keys = source.file, {plain(name) for name in wanted}
    head = SAMPLE + (source.header_row or 0) if header_only else None
    if data.startswith(PARQUET):
        grid = read_parquet(data, file)
    elif data.startswith((ZIP, COMPOUND)):
        grid = read_workbook(data, file, source.sheet, keys, head)
    elif source.sheet is not None:
        raise refuse("this is not a workbook, so it has no sheets", "Remove `sheet`.", file=file)
    else:
        grid = read_text(data, source, keys, head)

    filled = np.zeros(len(grid), np.int64)
    for cells in grid.columns:
        filled += cells.filled
    kept = (filled > 0) & (grid.rows <= (source.last_row or np.inf))
    if source.comment and grid.columns:
        kept &= ~mask(pc.starts_with(grid.columns[0].text, source.comment))
    if source.last_row and (below := int((filled[grid.rows > source.last_row] > 0).sum())):
        grid = grid.noting(f"{below:,} rows after last_row are not read")
    rows = np.flatnonzero(kept)
    if not len(rows):
        raise refuse("the file is empty" if grid.names is None else "the table has no rows", file=file)

    if grid.names is not None:
        names = list(grid.names)
    elif source.header_row == 0 or (source.header_row is None and source.header):
        names = [""] * int(np.bincount(grid.lengths[rows]).argmax())
    else:
        position = _header_position(grid, rows[:_TOP], source, keys)
        names = grid.row(position)
        if position != rows[0]:
            grid = grid.noting(f"header in row {grid.rows[position]}")
        rows = rows[rows > position]
    if source.header:
        if len(source.header) > len(names) or any(names[len(source.header) :]):
            problem = f"header has {len(source.header)} names, and the file {len(names)} columns"
            raise refuse(problem, "Give a name for each, or set separator.", file=file)
        names = list(source.header)
    header = Header(name or str(position) for position, name in enumerate(names, 1))
    unnamed = frozenset(position for position, name in enumerate(names) if not name)
    if header_only:
        return Layout(header, grid, unnamed)

    if grid.names is None and source.last_row is None and len(rows) and grid.rows[rows[-1]] in _LAST_ROWS_OF_EXCEL:
        last = grid.rows[rows[-1]]
        problem = f"the table ends in row {last:,}, where Excel cuts off a longer file"
        raise refuse(problem, f"Use the original extract. If this is all of it, set last_row = {last}.", file=file)

    # A remark is told from a broken last row by the empty row above it.
    end = len(rows)
    while end > 1 and len(names) > 1 and filled[rows[end - 1]] == 1 and len(rows) - end < _TOP:
        end -= 1
    for start in range(end, len(rows)):
        remarks = ["".join(grid.row(row)) for row in rows[start:]]
        if rows[start] > rows[start - 1] + 1 and all(" " in text and _WORD.search(text) for text in remarks):
            grid, rows = grid.noting(f"remarks from row {grid.rows[rows[start]]} on are not read"), rows[:start]
            break
    blank = Cells(pa.repeat(pa.scalar("", TEXT), len(grid)), np.zeros(len(grid), np.bool_))
    grid = replace(grid, columns=[*grid.columns, *[blank] * (len(names) - len(grid.columns))])
    total = None
    if len(rows) > 1 and _is_total(grid, int(rows[-1])):
        total, rows = grid.take(rows[-1:]), rows[:-1]
        grid = grid.noting(f"row {total.rows[0]} is a total")
    if not len(rows):
        raise refuse("the table has no rows", "If the file has no header, name its columns in `header`.", file=file)
    body = grid.take(rows)
    _check_lengths(body, names, file)
    told = grid.names is not None or source.header_row is not None or bool(source.header)
    guessed = not told and not any(_WORD.search(name) for name in names if plain(name) in keys)
    return Layout(header, replace(body, columns=body.columns[: len(names)]), unnamed, total, guessed)


def _header_position(grid: Grid, top: np.ndarray, source: TableSource, keys: set[str]) -> int:
    if source.header_row:
        if source.header_row > len(grid) or not any(grid.row(source.header_row - 1)):
            raise refuse(f"row {source.header_row} is empty", "Correct header_row.", file=source.file)
        return source.header_row - 1
    columns = [cells.text.take(top).to_pylist() for cells in grid.columns[:500]]
    lines = list(zip(*columns, strict=True))
    # Names that are numbers, such as times, could as well be data.
    words = {key for key in keys if re.search(r"[^\W\d]", key)}
    named = [len(words.intersection(plain(split_unit(cell)[0]) for cell in line)) if words else 0 for line in lines]
    counts = [sum(map(bool, line)) for line in lines]
    usual = sorted(counts)[len(counts) // 2]
    if max(named):
        return int(top[max(range(len(lines)), key=lambda row: (named[row], min(counts[row], 2), -row))])
    # A history may have several full rows of description; the last one names the series.
    dated = [bool(_DATE.fullmatch(line[0])) for line in lines]
    if any(dated) and (start := dated.index(True)) and all(dated[start:]):
        return int(top[start - 1])
    length = np.bincount(grid.lengths[top]).argmax()
    full = (row for row, count in enumerate(counts) if 2 * count > usual and grid.lengths[top[row]] == length)
    first = next(full, 0)
    # A first row of numbers is data if the row above it could be its header.
    while first and not any(map(_WORD.search, lines[first])) and 2 * counts[first - 1] > usual:
        first -= 1
    return int(top[first])


def _is_total(grid: Grid, row: int) -> bool:
    (position, label), *others = [(position, text) for position, text in enumerate(grid.row(row)) if text]
    if not _TOTAL.fullmatch(label) or any(_WORD.search(text) for _, text in others):
        return False
    return int(mask(pc.equal(grid.columns[position].text, label)).sum()) == 1


def _check_lengths(body: Grid, names: list[str], file: str) -> None:
    """A row with a cell too many or too few has its values under the wrong names."""
    named = max((position for position, name in enumerate(names, 1) if name), default=len(names))
    usual = int(np.bincount(body.lengths).argmax())
    beyond = np.zeros(len(body), np.bool_)
    for cells in body.columns[len(names) :]:
        beyond |= cells.filled
    alike = (body.lengths == usual).all() and usual >= named
    wrong = np.flatnonzero(
        beyond | (not alike and body.lengths != (usual if named <= usual <= len(names) else len(names)))
    )
    cure = "Check its separators and quotation marks, or set separator, header_row or last_row."
    faults = [
        Fault(f"the row has {body.lengths[row]} cells and the header {len(names)}", cure, file, row=int(body.rows[row]))
        for row in wrong[:ROWS_LISTED]
    ]
    if len(wrong) > ROWS_LISTED:
        faults.append(Fault(f"{len(wrong) - ROWS_LISTED:,} more rows have too many or too few cells", file=file))
    if faults:
        raise InputError(*faults)
