"""Writes each layout, a block of paths at a time. Numbers get the digits that read back as the same float."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from storage.cube import Label
from storage.exchange.readers import netcdf_library
from storage.exchange.rows import Numbers

Block: TypeAlias = Mapping[str, Numbers]
"""Variables by (date, path)."""

_FRENCH = bytes.maketrans(b",.", b";,")


def append_matrix(file: Path, values: Numbers, header: Sequence[float] | None = None, *, french: bool = False) -> None:
    """Add a row for each path, from values by (column, path). `french` is semicolons and decimal commas."""
    text = pa.BufferOutputStream()
    if header is not None and not file.exists():
        text.write(",".join(f"{cell:.10g}" for cell in header).encode() + b"\n")
    table = pa.table([np.ascontiguousarray(column) for column in values], [str(at) for at in range(len(values))])
    pyarrow.csv.write_csv(table, text, pyarrow.csv.WriteOptions(include_header=False))
    with file.open("ab") as output:
        output.write(text.getvalue().to_pybytes().translate(_FRENCH if french else None))


def write_wide(file: Path, blocks: Iterable[Block], times: Numbers, first_path: int) -> None:
    """CSV or Parquet, by the file's suffix. Trials count from 1."""
    kind = pyarrow.parquet.ParquetWriter if file.suffix == ".parquet" else pyarrow.csv.CSVWriter
    with ExitStack() as stack:
        writer = None
        for block in blocks:
            paths = next(iter(block.values())).shape[1]
            keys = {
                "Trial": np.repeat(np.arange(paths) + first_path + 1, len(times)),
                "Timestep": np.tile(np.arange(len(times)), paths),
                "Time": np.tile(times, paths),
            }
            table = pa.table(keys | {name: values.T.ravel() for name, values in block.items()})
            writer = writer or stack.enter_context(kind(str(file), table.schema))
            writer.write_table(table)
            first_path += paths


def write_netcdf(
    file: Path,
    blocks: Iterable[Block],
    times: Numbers,
    paths: range,
    labels: Sequence[Label],
    attributes: Mapping[str, Any],
) -> None:
    with netcdf_library().File(file, "w") as output:
        output.attrs.update(attributes)
        output.dimensions = {"time": len(times), "path": len(paths)}
        output.create_variable("time", ("time",), data=times).attrs["units"] = "years"
        output.create_variable("path", ("path",), data=np.arange(paths.start, paths.stop))
        for label in labels:
            variable = output.create_variable(
                label.name, ("time", "path"), float, chunks=(len(times), min(len(paths), 64))
            )
            variable.attrs.update({"unit": label.unit, "long_name": label.description})
        done = 0
        for block in blocks:
            count = block[labels[0].name].shape[1]
            for label in labels:
                output.variables[label.name][:, done : done + count] = block[label.name]
            done += count
