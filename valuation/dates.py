"""Policies' time: calendar dates, columns that are years or dates, and the ticks into which years are cut."""

from __future__ import annotations

import datetime
import math

import numpy as np
from numpy.typing import NDArray

from esg.definition import SetDefinition
from esg.numerics import Array
from storage.faults import Fault, Faults, refuse
from storage.tables.table import Table

_SNAP = 0.005  # years; enough for a whole month written with two decimals
_MOST_TICKS_PER_YEAR = 156


def ticks_per_year(definition: SetDefinition) -> int:
    """A tick divides both a month and the set's step."""
    return math.lcm(12, definition.grid.steps_per_year)


def check_ticks(definition: SetDefinition) -> None:
    if ticks_per_year(definition) > _MOST_TICKS_PER_YEAR:
        raise refuse("the set's steps do not fit months", "Use 1, 2, 4, 12, 24 or 52 steps a year.")


def years_between(start: datetime.date, dates: NDArray[np.datetime64]) -> Array:
    """Signed years from `start`, by calendar months: month ends are whole months apart."""

    def position(days: NDArray[np.datetime64]) -> tuple[Array, Array, Array]:
        months = days.astype("datetime64[M]")
        first = months.astype("datetime64[D]")
        length = ((months + 1).astype("datetime64[D]") - first).astype(np.float64)
        return months.astype(np.float64), (days - first).astype(np.float64) + 1, length

    start_month, start_day, start_length = position(np.array([start], "datetime64[D]"))
    month, day, length = position(dates)
    same_day = np.where(start_day == start_length, length, np.minimum(start_day, length))
    return np.where(np.isnat(dates), np.nan, (month - start_month + (day - same_day) / length) / 12)


def snapped_to_months(years: Array) -> Array:
    """23.42 means 23 years and 5 months; read exactly, it would put a further payment on tomorrow."""
    months = np.round(years * 12) / 12
    return np.where(np.abs(years - months) <= _SNAP, months, years)


def years_or_date(
    table: Table, years: str, date: str, today: datetime.date, faults: Faults, *, past: bool, required: bool = True
) -> Array:
    """Years from the column `years`, or since (`past`) or until the column `date`; NaN where neither is given."""
    if required and not {years, date} & table.present:
        faults.add(Fault("the column is missing", f"Add {years} or {date}.", file=table.file, column=years))
        return np.full(len(table), np.nan)
    given, dated = ~np.isnan(table[years]), ~np.isnat(table[date])
    faults.add(*table.faults(given & dated, years, f"{date} is given too", "Keep one of the two."))
    if required and not any(fault.column in (years, date) for fault in table.cell_faults):
        column = years if years in table.present else date
        faults.add(*table.faults(~given & ~dated, column, "the cell is empty", f"Give {years} or {date}."))
    from_date = years_between(today, table[date]) * (-1 if past else 1)
    if past:
        faults.add(*table.faults(from_date < 0, date, f"this is after the valuation date, {today}", "Check the year."))
    return np.where(given, table[years] if years == "age" else snapped_to_months(table[years]), from_date)
