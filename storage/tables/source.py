"""How the run file names a table."""

from __future__ import annotations

from pydantic import model_validator

from storage.settings import Settings


class FileOptions(Settings):
    """How to read a file, for the tables of the run file that have a `file` key among others."""

    sheet: str | None = None
    """The worksheet, if the workbook has several."""


class TableSource(FileOptions):
    """A file name alone, or a table with `file` and options."""

    file: str
    """A CSV, Excel or Parquet file, relative to the run file."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: object) -> object:
        return {"file": value} if isinstance(value, str) else value

    @classmethod
    def of(cls, file: str, options: FileOptions) -> TableSource:
        return cls(file=file, **{name: getattr(options, name) for name in FileOptions.model_fields})
