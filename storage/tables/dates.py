"""Dates as people write them."""

from __future__ import annotations

import calendar
import datetime
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from storage.tables.grid import Text
from storage.tables.source import FileOptions

_TIME = re.compile(r"[T ]\s*\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([AP]M|Z|UTC|[+-]\d\d(:?\d\d)?)?$", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)|(\d{4})(?:[-/]|-?M)(\d\d)", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", re.ASCII)
_DAY_MONTH = re.compile(r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- /]?(?P<month>[a-z]{3,9})\.?,?[- /]?(?P<year>\d{4}|\d\d)")
_MONTH_DAY = re.compile(r"(?P<month>[a-z]{3,9})\.?[- ](?P<day>\d\d?)(?:st|nd|rd|th)?,?[- ](?P<year>\d{4}|\d\d)")
_SERIAL = re.compile(r"(\d{1,5})([.,]\d+)?", re.ASCII)
_MONTHS = "january february march april may june july august september october november december"
_EXCEL_ZERO = datetime.date(1899, 12, 30)

UNREADABLE = ("this is not a date", "Write it as 2025-12-31.")
_SHORT_YEAR = ("the year has two digits", "Set century_start, such as 1930 for the years 1930 to 2029.")
_SMALL_SERIAL = (
    "this could be a year or one of Excel's day numbers",
    'Write the date in full, or set dates = "excel".',
)
_AMBIGUOUS = ("the day or the month could come first", 'Set dates = "day-first" or "month-first".')


class Dates:
    """A column of dates. Each distinct text is read once."""

    def __init__(self, text: Text) -> None:
        encoded = text.dictionary_encode()
        self._texts = [_TIME.sub("", cell[:60]).strip() for cell in encoded.dictionary.to_pylist()]
        self._indices = encoded.indices.to_numpy()
        found = [match for cell in self._texts if (match := _YEAR_LAST.fullmatch(cell))]
        self.depends_on_order = bool(found)
        self.dotted = all(match[2] == "." for match in found)
        self.orders = {"day-first" for match in found if int(match[1]) > 12 >= int(match[3])}
        """The orders that some cell proves."""
        self.orders |= {"month-first" for match in found if int(match[3]) > 12 >= int(match[1])}

    @property
    def day_numbers(self) -> NDArray[np.bool_]:
        return np.asarray(np.array([bool(_SERIAL.fullmatch(cell)) for cell in self._texts])[self._indices])

    def read(self, order: str | None, options: FileOptions) -> tuple[NDArray[Any], dict[tuple[str, str], NDArray[Any]]]:
        """The dates, and the rows of each problem with its cure."""
        results = [_date(cell, order, options) if cell else None for cell in self._texts]
        dates = np.array([result if isinstance(result, datetime.date) else None for result in results], "datetime64[D]")
        problems = dict.fromkeys(result for result in results if isinstance(result, tuple))
        return dates[self._indices], {
            problem: np.array([result == problem for result in results])[self._indices] for problem in problems
        }


def _date(text: str, order: str | None, options: FileOptions) -> datetime.date | tuple[str, str]:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = [*filter(None, match.groups()), "1"][:3]
    elif match := _YEAR_LAST.fullmatch(text):
        day, month, year = match.group(3, 1, 4) if order == "month-first" else match.group(1, 3, 4)
        if order is None and int(day) != int(month):
            return _AMBIGUOUS
    elif match := _DAY_MONTH.fullmatch(text.lower()) or _MONTH_DAY.fullmatch(text.lower()):
        numbers = (number for number, name in enumerate(_MONTHS.split(), 1) if name.startswith(match["month"]))
        day, month, year = match["day"], str(next(numbers, 0)), match["year"]
    elif (match := _SERIAL.fullmatch(text)) and int(match[1]) > 60:
        if len(match[1]) < 5 and options.dates != "excel":
            return _SMALL_SERIAL
        return _EXCEL_ZERO + datetime.timedelta(int(match[1]))
    else:
        return UNREADABLE
    full_year = int(year)
    if len(year) == 2:
        if options.century_start is None:
            return _SHORT_YEAR
        full_year = options.century_start + (full_year - options.century_start) % 100
    if (
        full_year < 1600
        or not 1 <= int(month) <= 12
        or not 1 <= int(day) <= calendar.monthrange(full_year, int(month))[1]
    ):
        return UNREADABLE
    return datetime.date(full_year, int(month), int(day))
