"""From the bytes of a file to a checked table."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from storage.faults import Fault, Faults, InputError, refuse, suggestion
from storage.tables.source import TableSource
from storage.tables.table import Column, Table, row_faults


def read_table(data: bytes, source: TableSource, columns: Sequence[Column], *, others: bool = False) -> Table:
    """Read `columns`. Unless `others` is set, a column that was not asked for is a fault."""
    cells = _cells(data, source)
    return check_cells(cells, source.file, columns, others=others)


def read_header(data: bytes, source: TableSource) -> list[str]:
    """The names of a table's columns, for a caller that must choose among them."""
    return [str(name) for name in _cells(data, source).columns]


def read_sheet(data: bytes, file: str, sheet: str | None) -> list[list[Any]]:
    """The cells of a worksheet from A1 on; empty ones are ""."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = workbook.sheet_names
        if sheet is None and len(names) > 1:
            raise refuse("the workbook has several sheets", f"Set `sheet` to one of: {', '.join(names)}.", file=file)
        if sheet is not None and sheet not in names:
            raise refuse(f"the workbook has no sheet {sheet!r}", suggestion(sheet, names), file=file)
        return list(workbook.get_sheet_by_name(sheet or names[0]).to_python(skip_empty_area=False))
    except CalamineError as error:
        raise refuse(f"this is not a readable workbook ({error})", "Save it again as .xlsx.", file=file) from error


def _cells(data: bytes, source: TableSource) -> pd.DataFrame:
    """Every cell as text, indexed by the row's number in the file."""
    suffix = PurePath(source.file).suffix.lower()
    if suffix == ".parquet":
        try:
            frame = pd.read_parquet(io.BytesIO(data))
        except (ValueError, OSError) as error:
            raise refuse("this is not a readable Parquet file", file=source.file) from error
        return frame.astype("string").fillna("").set_axis(range(1, len(frame) + 1))
    if suffix in (".xlsx", ".xlsm", ".xls"):
        lines = [[_text(cell) for cell in row] for row in read_sheet(data, source.file, source.sheet)]
    else:
        try:
            lines = list(csv.reader(io.StringIO(data.decode("utf-8-sig"), newline="")))
        except (UnicodeDecodeError, csv.Error) as error:
            raise refuse("this is not CSV text in UTF-8", "Save it as CSV UTF-8.", file=source.file) from error
    filled = {number: line for number, line in enumerate(lines, 1) if any(line)}
    if not filled:
        raise refuse("the file is empty", file=source.file)
    header = [name.strip() for name in filled.pop(min(filled))]
    for number, line in filled.items():
        if len(line) != len(header):
            problem = f"the row has {len(line)} cells and the header {len(header)}"
            raise InputError(Fault(problem, "Check its commas.", file=source.file, row=number))
    return pd.DataFrame(list(filled.values()), index=list(filled), columns=header, dtype="string")


def _text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def check_cells(cells: pd.DataFrame, file: str, columns: Sequence[Column], *, others: bool) -> Table:
    header = [str(name) for name in cells.columns]
    wanted = [column.name for column in columns]
    faults = Faults()
    for name in header:
        if header.count(name) > 1:
            faults.add(Fault("the column appears twice", "Remove one.", file=file, column=name))
        if name not in wanted and not others:
            faults.add(Fault("unknown column", suggestion(name, wanted), file=file, column=name))
    for column in columns:
        if column.required and column.name not in header:
            cure = f"The file has: {', '.join(header)}."
            faults.add(Fault("the column is missing", cure, file=file, column=column.name))
    if cells.empty:
        faults.add(Fault("the table has no rows", file=file))
    faults.raise_any()

    rows = cells.index.to_numpy(np.int64)
    cell_faults: list[Fault] = []
    values = {}
    for column in columns:
        if column.name in header:
            values[column.name] = _convert(cells[column.name].str.strip(), column, file, rows, cell_faults)
        else:
            values[column.name] = _absent(column, len(rows))
    return Table(file, values, frozenset(header) & frozenset(wanted), rows, tuple(cell_faults))


def _absent(column: Column, length: int) -> NDArray[Any]:
    if column.kind == "number":
        return np.full(length, np.nan if column.default is None else column.default, np.float64)
    if column.kind == "date":
        return np.full(length, "NaT", "datetime64[D]")
    return np.full(length, column.default or "", object)


def _convert(text: pd.Series, column: Column, file: str, rows: NDArray[np.int64], faults: list[Fault]) -> NDArray[Any]:
    written = text.to_numpy(object)

    def report(wrong: NDArray[np.bool_], problem: str, cure: str) -> None:
        faults.extend(row_faults(file, rows, written, wrong, column.name, problem, cure))

    empty = written == ""
    if not column.may_be_empty:
        report(empty, "the cell is empty", "Fill it in.")
    if column.unique:
        report(text.duplicated().to_numpy() & ~empty, "an earlier row has the same value", "Make it unique.")
    if column.kind == "text":
        if column.choices:
            unknown = ~text.isin(column.choices).to_numpy() & ~empty
            report(unknown, "unknown value", f"Choose from: {', '.join(column.choices)}.")
            return np.where(unknown, "", written)
        return written
    if column.kind == "date":
        dates = pd.to_datetime(text, format="ISO8601", errors="coerce").to_numpy("datetime64[D]")
        report(np.isnat(dates) & ~empty, "this is not a date", "Write it as 2025-12-31.")
        return dates
    readable = np.isfinite(pd.to_numeric(text, errors="coerce").to_numpy(np.float64, na_value=np.nan))
    report(~readable & ~empty, "this is not a number", "Write it as 1234.5.")
    numbers = np.where(readable, written, "nan").astype(np.float64)
    report(numbers < column.minimum, f"this is below {column.minimum:g}", "Check its sign and unit.")
    report(numbers > column.maximum, f"this is above {column.maximum:g}", "Check its unit; rates are decimals.")
    return np.where((numbers < column.minimum) | (numbers > column.maximum), np.nan, numbers)
