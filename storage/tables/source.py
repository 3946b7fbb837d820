"""How the run file names a table, and says how to read it."""

from __future__ import annotations

import codecs
import datetime
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, Field, PlainValidator, field_validator, model_validator

from storage.settings import Settings, Whole
from storage.tables.limits import ROWS

UNITS = {
    "decimal": 1.0,
    "percent": 1e-2,
    "per-mille": 1e-3,
    "basis-points": 1e-4,
    "cents": 1e-2,
    "thousands": 1e3,
    "millions": 1e6,
    "years": 1.0,
    "months": 1 / 12,
    "per-month": 12.0,
    "per-quarter": 4.0,
}


def _cell(value: object) -> Any:
    if not isinstance(value, str | int | float | datetime.date):
        raise ValueError("this must be a text, a number or a date")
    return value


def _name_or_position(value: object) -> Any:
    if not (isinstance(value, str) or (type(value) is int and value > 0)):
        raise ValueError("this must be the name of a column, or its position from 1")
    return value


def _unit(value: object) -> Any:
    named = isinstance(value, str) and value in UNITS
    if not named and (isinstance(value, bool) or not isinstance(value, int | float) or not 0 < abs(value) < 1e15):
        raise ValueError(f"unknown unit. Give a factor, or one of: {', '.join(UNITS)}.")
    return value


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value,)


Cell: TypeAlias = Annotated[Any, PlainValidator(_cell)]
Texts: TypeAlias = Annotated[tuple[str, ...], BeforeValidator(_listed)]


class FileOptions(Settings):
    """How to read a file, for the tables of the run file that have a `file` key among others."""

    sheet: str | None = None
    """The worksheet, if the workbook has several."""
    encoding: str | None = None
    """Of text that is not Unicode, such as "windows-1250"."""
    separator: Literal[",", ";", "|", "tab", "space"] | None = None
    """Between the cells of a text file; by default it is told from the file."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the file leaves it in doubt."""
    dates: Literal["day-first", "month-first", "excel"] | None = None
    """How to read dates that are in doubt; `excel` is for day numbers."""
    century_start: Whole | None = Field(default=None, ge=1800, le=2100)
    """The first of the hundred years that two-digit years stand for."""
    header_row: Whole | None = Field(default=None, ge=0, le=ROWS)
    """The row of the column names, from 1. With 0 there is none, and the columns are called 1, 2, ..."""
    header: tuple[str, ...] | None = None
    """Names for the columns of a file without a header, or in place of those in `header_row`."""
    last_row: Whole | None = Field(default=None, ge=1, le=ROWS)
    """The last row of the file to read, from 1."""
    comment: str | None = Field(default=None, min_length=1)
    """Rows that start with this are skipped."""
    missing: Texts = ()
    """More texts that stand for an empty cell."""
    where: dict[str, Annotated[tuple[Cell, ...], BeforeValidator(_listed)]] = Field(default_factory=dict)
    """Keep the rows in which each of these columns has the value, or one of the values."""
    columns: dict[str, Annotated[Any, PlainValidator(_name_or_position)]] = Field(default_factory=dict)
    """For a column of ours, the file's name for it or its position."""
    computed: dict[str, str] = Field(default_factory=dict)
    """For a column of ours, arithmetic on the file's columns."""
    codes: dict[str, dict[str, Cell]] = Field(default_factory=dict)
    """For a column, what the file's codes stand for."""
    units: dict[str, Annotated[Any, PlainValidator(_unit)]] = Field(default_factory=dict)
    """For a column, the unit in which the file has it, or a factor to multiply by."""
    defaults: dict[str, Cell] = Field(default_factory=dict)
    """For a column of ours, the value where it is absent or empty, in our units."""
    ignore: Texts = ()
    """Columns of the file that are left out on purpose; * stands for any characters."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(codecs.lookup(name or "utf-8").name)
        except (LookupError, ValueError):
            raise ValueError('unknown encoding. Give a name such as "windows-1252" or "utf-16".') from None
        return name

    @field_validator("separator", mode="before")
    @classmethod
    def _named_separator(cls, value: object) -> object:
        return {"\t": "tab", " ": "space"}.get(value, value) if isinstance(value, str) else value

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if twice := self.computed.keys() & self.columns.keys():
            raise ValueError(f"{min(twice)} is under both columns and computed. Remove one.")
        return self


class TableSource(FileOptions):
    """A file name alone, or a table with `file` and options."""

    file: str
    """A text, Excel, Parquet or Prophet file, relative to the run file. From Python, also a DataFrame."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: object) -> object:
        return {"file": value} if isinstance(value, str) else value

    @classmethod
    def of(cls, file: str, options: FileOptions) -> TableSource:
        return cls(file=file, **{name: getattr(options, name) for name in FileOptions.model_fields})
