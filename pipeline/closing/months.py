"""Month ends."""

from __future__ import annotations

import calendar
import datetime
import re

from storage.faults import refuse


def end_of(year: int, month: int) -> datetime.date:
    return datetime.date(year, month, calendar.monthrange(year, month)[1])


def month_end(month: str | datetime.date) -> datetime.date:
    """From 2025-12, or from any day of that month."""
    match = re.fullmatch(r"([12]\d{3})-(0[1-9]|1[0-2])(-\d\d)?", str(month))
    if not match:
        raise refuse(f"{str(month)[:40]!r} is not a month", "Write it as 2025-12.")
    return end_of(int(match[1]), int(match[2]))


def month_ends(first: str | datetime.date, last: str | datetime.date) -> list[datetime.date]:
    start, end = (12 * date.year + date.month - 1 for date in (month_end(first), month_end(last)))
    if start > end:
        raise refuse(f"{first} is after {last}", "Give the earlier month first.")
    return [end_of(month // 12, month % 12 + 1) for month in range(start, end + 1)]


def last_month_end(day: datetime.date) -> datetime.date:
    return day.replace(day=1) - datetime.timedelta(days=1)
