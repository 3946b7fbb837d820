"""Tables for spreadsheets, in which users' text stays text."""

from __future__ import annotations

import re

import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def as_text(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def csv_bytes(table: pd.DataFrame) -> bytes:
    """UTF-8 with a byte-order mark, which Excel needs."""
    safe = table.copy()
    for position, (_, column) in enumerate(table.items()):
        if not pd.api.types.is_numeric_dtype(column):
            safe.isetitem(position, column.astype(object).map(as_text).to_numpy())
    header = [str(as_text(name)) for name in table.columns]
    return safe.to_csv(index=False, header=header, lineterminator="\n").encode("utf-8-sig")
