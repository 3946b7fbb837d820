"""What a reader is asked for (columns) and what it gives back (a checked table). No I/O."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from storage.faults import Fault

ROWS_LISTED = 10


@dataclass(frozen=True, slots=True)
class Column:
    """A column that a table may have.

    Numbers come back as float64, text as objects and dates as datetime64[D]. The cells of a
    `required` column must be filled unless `may_be_empty`. An optional column that is absent takes
    `default`; where it is present, its empty cells are faults unless `may_be_empty`, and are then
    NaN, "" or NaT.

    A rate and a volatility (lognormal, unless its kind says normal) are numbers with plausible bounds of
    their own, which `minimum` and `maximum` replace. A tenor is in years, and may be written as 10Y or 6M.
    """

    name: str
    kind: Literal["number", "rate", "volatility", "normal-volatility", "tenor", "text", "date"] = "number"
    required: bool = False
    default: float | str | None = None
    may_be_empty: bool = False
    minimum: float = -math.inf
    maximum: float = math.inf
    choices: tuple[str, ...] = ()
    unique: bool = False
    total: bool = False
    """Whether `thiele check` prints the column's sum as a control total."""
    any_unit: bool = False
    """For a column that the user defines, which may hold amounts, rates or months."""

    @property
    def is_numeric(self) -> bool:
        return self.kind not in ("text", "date")

    @property
    def is_amount_or_years(self) -> bool:
        """Such a column holds no percentages. Ages and terms are told by their bound, which no share has."""
        years = self.kind == "tenor" or (self.kind == "number" and 20 < self.maximum < math.inf)
        return (self.total or years) and not self.any_unit


@dataclass(frozen=True, slots=True)
class Table:
    """Checked columns, with each row's number in the file so that later checks can point at it."""

    file: str
    columns: Mapping[str, NDArray[Any]]
    present: frozenset[str]
    rows: NDArray[np.int64]
    cell_faults: tuple[Fault, ...] = ()
    """Cells that could not be read; they are NaN, "" or NaT. The reader's caller reports them."""
    notes: tuple[str, ...] = field(default=())
    """How the file was understood."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """What messages call a column: with the file's name for it, if that is another."""

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def faults(self, wrong: NDArray[np.bool_], column: str, problem: str, cure: str = "") -> list[Fault]:
        """A fault for each row where `wrong` holds, up to a number that a person will read."""
        label = self.labels.get(column, column)
        return row_faults(self.file, self.rows, self.columns[column], wrong, label, problem, cure)


def row_faults(
    file: str,
    rows: NDArray[np.int64],
    values: Any,
    wrong: NDArray[np.bool_],
    column: str,
    problem: str,
    cure: str,
) -> list[Fault]:
    found = np.flatnonzero(wrong)
    faults = [
        Fault(problem, cure, file=file, row=int(rows[index]), column=column, value=_shown(values[index]))
        for index in found[:ROWS_LISTED]
    ]
    if len(found) > ROWS_LISTED:
        faults.append(Fault(f"{problem}, in {len(found) - ROWS_LISTED:,} more rows", file=file, column=column))
    return faults


def _shown(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.12g}"
    return str(value)
