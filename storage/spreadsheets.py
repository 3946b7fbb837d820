"""Tables for spreadsheets, in which users' text stays text."""

from __future__ import annotations

import pandas as pd


def csv_bytes(table: pd.DataFrame) -> bytes:
    """UTF-8 with a byte-order mark, which Excel needs. Text that it would run as a formula gets an apostrophe."""
    text = {
        str(name): column.astype(str).str.replace(r"^(?=[=+\-@\t\r])", "'", regex=True)
        for name, column in table.items()
        if not pd.api.types.is_numeric_dtype(column)
    }
    return table.assign(**text).to_csv(index=False, lineterminator="\n").encode("utf-8-sig")
