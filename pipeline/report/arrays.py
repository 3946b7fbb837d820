"""Result arrays as tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pipeline.formatting import label_value, words
from pipeline.report.amounts import CURRENCY_UNITS, PERCENT
from pipeline.report.tables import Cell, Row, Style, Table, amount
from valuation.outcome import MONEY

_LONGEST = 400  # rows
# In the reporting templates: the rows that are totals, and those that split the row above them.
_STYLES: dict[str, dict[Style, str]] = {
    "S.02.01": {
        "total": "R0500 R0900 R1000",
        "detail": "R0080 R0100 R0130 R0180 R0190 R0650 R0710 R0720",
        "subdetail": "R0140 R0150 R0670 R0680",
    },
    "S.12.01": {"subtotal": "R0200"},
    "S.25.01": {"subtotal": "R0100 R0200", "total": "R0220"},
    "S.28.01": {"total": "R0400"},
}


def is_template(array: xr.Dataset) -> bool:
    return array.attrs["title"].partition(" ")[0] in _STYLES


def array_table(array: xr.Dataset) -> Table:
    """The first dimension runs down. The second runs across or, if there is none, the variables do."""
    first, *others = dimensions = array.attrs["dimensions"]
    array, unit, count = array.transpose(*dimensions), array.attrs["unit"], array.sizes[first]
    array = array.isel({first: slice(_LONGEST)})
    values = array["value"].to_numpy()
    errors = array["standard_error"].to_numpy() if "standard_error" in array else np.zeros(values.shape)
    table = Table(array.attrs["title"], [words(first)], [])
    if others:
        table.columns = [label_value(others[0], label) for label in array[others[0]].to_numpy().tolist()]
        columns = [_cells(column, error, unit) for column, error in zip(values.T, errors.T, strict=True)]
    else:
        # Further variables need not be in the array's unit, so none of these columns is scaled.
        further = [str(name) for name in array.data_vars if name not in ("value", "standard_error")]
        shown = {MONEY: CURRENCY_UNITS, **dict.fromkeys(PERCENT, f"decimals, {unit}")}.get(unit, unit)
        table.columns, table.unit = ["Value", *map(words, further)], f"value in {shown}" if further else ""
        columns = [_cells(values, errors, "" if further else unit)]
        columns += [_cells(array[name].to_numpy(), np.zeros(len(values)), "") for name in further]
    styles = _STYLES.get(table.title.partition(" ")[0], {})
    for label, *cells in zip(array[first].to_numpy().tolist(), *columns, strict=True):
        text = label_value(first, label)
        style = next((style for style, codes in styles.items() if text[:5] in codes.split()), None)
        table.rows.append(Row([text], cells, style or ""))
    if count > _LONGEST:
        table.note = f"{count - _LONGEST:,} more rows are in the folder arrays."
    return table


def _cells(values: Any, errors: Any, unit: str) -> Sequence[Cell]:
    if values.dtype.kind not in "iuf":
        return [str(value) for value in values.tolist()]
    return [amount(float(value), float(error), unit) for value, error in zip(values, errors, strict=True)]
