"""Excel workbooks."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
from defusedxml import ElementTree

from storage.faults import InputError, refuse, suggestion
from storage.tables import limits
from storage.tables.grid import NO_VALUE, Cells, Grid, grid_of
from storage.tables.names import Header

ZIP, COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FILLED = re.compile(rb'c r="([A-Z]+)(\d{1,9})"[^>/]*>')
_SPECIAL = re.compile(
    rb'c r="([A-Z]+)(\d{1,9})"([^>/]*)>\s*(<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</[\w:]+>))?\s*(?:<(?:\w+:)?v>([^<]*))?'
)


def read_sheet(data: bytes, file: str, sheet: str | None) -> list[list[Any]]:
    """The cells of a worksheet from A1 on. Empty ones are "", and errors are text such as "#N/A"."""
    return _read(data, file, sheet)[1]


def read_workbook(data: bytes, file: str, sheet: str | None, head: int | None) -> Grid:
    name, rows = _read(data, file, sheet)
    rows = rows[:head]
    grid = grid_of(([_text(cell) for cell in row] for row in rows), file)
    columns = [
        Cells(cells.text, np.fromiter((not isinstance(row[position], str) for row in rows), np.bool_, len(rows)))
        for position, cells in enumerate(grid.columns)
    ]
    return replace(grid, columns=columns, notes=(f"sheet {name}",))


def _text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e18 else str(cell)


def _read(data: bytes, file: str, sheet: str | None) -> tuple[str, list[list[Any]]]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    unreadable = (CalamineError, zipfile.BadZipFile, zlib.error, ParseError, EOFError, OSError, RuntimeError)
    try:
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(ZIP) else None
        if archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.check_size(size, limits.UNPACKED_BYTES, "bytes when unpacked", file, "Save the table as CSV.")
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = Header(workbook.sheet_names)
        if sheet is None:
            shown = [entry.name for entry in workbook.sheets_metadata if entry.visible == SheetVisibleEnum.Visible]
            if len(shown) > 1 and archive:
                shown = [name for name in shown if any(map(_FILLED.search, _sheet_xml(archive, name)))] or shown
            if len(shown) != 1:
                raise refuse(
                    "the workbook has several sheets", f"Set `sheet` to one of: {', '.join(names)}.", file=file
                )
            sheet = shown[0]
        if sheet not in names:
            raise refuse(f"the workbook has no sheet {sheet!r}", suggestion(sheet, names), file=file)
        name = names[names.find(sheet)[0]]
        marked = _survey(archive, name, file) if archive else {}
        rows: list[list[Any]] = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except InputError:
        raise
    except BaseException as error:
        # A panic in calamine arrives as a BaseException whose class cannot be imported.
        if not isinstance(error, (*unreadable, LookupError, ValueError)) and type(error).__name__ != "PanicException":
            raise
        cure = "Save it again as .xlsx, without a password."
        raise refuse(f"this is not a readable workbook ({error})", cure, file=file) from error
    if marked:
        width = max(len(rows[0]) if rows else 0, *(column + 1 for _, column in marked))
        rows.extend([] for _ in range(max(row for row, _ in marked) + 1 - len(rows)))
        for cells in rows:
            cells.extend([""] * (width - len(cells)))
        for (row, column), text in marked.items():
            rows[row][column] = text
    return name, rows


def _survey(archive: zipfile.ZipFile, name: str, file: str) -> dict[tuple[int, int], str]:
    """Check the sheet's extent, and find the errors and uncalculated formulas, which calamine shows as empty."""
    if "xl/workbook.xml" not in archive.namelist():
        return {}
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
    """A sheet's XML in pieces of whole rows. A workbook in another format than .xlsx has none."""
    if "xl/workbook.xml" not in archive.namelist():
        return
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
