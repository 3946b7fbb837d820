"""What calamine does not tell of a workbook: its errors, its percentages and the year from which it counts days."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

from defusedxml import ElementTree

from storage.tables import limits
from storage.tables.grid import NO_VALUE

Place: TypeAlias = tuple[int, int]
"""A cell's row and column, from 0."""

_FILLED = re.compile(rb'c r="([A-Z]+)(\d{1,9})"[^>/]*>')
_SPECIAL = re.compile(
    rb'c r="([A-Z]+)(\d{1,9})"([^>/]*)>\s*(<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</[\w:]+>))?\s*(?:<(?:\w+:)?v>([^<]*))?'
)


class XlsxMarkup:
    def __init__(self, archive: zipfile.ZipFile, file: str) -> None:
        self._archive, self._file, self._book = archive, file, archive.read("xl/workbook.xml")
        self.counts_from_1904 = bool(re.search(rb'date1904="(1|true)"', self._book))

    def without_value(self, name: str) -> dict[Place, str]:
        """Check the sheet's extent, and find the errors and uncalculated formulas, which calamine shows as empty."""
        # Libraries that write formulas without calculating them store 0, and ask Excel to calculate on opening.
        uncalculated = re.search(rb'fullCalcOnLoad="(1|true)"', self._book)
        marked, height, width = {}, 0, 0
        for xml in self._sheet_xml(name):
            if found := _FILLED.findall(xml):
                height = max(height, max(map(int, {row for _, row in found})))
                width = max(width, max(map(_column, {letters for letters, _ in found})))
            cure = f"Delete the stray cells of sheet {name}, which reaches row {height:,} and column {width:,}."
            limits.check_size(height * width, limits.SHEET_CELLS, "cells in one sheet", self._file, cure)
            if not re.search(rb'[<:]f[ >/]|t="e"', xml):
                continue
            for letters, row, attributes, formula, value in _SPECIAL.findall(xml):
                place = (max(int(row), 1) - 1, _column(letters) - 1)
                if b't="e"' in attributes:
                    marked[place] = value.decode("ascii", "replace") or "#N/A"
                elif formula and ((not value and b'tr"' not in attributes.lower()) or (value == b"0" and uncalculated)):
                    marked[place] = NO_VALUE
        return marked

    def percentages(self, name: str) -> Iterator[Place]:
        if "xl/styles.xml" not in self._archive.namelist():
            return
        styles = ElementTree.fromstring(self._archive.read("xl/styles.xml"))
        own = styles.iterfind("{*}numFmts/{*}numFmt")
        formats = {"9", "10"} | {entry.get("numFmtId") for entry in own if _is_percentage(entry.get("formatCode", ""))}
        used = [str(n) for n, xf in enumerate(styles.iterfind("{*}cellXfs/{*}xf")) if xf.get("numFmtId") in formats]
        styled = re.compile(rf'c r="([A-Z]+)(\d{{1,9}})"[^>]*? s="(?:{"|".join(used)})"'.encode())
        for xml in self._sheet_xml(name) if used else ():
            yield from ((int(row) - 1, _column(letters) - 1) for letters, row in styled.findall(xml))

    def _sheet_xml(self, name: str) -> Iterator[bytes]:
        """A sheet's XML in pieces of whole rows."""
        sheets = ElementTree.fromstring(self._book).iterfind(".//{*}sheet")
        ids = [value for each in sheets if each.get("name") == name for key, value in each.items() if key[-3:] == "}id"]
        links = ElementTree.fromstring(self._archive.read("xl/_rels/workbook.xml.rels"))
        target = {link.get("Id"): link.get("Target", "") for link in links}[ids[0]]
        with self._archive.open(target[1:] if target.startswith("/") else f"xl/{target}") as stream:
            rest = b""
            while piece := stream.read(4_000_000):
                whole, _, rest = (rest + piece).rpartition(b"row>")
                rest = rest[-16_000_000:]
                yield whole


class XlsMarkup:
    def __init__(self, data: bytes) -> None:
        import xlrd

        options: dict[str, Any] = {"formatting_info": True, "on_demand": True, "ragged_rows": True}
        with _damage_as_value_error():
            # Unless it has a log, xlrd writes its remarks to standard output.
            self._book = xlrd.open_workbook(
                file_contents=data, logfile=io.StringIO(), ignore_workbook_corruption=True, **options
            )
        self.counts_from_1904 = bool(self._book.datemode)

    def without_value(self, name: str) -> dict[Place, str]:
        from xlrd import XL_CELL_ERROR, error_text_from_code

        errors = ((place, cell) for place, cell in self._cells(name) if cell.ctype == XL_CELL_ERROR)
        return {place: error_text_from_code.get(cell.value, "#N/A") for place, cell in errors}

    def percentages(self, name: str) -> Iterator[Place]:
        formats = {key for key, entry in self._book.format_map.items() if _is_percentage(entry.format_str or "")}
        used = {number for number, style in enumerate(self._book.xf_list) if style.format_key in formats}
        return (place for place, cell in self._cells(name) if cell.xf_index in used)

    def _cells(self, name: str) -> Iterator[tuple[Place, Any]]:
        with _damage_as_value_error():
            for row, cells in enumerate(self._book.sheet_by_name(name).get_rows()):
                yield from (((row, column), cell) for column, cell in enumerate(cells))


@contextmanager
def _damage_as_value_error() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # xlrd meets a damaged file with errors of many kinds, assertions among them
        raise ValueError(str(error) or "it is damaged") from error


def _is_percentage(number_format: str) -> bool:
    """Whether it multiplies by 100. A quoted or escaped sign does not."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters[:8])))
