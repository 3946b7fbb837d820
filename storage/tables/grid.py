"""The cells of a file as trimmed text, before any of them has a meaning."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from storage.tables.limits import check_shape

Text: TypeAlias = Any
"""An Arrow array of large strings without nulls."""
Mask: TypeAlias = NDArray[np.bool_]

TEXT = pa.large_string()
BLANKS = " \0\t\r\n\x1a\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"
NO_VALUE = "#FORMULA!"
"""Stands in a cell whose formula has no stored value."""
_BATCH = 2000


def mask(flags: Any) -> Mask:
    return np.asarray(flags.to_numpy(zero_copy_only=False), np.bool_)


def matches(text: Text, pattern: str) -> Mask:
    return mask(pc.match_substring_regex(text, f"^(?:{pattern})$"))


@dataclass(frozen=True, slots=True)
class Cells:
    """One column."""

    text: Text
    stored: Mask
    """Where the file holds a number and not its spelling, so that the point is the decimal mark."""
    percent: Mask | None = None
    """Where a workbook shows a stored decimal with a percent sign."""

    def take(self, rows: NDArray[np.int64]) -> Cells:
        return Cells(self.text.take(rows), self.stored[rows], None if self.percent is None else self.percent[rows])

    @property
    def filled(self) -> Mask:
        return mask(pc.not_equal(self.text, ""))


@dataclass(frozen=True, slots=True)
class Grid:
    columns: Sequence[Cells]
    rows: NDArray[np.int64]
    """Each row's number in the file."""
    lengths: NDArray[np.int64]
    """The cells that each row had; shorter rows are filled up with empty ones."""
    notes: tuple[str, ...] = ()
    names: Sequence[str] | None = None
    """The header, in formats that mark it. It is then not among the rows."""
    separator: str | None = None
    encoding_guessed: bool = False
    formats_hidden: bool = False
    """Whether numbers may be shown as percentages without `Cells.percent` telling."""
    counts_from_1904: bool = False
    """Whether the workbook's day numbers start in 1904, and not in 1900."""
    date_orders: Mapping[int, str] = field(default_factory=dict)
    """What the file itself declares, by column."""

    def __len__(self) -> int:
        return len(self.rows)

    def row(self, index: int) -> list[str]:
        return [cells.text[index].as_py() for cells in self.columns[: self.lengths[index]]]

    def take(self, rows: NDArray[np.int64]) -> Grid:
        columns = [cells.take(rows) for cells in self.columns]
        return replace(self, columns=columns, rows=self.rows[rows], lengths=self.lengths[rows])

    def noting(self, *notes: str) -> Grid:
        return replace(self, notes=(*self.notes, *notes))


def grid_of(records: Iterable[Sequence[str]], file: str) -> Grid:
    """Records are packed as they come, so that few cells are Python objects at any time."""
    remaining = iter(records)
    batches = iter(lambda: list(islice(remaining, _BATCH)), [])
    return packed_grid((pa.array(batch, pa.large_list(TEXT)) for batch in batches), file)


def packed_grid(parts: Iterable[Any], file: str) -> Grid:
    """From Arrow arrays that hold a list of cells for each row."""
    batches, count, width = [], 0, 0
    for part in parts:
        count, width = count + len(part), max(width, pc.max(part.value_lengths()).as_py() or 0)
        check_shape(count, width, file)
        batches.append(part.cast(pa.large_list(TEXT)))
    packed = pa.concat_arrays(batches or [pa.array([], pa.large_list(TEXT))])
    batches.clear()
    offsets = packed.offsets.to_numpy()
    lengths, unstored = np.diff(offsets), np.zeros(count, np.bool_)
    columns = []
    for position in range(width):
        text = packed.values.take(pa.array(offsets[:-1] + position, mask=lengths <= position))
        columns.append(Cells(pc.utf8_trim(text.fill_null(""), BLANKS), unstored))
    return Grid(columns, np.arange(1, count + 1), lengths)
