"""The tables of a solvency run, as an Excel workbook and as CSV and Parquet files."""

from __future__ import annotations

import io
from collections.abc import Mapping

import pandas as pd
import xarray as xr

from pipeline.results import Results
from storage.spreadsheets import csv_bytes
from valuation.outcome import TOTAL
from valuation.solvency.templates import TITLES

WORKBOOK, FOLDER = "solvency.xlsx", "solvency"
_OPTIONAL = {"stress_losses": "Stresses", "rule_sets": "Rule sets", "sensitivities": "Sensitivities"}
_SHEETS = (*TITLES, "Cash flows", "Results by book", *_OPTIONAL.values(), "Figures", "Parameters", "Notes")
_WIDEST = 70


def _stem(sheet: str) -> str:
    return f"{FOLDER}/{sheet if sheet in TITLES else sheet.lower().replace(' ', '_')}"


def export_places(arrays: Mapping[str, object]) -> list[str]:
    """Every file that a run with these arrays may have exported."""
    if f"{TOTAL}/S.02.01" not in arrays:
        return []
    return [WORKBOOK, *(f"{_stem(sheet)}.{ending}" for sheet in _SHEETS for ending in ("csv", "parquet"))]


def exports(results: Results) -> dict[str, bytes]:
    """By place in the results' folder. There are none unless capital was computed."""
    if not export_places(results.arrays):
        return {}
    sheets = _sheets(results)
    files = {WORKBOOK: _workbook(sheets)}
    for name, table in sheets.items():
        files[f"{_stem(name)}.csv"], files[f"{_stem(name)}.parquet"] = csv_bytes(table), table.to_parquet(index=False)
    return files


def _wide(array: xr.Dataset) -> pd.DataFrame:
    table = pd.DataFrame(array["value"].transpose(*array.attrs["dimensions"]).to_pandas())
    return table.rename_axis(columns=None).reset_index()


def _sheets(results: Results) -> dict[str, pd.DataFrame]:
    arrays = {name.removeprefix(f"{TOTAL}/"): array for name, array in results.arrays.items()}
    sheets = {}
    for code in TITLES:
        sheets[code] = table = _wide(arrays[code])
        table.insert(1, "item", table["row"].str.partition(" ")[2])
        table["row"] = table["row"].str.partition(" ")[0]
    flows = arrays["projected_cash_flows"].to_dataframe().rename(columns={"value": "present_value"})
    sheets["Cash flows"] = flows[["book", "type", "year", "undiscounted", "present_value"]]
    books = dict.fromkeys(figure.book for figure in results.figures if figure.figure == "best_estimate")
    by_book: dict[str, dict[str, float]] = {book: {} for book in (*(name for name in books if name != TOTAL), TOTAL)}
    for figure in results.figures:
        if figure.book in books and not figure.labels:
            by_book[figure.book][figure.figure] = figure.value
    sheets["Results by book"] = pd.DataFrame(by_book).rename_axis("figure").reset_index(allow_duplicates=True)
    sheets |= {sheet: _wide(arrays[name]) for name, sheet in _OPTIONAL.items() if name in arrays}
    figures = results.table()
    labels = figures.columns.difference(["value", "standard_error", "low", "high"])
    sheets["Figures"] = figures.assign(**{name: figures[name].map(_label) for name in labels})
    sheets["Parameters"] = arrays["parameters"].to_dataframe()[["value", "article", "evidence"]].reset_index()
    failed = [f"FAILED {gate.name}: {gate.detail}" for gate in results.gates if not gate.passed]
    sheets["Notes"] = pd.DataFrame({"note": [f"Valuation at {results.valuation_date}.", *failed, *results.notes]})
    return sheets


def _label(value: object) -> str:
    """A column of labels can mix words and numbers, which Parquet cannot."""
    return "" if value != value else f"{value:g}" if isinstance(value, float) else str(value)


def _workbook(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    import xlsxwriter

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        heading = book.add_format({"bold": True, "text_wrap": True, "bottom": 1, "valign": "top"})
        large, small = book.add_format({"num_format": "#,##0"}), book.add_format({"num_format": "General"})
        for name, table in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for column, (header, cells) in enumerate(table.items()):
                sheet.write_string(0, column, str(header), heading)
                width = 16
                # Text is always written as text, so nothing that a user typed becomes a formula or a link.
                for row, cell in enumerate(cells, 1):
                    if isinstance(cell, str):
                        sheet.write_string(row, column, cell)
                        width = max(width, len(cell) + 1)
                    elif pd.notna(cell):
                        sheet.write_number(row, column, cell, large if abs(cell) >= 1000 else small)
                sheet.set_column(column, column, min(width, _WIDEST))
    return buffer.getvalue()
