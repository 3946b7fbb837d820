"""Histories of levels, rates and curves, cut to a period and sampled at equal steps."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from esg.calibration.index_history import LEAST_OBSERVATIONS, HistoryFit, fit_autoregression, fit_inflation
from esg.numerics import Array
from esg.sampling import Estimate
from pipeline.calibration.quotes import years_of
from pipeline.calibration.steps import Context
from storage.faults import Faults, refuse
from storage.settings import Number
from storage.tables.reading import read_header
from storage.tables.source import TableSource
from storage.tables.table import Column

_DAYS = 365.25
_NEAR = 9.0  # days between a sampling date and the observation that stands for it
Frequency = Literal[1, 2, 4, 12, 52]
Years = Annotated[Number, Field(gt=0, le=100)]

LEVEL = Column("level", may_be_empty=True, minimum=1e-12)
CASH = Column("cash", may_be_empty=True, minimum=1e-12)
RATE = Column("rate", "rate", may_be_empty=True)


class History(TableSource):
    since: datetime.date | None = None
    """The first date to use; by default the file's first."""
    until: datetime.date | None = None
    """The valuation date unless an earlier one is given."""


class SampledHistory(History):
    observations_per_year: Frequency = 12
    """How many dates a year are sampled, in equal steps back from the last."""


class YieldHistory(SampledHistory):
    tenor: Years
    """Of the yield, in years."""
    compounding: Literal["continuous", "yearly", "simple"]
    """Of the yield."""


class CurveHistory(History):
    observations_per_year: Frequency = 4
    """How many dates a year are sampled, in equal steps back from the last."""
    compounding: Literal["continuous", "yearly", "par"]
    """`par` is for the yields of bonds with two coupons a year."""
    maturities: dict[str, Years] | str | None = None
    """Years by column, or a pattern whose * stands for them. By default the columns are named as tenors."""
    tenors: tuple[Years, ...] = (1.0, 2.0, 5.0, 7.0, 10.0)
    """At which changes of forward rates are taken."""
    interpolation: Literal["spline", "linear"] = "spline"
    """A cubic spline of log prices, or straight lines between zero rates."""


@dataclass(frozen=True)
class Series:
    """Oldest first. Each day has a value in at least one column."""

    file: str
    days: NDArray[np.int64]
    columns: dict[str, Array]

    def dates(self, frequency: int, end: int | None = None) -> Array:
        """Equal steps back from the last day."""
        last, step = self.days[-1] if end is None else end, _DAYS / frequency
        return last - step * np.arange(math.floor((last - self.days[0] + _reach(frequency)) / step), -1, -1)

    def at(self, column: str, dates: Array, frequency: int) -> Array:
        """The nearest observation, or NaN if none is near."""
        known = np.isfinite(self.columns[column])
        days, values = self.days[known], self.columns[column][known]
        if not len(days):
            return np.full(len(dates), np.nan)
        nearest = np.searchsorted((days[1:] + days[:-1]) / 2, dates)
        return np.where(np.abs(days[nearest] - dates) <= _reach(frequency), values[nearest], np.nan)

    def sampled(self, column: str, frequency: int, *, neighbours: bool = False) -> tuple[Array, Array]:
        """Years and values. Refuses too few of them, or with `neighbours` too few that are one step apart."""
        dates = self.dates(frequency)
        values = self.at(column, dates, frequency)
        count = np.isfinite(np.diff(values)).sum() if neighbours else np.isfinite(values).sum() - 1
        if count < LEAST_OBSERVATIONS:
            problem = f"the history has {max(count, 0)} changes at {frequency} a year"
            raise refuse(problem, f"Give at least {LEAST_OBSERVATIONS}.", file=self.file)
        return dates / _DAYS, values


def _reach(frequency: int) -> float:
    return min(_NEAR, 0.45 * _DAYS / frequency)


def day_text(day: float) -> str:
    return str(np.datetime64(round(day), "D"))


def read_series(key: str, source: History, columns: Sequence[Column], context: Context) -> Series:
    if source.until and source.until > context.valuation_date:
        raise refuse("a history cannot go beyond the valuation date", "Give an earlier date.", key="until")
    table = context.files.table(key, source, [Column("date", "date", required=True), *columns], others=True)
    faults = Faults()
    faults.add(*table.cell_faults)
    faults.raise_any()
    if not (names := [column.name for column in columns if column.name in table.present and column is not CASH]):
        wanted = " or ".join(column.name for column in columns if column is not CASH)
        cure = f'Set columns = {{ {columns[0].name} = "ITS NAME" }}.'
        raise refuse(f"no column is called {wanted}", cure, file=source.file)
    if {"level", "rate"} <= set(names):
        raise refuse("there is both a level and a rate", "Keep one, with ignore.", file=source.file)
    dates, since, until = table["date"], source.since or datetime.date.min, source.until or context.valuation_date
    used = (dates >= np.datetime64(since)) & (dates <= np.datetime64(until))
    rows = np.flatnonzero(used & np.isfinite([table[name] for name in names]).any(axis=0))
    if not len(rows):
        problem = f"the history has no value {f'from {since} ' if source.since else ''}until {until}"
        raise refuse(problem, "Check since, until and the dates.", file=source.file)
    rows = rows[np.argsort(dates[rows], kind="stable")]
    days, later = dates[rows].astype(np.int64), np.arange(len(table))
    repeated = np.isin(later, rows[1:][np.diff(days) == 0])
    faults.add(*table.faults(repeated, "date", "an earlier row has this date", "Choose one series with where."))
    if "level" in names and not faults:
        leaps = np.isin(later, rows[1:][np.abs(np.diff(np.log(table["level"][rows]))) > math.log(3)])
        cure = "Give the levels of one index, not returns or rates."
        faults.add(*table.faults(leaps, "level", "this is over 3 times the level before, or under a third", cure))
    faults.raise_any()
    context.files.describe(key, f"{len(rows):,} dates are used, from {day_text(days[0])} to {day_text(days[-1])}")
    return Series(source.file, days, {c.name: table[c.name][rows] for c in columns if c.name in table.present})


class Inflation:
    """A price index, or the yearly rates at which it rose."""

    def __init__(self, key: str, source: History, context: Context) -> None:
        self.series = read_series(key, source, [LEVEL, RATE], context)
        (self._column,) = self.series.columns
        self._times, self._values = self.series.sampled(self._column, 1, neighbours=True)

    def fit(self) -> HistoryFit:
        if self._column == "level":
            return fit_inflation(self._times, self._values)
        fit = fit_autoregression(np.log1p(self._values))
        last = Estimate(math.log1p(self._values[-1]))
        return HistoryFit({**fit.parameters, "last_year": last}, fit.observations, fit.warnings)


def read_yields(key: str, source: YieldHistory, context: Context) -> Array:
    """Continuous zero rates, a step apart."""
    series = read_series(key, source, [RATE], context)
    rates = series.sampled("rate", source.observations_per_year, neighbours=True)[1]
    if source.compounding == "simple":
        return np.log1p(np.maximum(rates * source.tenor, -0.99)) / source.tenor
    return np.log1p(rates) if source.compounding == "yearly" else rates


@dataclass(frozen=True)
class Curves:
    settings: CurveHistory
    dates: Array
    maturities: Array
    zero_rates: Array
    """Continuous, by (date, maturity)."""


def read_curves(key: str, source: CurveHistory, context: Context) -> Curves:
    """Maturities with a gap on any sampling date are left out, since a gap is never filled."""
    years = source.maturities if isinstance(source.maturities, dict) else _maturities(key, source, context)
    if len(set(years.values())) < max(len(years), 3):
        cure = 'Give years by column, or a pattern such as "SVENY*".'
        raise refuse("the curves need columns for three or more different maturities", cure, key="maturities")
    names = sorted(years, key=years.__getitem__)
    series = read_series(key, source, [Column(name, "rate", True, may_be_empty=True) for name in names], context)
    dates = series.dates(source.observations_per_year)
    rates = np.column_stack([series.at(name, dates, source.observations_per_year) for name in names])
    terms, whole = np.array([years[name] for name in names]), np.isfinite(rates).all(axis=0)
    if whole.sum() < 3 or terms[whole][-1] < min(max(source.tenors, default=0.0), terms[-1]):
        gaps = np.isnan(rates) & (terms <= max(source.tenors, default=0.0))
        date, column = np.argwhere(gaps if gaps.any() else np.isnan(rates))[-1]
        problem = f"{names[column]} has no rate near {day_text(dates[date])}"
        raise refuse(problem, "Set since to a later date, or lower observations_per_year.", file=source.file)
    terms, rates = terms[whole], rates[:, whole]
    left = "" if whole.all() else f"; left out for gaps: {', '.join(np.array(names)[~whole])}"
    period = f"from {day_text(dates[0])} to {day_text(dates[-1])}"
    context.files.describe(key, f"{len(dates)} curves {period}, with maturities to {terms[-1]:g} years{left}")
    if source.compounding == "par":
        rates = zero_rates_from_par(terms, rates)
    return Curves(source, dates, terms, np.log1p(rates) if source.compounding == "yearly" else rates)


def _maturities(key: str, source: CurveHistory, context: Context) -> dict[str, float]:
    header = read_header(context.files.read(key, source.file), source, ["date"])
    pattern = re.compile("(.+)".join(map(re.escape, str(source.maturities or "*").split("*", 1))), re.IGNORECASE)
    matches = {name: match for name in header if (match := pattern.fullmatch(name)) and match.groups()}
    return {name: years for name, match in matches.items() if 0 < (years := years_of(match[1])) <= 100}


def zero_rates_from_par(maturities: Array, yields: Array) -> Array:
    """Par yields are linear between maturities, with a coupon each half year; shorter bills pay none."""
    from scipy.interpolate import make_interp_spline

    dates = np.arange(1, math.ceil(2 * maturities[-1]) + 1) / 2
    coupons = make_interp_spline(maturities, yields, k=1, axis=1)(dates) / 2
    prices, annuity = np.empty_like(coupons), np.zeros(len(coupons))
    for date in range(len(dates)):
        prices[:, date] = (1 - coupons[:, date] * annuity) / (1 + coupons[:, date])
        annuity += prices[:, date]
    if (prices <= 0).any():
        raise refuse("these par yields give a zero-coupon price below 0", "Check them.", key="compounding")
    zeros = np.array([np.interp(maturities, dates, row) for row in -np.log(prices) / dates])
    return np.where(maturities <= 0.5, np.log1p(yields * np.minimum(maturities, 0.5)) / maturities, zeros)
