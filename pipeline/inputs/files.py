"""Reads the files of a run, and records what was read."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from storage.faults import Faults, refuse, suggestion
from storage.manifest import InputFile
from storage.tables.reading import read_table
from storage.tables.source import TableSource
from storage.tables.table import Column, Table


@dataclass
class Files:
    """Names are relative to `folder`. Each read is recorded under the run-file key that named the file."""

    folder: Path
    faults: Faults = field(default_factory=Faults)
    records: dict[str, InputFile] = field(default_factory=dict)

    def read(self, key: str, name: str) -> bytes:
        path = self.folder / name
        try:
            data = path.read_bytes()
        except FileNotFoundError:
            neighbours = sorted(other.name for other in path.parent.glob(f"*{path.suffix}"))[:20]
            cure = suggestion(path.name, neighbours) if neighbours else "Paths are relative to the run file."
            raise refuse(f"the file that {key} names does not exist", cure, file=name) from None
        except (OSError, ValueError) as error:
            problem = f"the file that {key} names cannot be read ({getattr(error, 'strerror', error)})"
            raise refuse(problem, "Check that it is a file, and close it in other programs.", file=name) from None
        self.records[key] = InputFile(key=key, file=name, sha256=hashlib.sha256(data).hexdigest())
        return data

    def describe(self, key: str, summary: str) -> None:
        """Say how a file was understood."""
        self.records[key] = self.records[key].model_copy(update={"summary": summary})

    def table(self, key: str, source: TableSource, columns: Sequence[Column], *, others: bool = False) -> Table:
        table = read_table(self.read(key, source.file), source, columns, others=others)
        self.faults.add(*table.cell_faults)
        totalled = [column.name for column in columns if column.total and column.name in table.present]
        totals = [f"{name} totals {np.nansum(table[name]):,.2f}" for name in totalled]
        self.describe(key, "; ".join([f"{len(table):,} rows", *table.notes, *totals]))
        return table

    def under(self, *keys: str) -> tuple[InputFile, ...]:
        """The files read for these tables of the run file."""
        prefixes = tuple(f"{key}." for key in keys)
        return tuple(record for name, record in self.records.items() if f"{name}.".startswith(prefixes))
