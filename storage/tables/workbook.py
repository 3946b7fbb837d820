"""Excel workbooks."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from storage.faults import refuse, suggestion
from storage.tables import limits
from storage.tables.grid import Cells, Grid, grid_of
from storage.tables.markup import Place, XlsMarkup, XlsxMarkup
from storage.tables.names import Header, plain

ZIP, COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SHEETS_SEARCHED = 12


def read_sheet(data: bytes, file: str, sheet: str | None) -> list[list[Any]]:
    """The cells of a worksheet from A1 on. Empty ones are "", and errors are text such as "#N/A"."""
    return _read(data, file, sheet, ())[1]


def read_workbook(data: bytes, file: str, sheet: str | None, wanted: Collection[str], head: int | None) -> Grid:
    """Of several sheets, one is taken unasked only if no other has any of the `wanted` plain names."""
    name, rows, markup = _read(data, file, sheet, wanted)
    rows = rows[:head]
    grid = grid_of(([_text(cell) for cell in row] for row in rows), file)
    shown = np.zeros((len(grid.columns), len(rows)), np.bool_)
    with _reading(file):
        for row, column in markup.percentages(name) if markup else ():
            if row < len(rows) and column < len(shown):
                shown[column, row] = True
    columns = []
    for position, cells in enumerate(grid.columns):
        stored = np.fromiter((not isinstance(row[position], str) for row in rows), np.bool_, len(rows))
        columns.append(Cells(cells.text, stored, shown[position] & stored))
    return replace(
        grid,
        columns=columns,
        notes=(f"sheet {name}",),
        formats_hidden=markup is None,
        counts_from_1904=markup is not None and markup.counts_from_1904,
    )


def _text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e18 else str(cell)


@contextmanager
def _reading(file: str) -> Iterator[None]:
    from python_calamine import CalamineError

    broken = (CalamineError, zipfile.BadZipFile, zlib.error, ParseError, EOFError, OSError, RuntimeError)
    try:
        yield
    except BaseException as error:
        # A panic in calamine arrives as a BaseException whose class cannot be imported.
        if not isinstance(error, (*broken, LookupError, ValueError)) and type(error).__name__ != "PanicException":
            raise
        cure = "Save it again as .xlsx, without a password."
        raise refuse(f"this is not a readable workbook ({error})", cure, file=file) from error


def _read(
    data: bytes, file: str, sheet: str | None, wanted: Collection[str]
) -> tuple[str, list[list[Any]], XlsxMarkup | XlsMarkup | None]:
    """The sheet's name and cells, and the markup unless the workbook is .xlsb or .ods."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with _reading(file):
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(ZIP) else None
        if archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.check_size(size, limits.UNPACKED_BYTES, "bytes when unpacked", file, "Save the table as CSV.")
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = Header(workbook.sheet_names)
        markup: XlsxMarkup | XlsMarkup | None = None
        if archive is None:
            markup = XlsMarkup(data)
        elif "xl/workbook.xml" in archive.namelist():
            markup = XlsxMarkup(archive, file)

        def cells(name: str, head: int | None = None) -> list[list[Any]]:
            marked = markup.without_value(name) if markup else {}
            return _marked(workbook.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=head), marked)

        if sheet is None:
            shown = [entry.name for entry in workbook.sheets_metadata if entry.visible == SheetVisibleEnum.Visible]
            if 1 < len(shown) <= _SHEETS_SEARCHED:
                texts = {name: {plain(str(cell)) for row in cells(name, 50) for cell in row} - {""} for name in shown}
                shown = [name for name in shown if texts[name].intersection(wanted)] or [n for n in shown if texts[n]]
            if len(shown) != 1:
                cure = f"Set `sheet` to one of: {', '.join(names)}."
                raise refuse("the workbook has several sheets" if shown else "the file is empty", cure, file=file)
            sheet = shown[0]
        if sheet not in names:
            raise refuse(f"the workbook has no sheet {sheet!r}", suggestion(sheet, names), file=file)
        name = names[names.find(sheet)[0]]
        return name, cells(name), markup


def _marked(rows: list[list[Any]], marked: dict[Place, str]) -> list[list[Any]]:
    if marked:
        width = max(len(rows[0]) if rows else 0, *(column + 1 for _, column in marked))
        rows.extend([] for _ in range(max(row for row, _ in marked) + 1 - len(rows)))
        for cells in rows:
            cells.extend([""] * (width - len(cells)))
        for (row, column), text in marked.items():
            rows[row][column] = text
    return rows
