"""The insured lives of any book: checked against their life tables, with each life's hazard by time."""

from __future__ import annotations

import calendar
import datetime
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from esg.life_tables import OLDEST_AGE, ULTIMATE, LifeTable
from esg.numerics import Array, Indices
from storage.faults import refuse, suggestion
from storage.settings import Number
from storage.tables.table import Column, Table
from valuation.book import Sources

NO_TABLE = -1
_TINY = 1e-9  # years
_KINDS_AT_ONCE = 256

INSURED = (
    Column("policy_id", "text", required=True, unique=True),
    Column("life_table", "text", required=True),
    Column("age", may_be_empty=True, minimum=0, maximum=130),
    Column("birth_date", "date", may_be_empty=True),
    Column("count", default=1.0, minimum=0, total=True),
    Column("term", may_be_empty=True, minimum=0, maximum=130),
    Column("maturity_date", "date", may_be_empty=True),
    Column("elapsed", may_be_empty=True, minimum=0, maximum=130),
    Column("start_date", "date", may_be_empty=True),
)
"""Those with which a policy file begins."""

PLACE = np.dtype(
    [
        ("start", np.int64),
        ("points", np.float64),
        ("age", np.float64),
        ("extra_force", np.float64),
        ("first_age", np.float64),
        ("last_age", np.float64),
    ]
)
"""A life's curve begins at `start`, with `points` a year from age 0."""


class Hazards(NamedTuple):
    """For kernels: the cumulative hazards of all kinds of life end to end, and each life's PLACE in them."""

    curves: Array
    places: NDArray[Any]


@dataclass(frozen=True, eq=False)
class Lives:
    """One life for each policy. Times are in years from the valuation date; hazards are before the mortality factor."""

    tables: tuple[LifeTable, ...]
    table: Indices
    """NO_TABLE where a policy has no such life."""
    age: Array
    since_selection: Array
    """NaN where it is not known."""
    extra_force: Array
    """Added during the first year."""
    today: float
    """The valuation date as a calendar year: the end of 2025 is 2026.0."""

    def __len__(self) -> int:
        return len(self.table)

    @property
    def birth_year(self) -> Indices:
        return np.asarray(np.ceil(self.today - self.age - _TINY) - 1, np.int64)

    @property
    def end(self) -> Array:
        """When each life's table ends. Those who reach the end of a closed table die just after it."""
        return np.asarray(np.maximum(self.hazards.places["last_age"] - self.age, 0.0))

    def __getstate__(self) -> dict[str, Any]:
        """Without the curves, which are large and quickly made again."""
        return {name: value for name, value in vars(self).items() if name != "hazards"}

    def take(self, rows: Any) -> Lives:
        """Some of the lives, by numbers, a mask or a slice."""
        columns = (self.table, self.age, self.since_selection, self.extra_force)
        table, age, since_selection, extra_force = (column[rows] for column in columns)
        return Lives(self.tables, table, age, since_selection, extra_force, self.today)

    def nobody(self, count: int) -> Lives:
        return Lives((), np.full(count, NO_TABLE), np.zeros(count), np.zeros(count), np.zeros(count), self.today)

    @staticmethod
    def joined(*parts: Lives) -> Lives:
        tables = tuple(dict.fromkeys(table for part in parts for table in part.tables))
        numbers = [np.array([*map(tables.index, part.tables), NO_TABLE])[part.table] for part in parts]
        columns = [(part.age, part.since_selection, part.extra_force) for part in parts]
        age, since_selection, extra_force = (np.concatenate(column) for column in zip(*columns, strict=True))
        return Lives(tables, np.concatenate(numbers), age, since_selection, extra_force, parts[0].today)

    def stressed(self, multiplier: float = 1.0, addition: float = 0.0, where: NDArray[np.bool_] | None = None) -> Lives:
        """Every q times `multiplier`, then `addition` on the next twelve months' q, for the chosen lives."""
        chosen = (self.table != NO_TABLE) & (True if where is None else where)
        lives = self
        if multiplier != 1:
            tables = (*self.tables, *(table.scaled(multiplier) for table in self.tables))
            lives = replace(self, tables=tables, table=self.table + chosen * len(self.tables))
        if addition:
            fall = np.minimum(addition * np.exp(np.minimum(lives.hazard([1.0])[0], 50.0)), 1 - _TINY)
            lives = replace(lives, extra_force=lives.extra_force - chosen * np.log1p(-fall))
        return lives

    def hazard(self, times: ArrayLike) -> Array:
        """The cumulative hazard from now, by (time, life), for times by (time,) or (time, life).

        It stays finite beyond `end`. For a large book, `take` some thousand lives at a time.
        """
        curves, places = self.hazards
        later = np.asarray(times, np.float64)
        later = later[:, None] if later.ndim == 1 else later

        start, points = (np.ascontiguousarray(places[name]) for name in ("start", "points"))

        def from_birth(position: Array) -> Array:
            """In place, since a projection asks for every life in every month."""
            np.minimum(position, OLDEST_AGE - 1.0, out=position)
            position *= points
            whole = np.floor(position)
            position -= whole
            point = whole.astype(np.int64)
            point += start
            below = curves.take(point)
            position *= np.subtract(curves[1:].take(point), below, out=whole)
            position += below
            return position

        hazard = from_birth(self.age + later)
        hazard -= from_birth(self.age + 0.0)
        if self.extra_force.any():
            hazard += self.extra_force * np.minimum(later, 1.0)
        return hazard

    def survival(self, times: ArrayLike) -> Array:
        """The probability of being alive by the table alone, shaped like `hazard`; 0 beyond `end`."""
        later = np.asarray(times, np.float64)
        return np.exp(-self.hazard(later)) * ((later[:, None] if later.ndim == 1 else later) <= self.end + _TINY)

    @cached_property
    def hazards(self) -> Hazards:
        places = np.zeros(len(self), PLACE)
        places["age"], places["extra_force"] = self.age, self.extra_force
        curves, size = [np.zeros(2)], 2  # a missing life has no points, and stays on these
        for number, table in enumerate(self.tables):
            rows = np.flatnonzero(self.table == number)
            if not len(rows):
                continue
            since = np.nan_to_num(self.since_selection[rows], nan=np.inf)
            months = np.round(np.maximum(self.age[rows] - since, 0.0) * 12).astype(np.int64)
            selected_at = np.where(since < table.select_years - _TINY, months, ULTIMATE)
            born, span = self.birth_year[rows] * table.by_generation, 12 * OLDEST_AGE
            _, example, kind = np.unique(born * span + selected_at, return_index=True, return_inverse=True)
            batches = np.array_split(example, -(-len(example) // _KINDS_AT_ONCE))
            parts = [table.curves(born[batch], selected_at[batch]) for batch in batches]
            places["start"][rows] = size + kind * parts[0].cumulative.shape[1]
            places["points"][rows] = table.points_per_year
            places["first_age"][rows] = np.concatenate([part.first_age for part in parts])[kind]
            places["last_age"][rows] = np.concatenate([part.last_age for part in parts])[kind]
            curves += [part.cumulative.ravel() for part in parts]
            size += sum(part.cumulative.size for part in parts)
        return Hazards(np.concatenate(curves), places)


DeathRiskPrice = Annotated[Number, Field(gt=-1, le=10)]
"""g: a book is valued with 1 + g times the force of mortality at which its lives die in the real world."""


def loading_notes(book: str, loading: float) -> tuple[str, ...]:
    note = (
        f"{book}: reserves take {loading:g} times the force of mortality at which lives die in the real world. "
        "Deaths are not in the scenarios, so the real-world deflator does not hold this price of risk."
    )
    return () if loading == 1 else (note,)


def read_lives(
    table: Table,
    sources: Sources,
    age: Array,
    years: Array | float,
    since_selection: Array | None = None,
    *,
    column: str = "life_table",
    age_column: str | None = None,
) -> Lives:
    """The lives whose tables `column` names; an empty name is no life. Faults go to `sources.faults`.

    Each life's rates are needed for `years` (infinite for life). `since_selection` is NaN where it is not known.
    """
    names, faults = table[column], sources.faults
    age_column = age_column or ("birth_date" if "birth_date" in table.present and "age" not in table.present else "age")
    used: dict[str, LifeTable] = {}
    numbers = np.full(len(table), NO_TABLE)
    for name in sorted(set(names) - {""}):
        if name not in sources.life_tables:
            cure = f"{suggestion(name, sources.life_tables)} The file's own codes go under `codes`."
            faults.add(*table.faults(names == name, column, "this is not under [life_tables]", cure))
        elif found := sources.life_tables[name]:
            numbers[(names == name) & (age >= 0)] = len(used)
            used[name] = found
    since = np.full(len(table), np.nan) if since_selection is None else np.asarray(since_selection, np.float64)
    known_age, today = np.maximum(np.nan_to_num(age), 0.0), _calendar_year(sources.valuation_date)
    lives = Lives(tuple(used.values()), numbers, known_age, since, np.zeros(len(table)), today)

    def report(wrong: NDArray[np.bool_], problem: str, cure: str) -> None:
        faults.add(*table.faults(wrong, age_column, problem, cure))

    for number, (name, life_table) in enumerate(used.items()):
        rows, last = numbers == number, life_table.last_age
        if life_table.select_years:
            problem = f"the table {name!r} is select, and the years since selection are not known"
            cure = f'Give elapsed or start_date, or set life_tables.{name}.select = "ultimate".'
            report(rows & np.isnan(since), problem, cure)
            report(
                rows & np.isfinite(since) & (since > age + 0.01),
                "the policy started before the life was born",
                "Check both.",
            )
        if (oldest := life_table.first_generation) is not None:
            youngest = oldest + len(life_table.force) - 1
            unlisted = rows & ((lives.birth_year < oldest) | (lives.birth_year > youngest))
            problem = f"the year of birth is outside the table {name!r}, which covers {oldest} to {youngest}"
            report(unlisted, problem, "Check the age, or use another table.")
            rows &= ~unlisted
        places = lives.hazards.places
        outside = rows & ((age < places["first_age"]) | (age >= places["last_age"] + life_table.closed))
        problem = f"the age is outside the table {name!r}, which covers ages {life_table.first_age} to {last}"
        if life_table.select_years or oldest is not None:
            problem += ", but not for every generation or age at selection"
        report(outside, problem, "Check the age, or use another table.")
        if not life_table.closed:
            problem = f"the policy runs beyond age {last}, where the table {name!r} ends with lives left"
            cure = f"Extend the table, or set life_tables.{name}.close = true to end all lives there."
            report(rows & ~outside & (years > lives.end + _TINY), problem, cure)
    return lives


def cohort(life_table: LifeTable, age: float, years: float, date: datetime.date) -> Lives:
    """A single life on ultimate rates, which its table must have for `years`."""
    if life_table.select_years:
        raise refuse("the table is select", 'Set select = "ultimate" for it, or use another.', key="life_table")
    one = np.ones(1)
    life = Lives((life_table,), np.zeros(1, np.int64), age * one, np.inf * one, 0 * one, _calendar_year(date))
    oldest = life_table.first_generation
    if oldest is not None and not oldest <= life.birth_year[0] < oldest + len(life_table.force):
        raise refuse("the year of birth is outside the table", "Check the age, or use another table.", key="age")
    if age < life.hazards.places["first_age"][0] or years > life.end[0] + _TINY:
        problem = f"the table does not cover the ages from {age:g} to {age + years:g}"
        raise refuse(problem, "Check the age, or shorten the maturity.", key="age")
    return life


def _calendar_year(date: datetime.date) -> float:
    return date.year + (date.month - 1 + date.day / calendar.monthrange(date.year, date.month)[1]) / 12
