"""Reads the files of a run, and records what was read."""

from __future__ import annotations

import datetime
import glob
import hashlib
import stat
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from storage.faults import Faults, refuse, suggestion
from storage.manifest import InputFile
from storage.quotes import Quotes, read_quotes
from storage.tables.limits import FILE_BYTES, check_size, check_xml
from storage.tables.parquet import frame_content
from storage.tables.reading import read_table
from storage.tables.source import TableSource
from storage.tables.table import Column, Table


@dataclass(frozen=True, slots=True)
class TableFacts:
    """What the gates and the analysis of change need of a table that was read."""

    rows: int
    sums: Mapping[str, float]
    """Of every column of numbers that the file has."""
    totalled: tuple[str, ...]
    dated: bool
    """Whether it has dates, so that it means something else at another valuation date."""

    @property
    def control_totals(self) -> dict[str, float]:
        return {"rows": self.rows, **{name: self.sums[name] for name in self.totalled}}


@dataclass
class Files:
    """Names are relative to `folder`. Each read is recorded under the run-file key that named the file."""

    folder: Path
    faults: Faults = field(default_factory=Faults)
    records: dict[str, InputFile] = field(default_factory=dict)
    kept: Mapping[str, bytes] | None = None
    """The files of a published close by key. With them, nothing is read from `folder`."""
    contents: dict[str, bytes] = field(default_factory=dict, repr=False)
    """The very bytes that were read, by key, for a close to keep."""
    tables: dict[str, TableFacts] = field(default_factory=dict)
    _readings: dict[str, str] = field(default_factory=dict)

    def read(self, key: str, name: str) -> bytes:
        if self.kept is not None and key not in self.kept:
            raise refuse(f"the close did not keep the file that {key} names", file=name)
        data = (frame_content(name) or self._from_disk(key, name)) if self.kept is None else self.kept[key]
        self.contents[key] = data
        if name.lower().endswith(".xml"):
            check_xml(data, name)
        self.records[key] = InputFile(key=key, file=name, sha256=hashlib.sha256(data).hexdigest())
        self._readings.pop(key, None)
        return data

    def _from_disk(self, key: str, name: str) -> bytes:
        path = self.folder / name.replace("\\", "/")
        try:
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):
                raise OSError(0, "it is not a file")
            check_size(status.st_size, FILE_BYTES, "bytes", name)
            return path.read_bytes()
        except MemoryError:
            raise refuse("there is not enough memory to read the file", "Split it, or free some.", file=name) from None
        except FileNotFoundError:
            neighbours = sorted(other.name for other in path.parent.glob(f"*{glob.escape(path.suffix)}"))[:20]
            cure = suggestion(path.name, neighbours) if neighbours else "Paths are relative to the run file."
            raise refuse(f"the file that {key} names does not exist", cure, file=name) from None
        except (OSError, ValueError) as error:
            problem = f"the file that {key} names cannot be read ({getattr(error, 'strerror', error)})"
            raise refuse(problem, "Check that it is a file, and close it in other programs.", file=name) from None

    def describe(self, key: str, summary: str) -> None:
        """Say how a file was understood. What `table` found stays in front."""
        reading = self._readings.get(key, "")
        summary = summary if reading in summary else f"{reading}; {summary}"
        self.records[key] = replace(self.records[key], summary=summary)

    def table(self, key: str, source: TableSource, columns: Sequence[Column], *, others: bool = False) -> Table:
        table = read_table(self.read(key, source.file), source, columns, others=others)
        self.faults.add(*table.cell_faults)
        totalled = [column.name for column in columns if column.total and column.name in table.present]
        present = [column for column in columns if column.name in table.present]
        sums = {column.name: float(np.nansum(table[column.name])) for column in present if column.is_numeric}
        self.tables[key] = TableFacts(len(table), sums, tuple(totalled), any(c.kind == "date" for c in present))
        totals = [f"{name} totals {sums[name]:,.2f}" for name in totalled]
        self._readings[key] = "; ".join(["1 row" if len(table) == 1 else f"{len(table):,} rows", *table.notes, *totals])
        self.describe(key, self._readings[key])
        return table

    def quotes(self, key: str, source: TableSource, pattern: str, date: datetime.date | None) -> Quotes:
        """The quotes of `date` whose keys fit `pattern`, from a file of dates, keys and values."""
        quotes = read_quotes(self.read(key, source.file), source, pattern, date)
        self._readings[key] = "; ".join([f"{len(quotes.table):,} quotes of {pattern}", *quotes.table.notes])
        self.describe(key, self._readings[key])
        return quotes

    def under(self, *keys: str) -> tuple[InputFile, ...]:
        """The files read for these tables of the run file."""
        prefixes = tuple(f"{key}." for key in keys)
        return tuple(record for name, record in self.records.items() if f"{name}.".startswith(prefixes))
