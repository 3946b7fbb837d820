"""The rows of a file that may be larger than memory, and a scratch file to keep their numbers in."""

from __future__ import annotations

import csv
import math
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from storage.faults import Fault, InputError, refuse, suggestion
from storage.tables.text import find_encoding

Numbers: TypeAlias = NDArray[np.float64]
Row: TypeAlias = tuple[int, list[Any]]
"""A row's number in its file, and its cells without the empty ones at its end."""

WORKBOOKS = (".xlsx", ".xlsm", ".xls")
_BUFFERED = 2**15


@dataclass(frozen=True, slots=True)
class Source:
    """A text file, or a sheet. `name` is what the user calls it."""

    path: Path
    name: str
    sheet: str | None = None
    separator: str | None = None

    def fault(self, problem: str, cure: str = "", row: int | None = None, column: str | None = None) -> InputError:
        file = f"{self.name}, sheet {self.sheet}" if self.sheet else self.name
        return InputError(Fault(problem, cure, file=file, row=row, column=column))

    def rows(self) -> Iterator[Row]:
        """Empty rows may only end the file: elsewhere they would shift the paths after them."""
        empty, begun = None, False
        for number, cells in enumerate(self._cells(), 1):
            while cells and cells[-1] == "":
                cells.pop()
            if not cells:
                empty = empty or (number if begun else None)
            elif empty:
                raise self.fault("this row is empty, and more rows follow", "Fill it in or remove it.", empty)
            else:
                begun = True
                yield number, cells
        if not begun:
            raise self.fault("the file is empty")

    def dialect(self) -> tuple[str, str]:
        """A text file's encoding and separator."""
        with self.path.open("rb") as file:
            sample = file.read(2**16)
        encoding, _ = find_encoding(sample, None, self.name)
        first = sample.decode(encoding, "replace").lstrip("\r\n").partition("\n")[0]
        # A comma comes last, since it may be a decimal mark or part of a name.
        separator = self.separator or next((mark for mark in "\t;" if mark in first), ",")
        return encoding, "\t" if separator == "tab" else separator

    def _cells(self) -> Iterator[list[Any]]:
        if self.path.suffix.lower() in WORKBOOKS:
            yield from self._sheet()
            return
        encoding, separator = self.dialect()
        with self.path.open(encoding=encoding, errors="replace", newline="") as text:
            try:
                yield from csv.reader(text, delimiter=separator, skipinitialspace=True)
            except csv.Error as error:
                raise self.fault(f"this is not CSV text ({error})", "Check its quotation marks.") from error

    def _sheet(self) -> Iterator[list[Any]]:
        from python_calamine import CalamineError, CalamineWorkbook

        try:
            with CalamineWorkbook.from_path(self.path) as workbook:
                names = workbook.sheet_names
                if self.sheet not in names and (self.sheet or len(names) > 1):
                    problem = f"the workbook has no sheet {self.sheet!r}" if self.sheet else "`sheet` is not given"
                    raise refuse(problem, suggestion(self.sheet or "", names), file=self.name)
                yield from workbook.get_sheet_by_name(self.sheet or names[0]).iter_rows()
        except CalamineError as error:
            raise self.fault(f"this is not a readable workbook ({error})", "Save it again as .xlsx.") from error

    def numbers(self, row: int, cells: Sequence[Any], column: Callable[[int], str], blanks: int = 0) -> list[float]:
        """`column` names a cell from its position. The first `blanks` cells may be empty, and are then NaN."""
        try:
            values = list(map(float, cells))
            if math.isfinite(sum(values)):
                return values
        except (TypeError, ValueError):
            pass
        values = [number_in(cell) for cell in cells]
        for position, (cell, value) in enumerate(zip(cells, values, strict=True)):
            if not math.isfinite(value) and not (position < blanks and cell in ("", "NA", "NaN")):
                problem = "the cell is empty" if cell == "" else f"{str(cell)[:40]!r} is not a number"
                raise self.fault(problem, "Write numbers with no thousands mark or unit.", row, column(position))
        return values


def number_in(cell: Any) -> float:
    """With a decimal point or a decimal comma; NaN if it is no number."""
    try:
        return float(cell.replace(",", ".") if isinstance(cell, str) else cell)
    except (TypeError, ValueError):
        return math.nan


class Spool:
    """A matrix with a row for each path, kept in a scratch file. `width` may be set once it is known."""

    def __init__(self, scratch: Path, width: int = 1) -> None:
        self.width = width
        self._file = scratch / uuid.uuid4().hex
        self._waiting: list[float] = []
        self._count = 0

    def add(self, values: Sequence[float]) -> None:
        self._waiting += values
        if len(self._waiting) > _BUFFERED:
            self.finish()

    def add_array(self, values: Numbers) -> None:
        with self._file.open("ab") as file:
            file.write(np.ascontiguousarray(values, np.float64).tobytes())
        self._count += values.size

    def finish(self) -> Spool:
        self.add_array(np.array(self._waiting))
        self._waiting = []
        return self

    @property
    def paths(self) -> int:
        return self._count // self.width

    def read(self, paths: range) -> Numbers:
        """By (column, path)."""
        values = np.fromfile(self._file, count=len(paths) * self.width, offset=8 * paths.start * self.width)
        return np.ascontiguousarray(values.reshape(len(paths), self.width).T)
