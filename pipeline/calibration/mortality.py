"""`calibrate` in `[scenarios.mortality]`: death rates and exposures give the trend and volatility that it lacks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from esg.calibration.index_history import LEAST_OBSERVATIONS
from esg.calibration.mortality_history import fit_mortality, mortality_factors
from esg.mortality import MortalityFactor
from pipeline.calibration.quotes import Span
from pipeline.calibration.steps import Context, Step, Work, values_of, without_calibrate
from storage.faults import Faults, refuse
from storage.settings import Settings
from storage.tables.source import TableSource
from storage.tables.table import Column

_START = {"trend": 0.01, "volatility": 0.02}
_Cells = dict[tuple[float, float], float]


class MortalityFitSettings(Settings):
    death_rates: TableSource
    """Central rates, with the columns `year`, `age` and that of `sex`."""
    exposures: TableSource
    """Person-years, in the same form."""
    sex: Literal["female", "male", "total"]
    """The column to read in both files."""
    ages: Span = (60.0, 89.0)
    """The lowest and the highest age to fit to."""
    years: Span | None = None
    """By default, all up to that of the valuation date."""


class MortalityStep(Step):
    order = 3

    def __init__(self, key: str, raw: Mapping[str, Any], context: Context) -> None:
        self.key, self.table, self.context, faults = key, without_calibrate(raw), context, Faults()
        self.names = [name for name in _START if name not in self.table]
        with faults.collecting():
            self.start = MortalityFactor.parse(_START | self.table)
            if not self.names or self.start.mean_reversion:
                cure = "Leave out trend or volatility, and give no mean_reversion."
                raise refuse("the history estimates the trend and volatility of Case II", cure, key="calibrate")
        with faults.collecting("calibrate"):
            self.settings = MortalityFitSettings.parse(raw["calibrate"])
            self.columns = self._read()
        faults.raise_any()

    def _read(self) -> Any:
        settings, faults, cells = self.settings, Faults(), list[_Cells]()
        for name, highest in (("death_rates", 10.0), ("exposures", 1e9)):
            with faults.collecting(name):
                cells.append(self._cells(name, getattr(settings, name), highest))
        faults.raise_any()
        rates, exposures = cells
        if unmatched := rates.keys() ^ exposures.keys():
            year, age = min(unmatched)
            problem = f"only one of the two files has age {age:g} in {year:g}"
            raise refuse(problem, "Give files of one population, or narrow ages and years.")
        if (count := len({year for year, _ in rates})) <= LEAST_OBSERVATIONS:
            raise refuse(f"the history has {count} years of these ages", f"Give more than {LEAST_OBSERVATIONS}.")
        columns = np.array([(*cell, rates[cell], exposures[cell]) for cell in sorted(rates)]).T
        if (deaths := np.nansum(columns[2] * columns[3]) / count) < 10:
            cure = "Check that the exposures are person-years."
            raise refuse(f"the history has {deaths:.2g} deaths a year", cure, file=settings.exposures.file)
        return columns

    def _cells(self, name: str, source: TableSource, highest: float) -> _Cells:
        settings, key, faults = self.settings, f"{self.key}.calibrate.{name}", Faults()
        columns = [
            Column("year", required=True, minimum=1500, maximum=2500),
            Column("age", required=True, minimum=0, maximum=150),
            Column(settings.sex, required=True, may_be_empty=True, minimum=0, maximum=highest),
        ]
        table = self.context.files.table(key, source, columns, others=True)
        faults.add(*table.cell_faults)
        faults.raise_any()
        first, last = settings.years or (0, self.context.valuation_date.year)
        years, ages, values = (table[column.name] for column in columns)
        used = (years >= first) & (years <= last) & (ages >= settings.ages[0]) & (ages <= settings.ages[1])
        cells = dict(zip(zip(years[used], ages[used], strict=True), values[used], strict=True))
        if len(cells) < used.sum():
            raise refuse("a year and age appear more than once", "Choose one population with where.", file=source.file)
        if cells:
            spans = f"{years[used].min():g} to {years[used].max():g}, ages {ages[used].min():g} to {ages[used].max():g}"
            self.context.files.describe(key, f"{settings.sex}, {spans}, {np.isnan(values[used]).sum()} cells empty")
        return cells

    def fit(self, work: Work) -> None:
        found = work.estimated("mortality", fit_mortality(*self.columns), self.names)
        for name, estimate in found.items():
            work.figure("mortality", estimate, parameter=name)
        years, factors, _ = mortality_factors(*self.columns)
        title = "The mortality factor in the history"
        work.show("mortality_history", title, "lines", {"year": years}, factors, "ratio to the last year")
        work.economy = replace(work.economy, mortality=MortalityFactor.parse(self.table | values_of(found)))
