"""Parquet files, and pandas DataFrames that stand in for files."""

from __future__ import annotations

import hashlib
import io
import weakref
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from storage.faults import refuse
from storage.tables import limits
from storage.tables.grid import BLANKS, TEXT, Cells, Grid

PARQUET = b"PAR1"


def read_parquet(data: bytes, file: str) -> Grid:
    try:
        opened = pq.ParquetFile(pa.BufferReader(data))
        layout = opened.metadata
        limits.check_shape(layout.num_rows, layout.num_columns, file)
        size = sum(layout.row_group(group).total_byte_size for group in range(layout.num_row_groups))
        limits.check_size(size, limits.UNPACKED_BYTES, "bytes when unpacked", file)
        table = opened.read(use_threads=False)
        table.validate(full=True)
        kept = [position for position, name in enumerate(table.column_names) if not name.startswith("__index_level_")]
        columns = [_cells(table.column(position).combine_chunks()) for position in kept]
        names = [table.column_names[position].strip() for position in kept]
    except (pa.ArrowException, ValueError, OSError) as error:
        raise refuse("this is not a readable Parquet file", "Write it again.", file=file) from error
    return Grid(columns, np.arange(1, len(table) + 1), np.full(len(table), len(names)), names=names)


def _cells(values: Any) -> Cells:
    kind = values.type
    if pa.types.is_nested(kind):
        values = pa.array([str(kind)] * len(values))
    elif pa.types.is_floating(kind):
        values = pc.if_else(pc.is_nan(values), None, values)
    stored = pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind)
    return Cells(pc.utf8_trim(values.cast(TEXT).fill_null(""), BLANKS), np.full(len(values), stored))


class FrameName(str):
    """A file name for a DataFrame, made from its content, which it keeps for as long as the name is in use."""

    data: bytes

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


# Settings hold plain text, so the content is found again by its name.
_FRAMES: weakref.WeakValueDictionary[str, FrameName] = weakref.WeakValueDictionary()


def name_frame(frame: pd.DataFrame, key: str) -> FrameName:
    """`key` is its place in the run, by which messages tell it from others."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    arrays = []
    for _, column in frame.items():
        try:
            array = pa.array(column, from_pandas=True)
            pq.write_table(pa.table([array.slice(0, 1)], ["trial"]), io.BytesIO())
        except (pa.ArrowException, OverflowError):
            array = None
        plain = array is not None and not isinstance(array.type, pa.BaseExtensionType)
        arrays.append(array if plain else pa.array(column.astype("string")))
    content = io.BytesIO()
    pq.write_table(pa.table(arrays, [str(name) for name in frame.columns]), content)
    name = FrameName(f"DataFrame {key} ({hashlib.sha256(content.getvalue()).hexdigest()[:16]})")
    name.data = content.getvalue()
    return _FRAMES.setdefault(str(name), name)


def frame_content(name: str) -> bytes | None:
    found = _FRAMES.get(name)
    return None if found is None else found.data
