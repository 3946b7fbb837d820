"""Excel workbooks."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
from defusedxml import ElementTree

from storage.faults import refuse, suggestion
from storage.tables import limits
from storage.tables.grid import NO_VALUE, Cells, Grid, grid_of
from storage.tables.names import Header, plain

ZIP, COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SHEETS_SEARCHED = 12
_FILLED = re.compile(rb'c r="([A-Z]+)(\d{1,9})"[^>/]*>')
_SPECIAL = re.compile(
    rb'c r="([A-Z]+)(\d{1,9})"([^>/]*)>\s*(<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</[\w:]+>))?\s*(?:<(?:\w+:)?v>([^<]*))?'
)


def read_sheet(data: bytes, file: str, sheet: str | None) -> list[list[Any]]:
    """The cells of a worksheet from A1 on. Empty ones are "", and errors are text such as "#N/A"."""
    return _read(data, file, sheet, ())[1]


def read_workbook(data: bytes, file: str, sheet: str | None, wanted: Collection[str], head: int | None) -> Grid:
    """Of several sheets, one is taken unasked only if no other has any of the `wanted` plain names."""
    name, rows, archive = _read(data, file, sheet, wanted)
    rows = rows[:head]
    grid = grid_of(([_text(cell) for cell in row] for row in rows), file)
    shown = np.zeros((len(grid.columns), len(rows)), np.bool_)
    with _reading(file):
        for row, column in _percentages(archive, name) if archive else ():
            if row < len(rows) and column < len(shown):
                shown[column, row] = True
    columns = []
    for position, cells in enumerate(grid.columns):
        stored = np.fromiter((not isinstance(row[position], str) for row in rows), np.bool_, len(rows))
        columns.append(Cells(cells.text, stored, shown[position] & stored))
    return replace(grid, columns=columns, notes=(f"sheet {name}",), formats_hidden=archive is None)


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
) -> tuple[str, list[list[Any]], zipfile.ZipFile | None]:
    """The sheet's name and cells, and the archive if the workbook is .xlsx."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with _reading(file):
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(ZIP) else None
        if archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.check_size(size, limits.UNPACKED_BYTES, "bytes when unpacked", file, "Save the table as CSV.")
            archive = archive if "xl/workbook.xml" in archive.namelist() else None
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = Header(workbook.sheet_names)

        def cells(name: str, head: int | None = None) -> list[list[Any]]:
            marked = _survey(archive, name, file) if archive else {}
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
        return name, cells(name), archive


def _marked(rows: list[list[Any]], marked: dict[tuple[int, int], str]) -> list[list[Any]]:
    if marked:
        width = max(len(rows[0]) if rows else 0, *(column + 1 for _, column in marked))
        rows.extend([] for _ in range(max(row for row, _ in marked) + 1 - len(rows)))
        for cells in rows:
            cells.extend([""] * (width - len(cells)))
        for (row, column), text in marked.items():
            rows[row][column] = text
    return rows


def _percentages(archive: zipfile.ZipFile, name: str) -> Iterator[tuple[int, int]]:
    """The cells whose number format multiplies by 100."""
    if "xl/styles.xml" not in archive.namelist():
        return
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = {"9", "10"} | {
        entry.get("numFmtId")
        for entry in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in re.sub(r'"[^"]*"|[\\_*].', "", entry.get("formatCode", ""))
    }
    used = [str(n) for n, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")) if style.get("numFmtId") in formats]
    styled = re.compile(rf'c r="([A-Z]+)(\d{{1,9}})"[^>]*? s="(?:{"|".join(used)})"'.encode())
    for xml in _sheet_xml(archive, name) if used else ():
        yield from ((int(row) - 1, _column(letters) - 1) for letters, row in styled.findall(xml))


def _survey(archive: zipfile.ZipFile, name: str, file: str) -> dict[tuple[int, int], str]:
    """Check the sheet's extent, and find the errors and uncalculated formulas, which calamine shows as empty."""
    # Libraries that write formulas without calculating them store 0, and ask Excel to calculate on opening.
    uncalculated = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    marked, height, width = {}, 0, 0
    for xml in _sheet_xml(archive, name):
        if found := _FILLED.findall(xml):
            height = max(height, max(map(int, {row for _, row in found})))
            width = max(width, max(map(_column, {letters for letters, _ in found})))
        cure = f"Delete the stray cells of sheet {name}, which reaches row {height:,} and column {width:,}."
        limits.check_size(height * width, limits.SHEET_CELLS, "cells in one sheet", file, cure)
        if not re.search(rb'[<:]f[ >/]|t="e"', xml):
            continue
        for letters, row, attributes, formula, value in _SPECIAL.findall(xml):
            place = (max(int(row), 1) - 1, _column(letters) - 1)
            if b't="e"' in attributes:
                marked[place] = value.decode("ascii", "replace") or "#N/A"
            elif formula and ((not value and b'tr"' not in attributes.lower()) or (value == b"0" and uncalculated)):
                marked[place] = NO_VALUE
    return marked


def _sheet_xml(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """A sheet's XML in pieces of whole rows."""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    ids = [value for sheet in sheets if sheet.get("name") == name for key, value in sheet.items() if key[-3:] == "}id"]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {link.get("Id"): link.get("Target", "") for link in links}[ids[0]]
    with archive.open(target[1:] if target.startswith("/") else f"xl/{target}") as stream:
        rest = b""
        while piece := stream.read(4_000_000):
            whole, _, rest = (rest + piece).rpartition(b"row>")
            rest = rest[-16_000_000:]
            yield whole


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters[:8])))
