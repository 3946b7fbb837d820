"""The `[life_tables.NAME]` tables."""

from __future__ import annotations

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from esg.life_tables import OLDEST_AGE, LifeTable, Makeham
from esg.numerics import Array
from pipeline.inputs.files import Files
from storage.faults import Faults, refuse
from storage.tables.reading import read_header
from storage.tables.source import FileOptions, TableSource
from storage.tables.table import Column
from storage.xtbml import read_xtbml


class LifeTableSettings(FileOptions):
    """Give `file` or `makeham`."""

    file: str | None = None
    """An XTbML file, or a table with `age` and a column of qx or lx."""
    column: str | None = None
    """The table's column, unless it is called qx or lx."""
    values: Literal["qx", "lx"] | None = None
    """What that column holds: death probabilities (the default) or survivors."""
    close: bool = False
    """Whether everyone dies at the end of a table whose last q is below 1."""
    makeham: Makeham | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.file is None) == (self.makeham is None) or (self.makeham and len(self.model_fields_set) > 1):
            raise ValueError("a life table must have one form. Give file with its options, or makeham alone.")
        return self

    def build(self, key: str, files: Files) -> LifeTable:
        if self.file is None:
            assert self.makeham is not None
            return LifeTable.from_makeham(self.makeham)
        read = self._from_xtbml if self.file.lower().endswith(".xml") else self._from_table
        first_age, probabilities, name = read(key, self.file, files)
        if not ((probabilities >= 0) & (probabilities <= 1)).all() or not len(probabilities) or probabilities[0] == 1:
            raise refuse("the table does not hold death probabilities", "They lie from 0 to 1.", file=self.file)
        if first_age < 0 or first_age + len(probabilities) > OLDEST_AGE - 5:
            raise refuse(f"the table's ages must lie from 0 to {OLDEST_AGE - 6}", file=self.file)
        table = LifeTable.from_death_probabilities(first_age, np.append(probabilities, [1.0] * self.close))
        ending = "where all die" if table.closed else "where it ends with lives left"
        files.describe(key, f"{name}; ages {table.first_age} to {table.last_age}, {ending}")
        return table

    def _from_xtbml(self, key: str, file: str, files: Files) -> tuple[int, Array, str]:
        if self.column or self.values:
            raise refuse("an XTbML file takes neither column nor values", "Remove them.")
        table = read_xtbml(files.read(key, file), file)
        if table.holds_improvements:
            raise refuse(
                "this is a scale of mortality improvement, not a life table", "Name the base table.", file=file
            )
        if table.select:
            raise refuse("this is a select-and-ultimate table", "Export its ultimate rates to CSV.", file=file)
        ages = sorted(table.by_age)
        if len(ages) != ages[-1] - ages[0] + 1:
            missing = min(set(range(ages[0], ages[0] + len(ages) + 1)) - set(ages))
            raise refuse(f"the table has no rate for age {missing}", "Fill it in.", file=file)
        return ages[0], np.array([table.by_age[age] for age in ages]), table.name

    def _from_table(self, key: str, file: str, files: Files) -> tuple[int, Array, str]:
        source = TableSource.of(file, self)
        header = read_header(files.read(key, file), source)
        named = [name for name in ("qx", "lx") if name in header and self.values in (None, name)]
        column = self.column or next(iter(named), None)
        if column is None:
            raise refuse("no column is called qx or lx", f"Set column to one of: {', '.join(header)}.", file=file)
        survivors = (self.values or column) == "lx"
        columns = [Column("age", required=True, minimum=0), Column(column, required=True, may_be_empty=True, minimum=0)]
        table = files.table(key, source, columns, others=True)
        ages, values = table["age"], table[column]

        faults = Faults()
        faults.add(*table.cell_faults)
        faults.raise_any()
        # Tables side by side in one file may start and end at different ages.
        filled = np.flatnonzero(~np.isnan(values))
        if not len(filled):
            raise refuse(f"the column {column} is empty", file=file)
        used = (np.arange(len(table)) >= filled[0]) & (np.arange(len(table)) <= filled[-1])
        gaps = (np.diff(ages, prepend=ages[0] - 1) != 1) | (ages != np.round(ages))
        faults.add(*table.faults(gaps, "age", "ages must be whole and rise by one", "Give one row for each age."))
        faults.add(*table.faults(used & np.isnan(values), column, "the cell is empty", "Fill it in."))
        if survivors:
            rising = np.diff(values, prepend=np.inf) > 0
            faults.add(*table.faults(rising, column, "survivors cannot rise with age", 'For q, set values = "qx".'))
        else:
            faults.add(*table.faults(values > 1, column, "a probability cannot exceed 1", 'For lx, set values = "lx".'))
        faults.raise_any()

        values = values[used]
        if survivors:
            living = values[:-1] > 0
            values = 1 - values[1:][living] / values[:-1][living]
        return int(ages[filled[0]]), values, f"{column} as {'survivors' if survivors else 'death probabilities'}"
