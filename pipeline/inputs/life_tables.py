"""The `[life_tables.NAME]` tables."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from esg.life_tables import OLDEST_AGE, Improvement, LifeTable, Makeham, force_of
from esg.numerics import Array
from pipeline.inputs.files import Files
from pipeline.inputs.rates_by_age import CALENDAR_YEAR, GENERATION, RatesByAge, read_rates
from storage.faults import Faults, refuse
from storage.settings import Number, Settings, Whole
from storage.tables.reading import read_header
from storage.tables.source import FileOptions, TableSource
from storage.xtbml import XtbmlTable, read_xtbml

_VALUES: tuple[Literal["qx", "lx", "mx"], ...] = ("qx", "lx", "mx")
_MEANINGS = {"qx": "death probabilities", "lx": "survivors", "mx": "central rates"}
_MOST_IMPROVEMENT = 0.2


class ImprovementSettings(FileOptions):
    """Yearly falls in q. Give `rate` or `file`."""

    base_year: Whole = Field(ge=1800, le=2200)
    """The calendar year for which the life table's own rates hold."""
    rate: Number | None = Field(default=None, ge=-_MOST_IMPROVEMENT, le=_MOST_IMPROVEMENT)
    """The same at every age; 0.015 is 1.5% a year."""
    file: str | None = None
    """An XTbML scale, or a table with `age`, a column of rates, and perhaps `year`."""
    column: str = "improvement"
    """The file's column of rates."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.file is None) == (self.rate is None):
            raise ValueError("an improvement scale must have one form. Give rate or file.")
        return self

    def build(self, key: str, files: Files) -> Improvement:
        if self.file is None:
            return Improvement(self.base_year, np.full((1, OLDEST_AGE), self.rate))
        if _is_xtbml(self.file):
            scale = read_xtbml(files.read(key, self.file), self.file)
            if not scale.holds_improvements:
                raise refuse("this is a life table, not a scale of improvement", "Name the scale.", file=self.file)
            by_year = {(year, age): rate for (age, year), rate in scale.select.items()}
            rates = RatesByAge.of(by_year or {(0, age): rate for age, rate in scale.by_age.items()}, self.file)
            dated = bool(by_year)
        else:
            source = TableSource.of(self.file, self)
            dated = CALENDAR_YEAR in read_header(files.read(key, self.file), source, ["age", self.column])
            rates, _ = read_rates(key, source, files, self.column, CALENDAR_YEAR if dated else None)
        values = rates.values
        if np.nanmax(np.abs(values)) > _MOST_IMPROVEMENT:
            cure = "Rates of improvement are decimals: 1.5% a year is 0.015. For percentages, set units."
            raise refuse(f"q would change by {np.nanmax(np.abs(values)):.0%} in a year", cure, file=self.file)
        if dated:
            if rates.first > self.base_year + 1:
                problem = f"the scale starts in {rates.first}, more than a year after base_year"
                raise refuse(problem, "Add the years between.", file=self.file)
            values = values[min(self.base_year + 1 - rates.first, len(values) - 1) :]
        ages = np.flatnonzero(~np.isnan(values).all(axis=0))
        if np.isnan(values[:, ages]).any():
            raise refuse("the scale's years have different ages", "Fill them in.", file=self.file)
        years = f" and years to {rates.first + len(rates.values) - 1}" if dated else ""
        files.describe(
            key, f"improvements from {self.base_year} for ages {ages[0]} to {ages[-1]}{years}; then the nearest"
        )
        return Improvement(self.base_year, values[:, np.clip(np.arange(OLDEST_AGE), ages[0], ages[-1])])


class _Adjustments(Settings):
    multiplier: Number = Field(default=1.0, gt=0, le=20)
    """On every q below 1; 0.85 is 85% of the table."""
    improvement: ImprovementSettings | None = None
    """Yearly falls in the death probabilities after a base year."""


class LifeTableSettings(FileOptions, _Adjustments):
    """Give `file` or `makeham`."""

    file: str | None = None
    """An XTbML file, or a table with `age`, a column of rates, and perhaps `birth_year` or `duration`."""
    column: str | None = None
    """The table's column, unless it is called qx, lx or mx."""
    values: Literal["qx", "lx", "mx"] | None = None
    """What that column holds: death probabilities (the default), survivors, or central rates."""
    select: Literal["age-at-selection", "attained-age", "ultimate"] | None = None
    """Which age a select table's rows go by; or `ultimate`, to leave its select rates out."""
    close: bool = False
    """Whether everyone dies at the end of a table whose last q is below 1."""
    makeham: Makeham | None = None
    """In place of a file: the force of mortality is a + b c^age."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        options = self.model_fields_set - {"makeham", *_Adjustments.model_fields}
        if (self.file is None) == (self.makeham is None) or (self.makeham and options):
            raise ValueError("a life table must have one form. Give file with its options, or makeham.")
        return self

    def build(self, key: str, files: Files) -> LifeTable:
        faults, table, improvement = Faults(), None, None
        with faults.collecting():
            table = LifeTable.from_makeham(self.makeham) if self.makeham else self._read(key, self.file or "", files)
        if self.improvement:
            with faults.collecting("improvement"):
                improvement = self.improvement.build(f"{key}.improvement", files)
        faults.raise_any()
        assert table is not None
        if improvement and table.first_generation is not None:
            raise refuse("a generational table has its improvements in it", "Remove this key.", key="improvement")
        return replace(table, improvement=improvement, multiplier=self.multiplier)

    def _read(self, key: str, file: str, files: Files) -> LifeTable:
        read = self._from_xtbml if _is_xtbml(file) else self._from_table
        ultimate, select, name = read(key, file, files)
        probabilities = ultimate.values
        for rates in (probabilities, probabilities if select is None else select):
            if (rates < 0).any() or (rates > 1).any() or not (rates < 1).any(axis=1).all():
                raise refuse("the table does not hold death probabilities", "They lie from 0 to 1.", file=file)
        if self.close:
            ends = OLDEST_AGE - np.isfinite(probabilities)[:, ::-1].argmax(axis=1)
            probabilities[np.arange(len(ends)), ends] = 1.0
        table = LifeTable(force_of(probabilities), ultimate.first if len(probabilities) > 1 else None)
        if select is not None:
            table = replace(table, select=self._select_force(select, probabilities[0], file))
        elif self.select:
            raise refuse("the table has no select rates", "Remove this key.", key="select")
        parts = [name, f"ages {table.first_age} to {table.last_age}"]
        parts.append("all die at the end" if table.closed else "it ends with lives left")
        if table.first_generation is not None:
            parts.append(f"born {ultimate.first} to {ultimate.first + len(probabilities) - 1}")
        if table.select_years:
            parts.append(f"select for {table.select_years} years, by {self.select}")
        if not np.isnan(probabilities[-1, 65]):
            parts.append(f"the file's last q at 65 is {probabilities[-1, 65]:.6g}")
        files.describe(key, "; ".join(parts))
        return table

    def _select_force(self, select: Array, ultimate: Array, file: str) -> Array | None:
        """From q by (years since selection, the age of the file's row)."""
        if self.select is None:
            raise refuse(
                "this is a select table, and files do not say which age their rows go by",
                'Set select = "age-at-selection" (as 2001 CSO), "attained-age" (as AM92) or "ultimate".',
                file=file,
            )
        if self.select == "ultimate":
            return None
        if self.select == "age-at-selection":
            select = np.array([np.append(np.full(years, np.nan), row)[:OLDEST_AGE] for years, row in enumerate(select)])
        if (select > 1.001 * ultimate).sum() > (select > 0).sum() / 2:
            problem = "read in this way, most select rates are above the ultimate ones"
            raise refuse(problem, 'Try select = "age-at-selection".', file=file)
        return force_of(select)

    def _from_xtbml(self, key: str, file: str, files: Files) -> tuple[RatesByAge, Array | None, str]:
        if unused := sorted(self.model_fields_set & {"column", "values", *FileOptions.model_fields}):
            raise refuse(f"an XTbML file does not take {', '.join(unused)}", "Remove that.")
        table: XtbmlTable = read_xtbml(files.read(key, file), file)
        if table.holds_improvements:
            cure = "Name the base table, and give this one under improvement."
            raise refuse("this is a scale of mortality improvement, not a life table", cure, file=file)
        ultimate = RatesByAge.of({(0, age): rate for age, rate in table.by_age.items()}, file)
        if not table.select:
            return ultimate, None, table.name
        select = RatesByAge.of({(duration, age): rate for (age, duration), rate in table.select.items()}, file)
        if select.first > 1:
            raise refuse("the table's second axis is not the years since selection", "Export it to CSV.", file=file)
        return ultimate, select.values, table.name

    def _from_table(self, key: str, file: str, files: Files) -> tuple[RatesByAge, Array | None, str]:
        source, data = TableSource.of(file, self), files.read(key, file)
        header = read_header(data, source, ["age", *([self.column] if self.column else _VALUES)])
        named = [name for name in _VALUES if name in header and self.values in (None, name)]
        column = self.column or next(iter(named), None)
        if column is None:
            raise refuse("no column is called qx, lx or mx", f"Set column to one of: {', '.join(header)}.", file=file)
        values = self.values or next((name for name in _VALUES if name == column.lower()), None)
        title = data[:200].partition(b"\n")[0].lower()  # the Human Mortality Database says what a file holds
        if b"exposure to risk" in title or b"deaths (" in title or b"population size" in title:
            raise refuse(
                "the file holds exposures or counts, not rates", "Use the death rates or life table.", file=file
            )
        if b"death rates (" in title and values != "mx":
            raise refuse("the file holds central rates m, not q", 'Set values = "mx".', file=file)
        axes = [name for name in (GENERATION, "duration") if name in header]
        if len(axes) > 1:
            raise refuse("a table cannot go by both birth_year and duration", "Choose one with where.", file=file)
        rates, table = read_rates(key, source, files, column, next(iter(axes), None))
        probabilities = rates.as_probabilities(table, column, values)
        name = f"{column} as {_MEANINGS[values or 'qx']}"
        if axes != ["duration"] or len(probabilities) == 1:
            return replace(rates, values=probabilities), None, name
        if values == "lx":
            raise refuse("a select table must hold rates, not survivors", "Give q.", file=file)
        shift = (len(probabilities) - 1) * (self.select == "age-at-selection")
        if self.select == "ultimate":
            cure = "Choose the last duration with where, and shift age with computed if it is the age at selection."
            raise refuse("the ultimate rates' ages depend on which age the rows go by", cure, file=file)
        ultimate = np.append(np.full(shift, np.nan), probabilities[-1])[None, :OLDEST_AGE]
        return RatesByAge(0, ultimate), probabilities[:-1], name


def _is_xtbml(file: str) -> bool:
    return file.lower().endswith(".xml")
