"""Market data with one quote a line: date, key and value."""

from __future__ import annotations

import datetime
import functools
import re
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from storage.faults import Faults, refuse
from storage.tables.numbers import tenor_years
from storage.tables.reading import read_header, read_table
from storage.tables.source import TableSource
from storage.tables.table import Column, Table

COLUMNS = (Column("date", "date", required=True), Column("key", "text", required=True), Column("value", required=True))


@dataclass(frozen=True, slots=True)
class Quotes:
    """The quotes of one day whose keys fit a pattern, in the order of the file."""

    table: Table
    """With the columns date, key and value."""
    parts: tuple[tuple[str, ...], ...]
    """For each * of the pattern, what each key has in its place."""

    @property
    def values(self) -> NDArray[np.float64]:
        return self.table["value"]

    def years(self, star: int) -> NDArray[np.float64]:
        """The tenors, such as 10Y or 6M, or the dates that stand for the pattern's * of this number, from 0."""
        today = self.table["date"][0]
        years = np.array([_years(part, today) for part in self.parts[star]])
        faults = Faults()
        faults.add(*self.table.faults(np.isnan(years), "key", "a * stands for what is no tenor", "Narrow the pattern."))
        faults.raise_any()
        return years


def _years(part: str, today: np.datetime64) -> float:
    try:
        return float((np.datetime64(datetime.date.fromisoformat(part)) - today).astype(np.int64) / 365)
    except ValueError:
        return tenor_years(part)


@dataclass(frozen=True, slots=True)
class _Reading:
    source: TableSource

    def __hash__(self) -> int:
        return hash(self.source.file)


@functools.lru_cache(maxsize=1)
def _all_quotes(data: bytes, reading: _Reading) -> Table:
    """Kept, because a run takes its curve and several kinds of volatility from one file."""
    source = reading.source.model_copy(update={"comment": reading.source.comment or "#"})
    if source.header is None and source.header_row is None and "key" not in read_header(data, source, ["key"]):
        source = source.model_copy(update={"header": ("date", "key", "value")})
    return read_table(data, source, COLUMNS, others=True)


def read_quotes(data: bytes, source: TableSource, pattern: str, date: datetime.date | None) -> Quotes:
    """In `pattern`, * stands for anything between two slashes: "SWAPTION/RATE_NVOL/EUR/*/*/ATM"."""
    table = _all_quotes(data, _Reading(TableSource.of(source.file, source)))
    fits = re.compile("([^/]*)".join(map(re.escape, pattern.split("*"))), re.IGNORECASE)
    found = {row: match for row, key in enumerate(table["key"]) if (match := fits.fullmatch(key))}
    faults = Faults()
    faults.add(*table.cell_faults)
    faults.raise_any()
    if not found:
        raise refuse(f"no key fits {pattern!r}", _nearest(pattern, table), file=source.file)

    days = sorted({table["date"][row].item() for row in found})
    if (date is None and len(days) > 1) or (date is not None and date not in days):
        span = f"{days[0]}" if len(days) == 1 else f"{days[0]} to {days[-1]}"
        raise refuse(f"the quotes are of {span}, and the valuation date is {date}", "Use that day's.", file=source.file)
    first: dict[str, int] = {}
    conflicting = np.zeros(len(table), np.bool_)
    for row in found:
        if table["date"][row].item() == (date or days[0]):
            conflicting[row] = table["value"][first.setdefault(table["key"][row].upper(), row)] != table["value"][row]
    faults.add(*table.faults(conflicting, "key", "an earlier row has another value for this key", "Remove one."))
    faults.raise_any()
    rows = list(first.values())
    chosen = replace(table, columns={name: table[name][rows] for name in table.columns}, rows=table.rows[rows])
    return Quotes(chosen, tuple(zip(*(found[row].groups() for row in rows), strict=True)))


def _nearest(pattern: str, table: Table) -> str:
    """Keys that share the longest beginning with the pattern."""
    parts = pattern.upper().split("/")
    for length in range(len(parts), -1, -1):
        start = "/".join(parts[:length])
        if stems := sorted({key.rpartition("/")[0] + "/*" for key in table["key"] if key.upper().startswith(start)}):
            return f"The file has keys such as: {', '.join(stems[:6])}."
    return ""
