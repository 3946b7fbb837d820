"""A file's rates by whole age and at most one more axis, and the checks that they are what they are said to be."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from esg.life_tables import OLDEST_AGE
from esg.numerics import Array
from pipeline.inputs.files import Files
from storage.faults import Faults, refuse
from storage.tables.source import TableSource
from storage.tables.table import Column, Table

GENERATION = "birth_year"
CALENDAR_YEAR = "year"
_LAST_AGE = OLDEST_AGE - 6
_MOST_ROWS = 400
_OPEN_AGE = {"110+": 110}  # the Human Mortality Database's last row


@dataclass(frozen=True, slots=True)
class RatesByAge:
    first: int
    """The first year or duration."""
    values: Array
    """By (year or duration, age); NaN outside each one's ages."""

    @classmethod
    def of(cls, cells: Mapping[tuple[int, int], float], file: str) -> RatesByAge:
        if not cells:
            raise refuse("the table has no rates", file=file)
        rows, ages = np.array(list(cells), np.float64).T
        if ages.min() < 0 or ages.max() > _LAST_AGE:
            raise refuse(f"the table's ages must lie from 0 to {_LAST_AGE}", file=file)
        if not np.isfinite(list(cells.values())).all():
            raise refuse("a rate is not a finite number", file=file)
        listed = np.unique(rows)
        if len(listed) > _MOST_ROWS or (np.diff(listed) != 1).any():
            raise refuse(
                f"years or durations must rise by one, and be at most {_MOST_ROWS}", "Fill them in.", file=file
            )
        values = np.full((len(listed), OLDEST_AGE), np.nan)
        values[(rows - listed[0]).astype(np.int64), ages.astype(np.int64)] = list(cells.values())
        for label, row in zip(listed, values, strict=True):
            filled = np.flatnonzero(~np.isnan(row))
            if len(gaps := np.flatnonzero(np.diff(filled) > 1)):
                where = f" under {label:g}" if len(listed) > 1 else ""
                raise refuse(f"the table has no rate for age {filled[gaps[0]] + 1}{where}", "Fill it in.", file=file)
        return cls(int(listed[0]), values)

    def as_probabilities(self, table: Table, column: str, kind: str | None) -> Array:
        """`kind` is what the column is said to hold. Only q that were not declared so must look like mortality."""
        values, cells, faults = self.values, table[column], Faults()
        faults.add(*table.faults(cells < 0, column, "this is below 0", "Improvement rates go under improvement."))
        if kind == "lx":
            rising = np.diff(values, prepend=np.inf, axis=1) > 0
            if rising.any():
                problem = f"survivors cannot rise with age, as they do at {rising.any(axis=0).argmax()}"
                raise refuse(problem, 'For q, set values = "qx".', file=table.file)
            living = np.where(values > 0, values, np.nan)
            values = 1 - np.roll(values, -1, axis=1) / living
        elif kind == "mx":
            faults.add(*table.faults(cells > 12, column, "this is no central rate", "Check values and units.")[:1])
            values = -np.expm1(-np.clip(values, 0.0, 12.0))
        else:
            cure = 'For survivors set values = "lx", for central rates "mx"; for q per mille, set units.'
            faults.add(*table.faults(cells > 1, column, "a probability cannot exceed 1", cure)[:3])
        faults.raise_any()
        filled = np.flatnonzero(~np.isnan(values[-1]))
        if kind is None and len(filled) > 20 and filled[-1] >= 85 and np.nanmax(values[-1, 85:]) < 0.02:
            problem = f"{column} stays below 0.02 beyond age 85, like rates of improvement and unlike q"
            cure = 'Give improvements under improvement. If these are probabilities, set values = "qx".'
            if np.nanmax(values[-1]) > 0.5:
                problem, cure = f"{column} falls from near 1 to near 0, like survivors", 'Set values = "lx" or "qx".'
            raise refuse(problem, cure, file=table.file)
        return values


def read_rates(key: str, source: TableSource, files: Files, column: str, axis: str | None) -> tuple[RatesByAge, Table]:
    """Tables side by side in one file may start and end at different ages, so cells at the ends may be empty."""
    if not any(name.lower() == "age" for name in source.codes) and b"110+" in files.read(key, source.file):
        source = source.model_copy(update={"codes": {**source.codes, "age": _OPEN_AGE}})
    columns = [
        Column("age", required=True, minimum=0, maximum=_LAST_AGE),
        Column(column, required=True, may_be_empty=True),
    ]
    columns += [Column(axis, required=True, minimum=0, maximum=2300)] if axis else []
    table, faults = files.table(key, source, columns, others=True), Faults()
    faults.add(*table.cell_faults)
    faults.raise_any()
    ages, rows = table["age"], table[axis] if axis else np.zeros(len(table))
    for name in ("age", *([axis] if axis else [])):
        faults.add(*table.faults(table[name] != np.round(table[name]), name, "this is not whole", "Give whole years."))
    repeated = np.ones(len(table), bool)
    repeated[np.unique(rows * OLDEST_AGE + ages, return_index=True)[1]] = False
    cure = (
        "Choose rows with where, as in where = { Year = 2016 }; or name the generations' column in columns.birth_year."
    )
    faults.add(*table.faults(repeated, "age", "an earlier row has the same age", cure)[:1])
    faults.raise_any()
    filled = ~np.isnan(table[column])
    keys = zip(rows[filled].astype(int).tolist(), ages[filled].astype(int).tolist(), strict=True)
    return RatesByAge.of(dict(zip(keys, table[column][filled].tolist(), strict=True)), source.file), table
