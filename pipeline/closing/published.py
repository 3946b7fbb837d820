"""A published close, as users see it."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.closing.record import Record
from pipeline.results import figure_table, one_figure
from storage.closes import close_folder
from storage.display import Displayed
from storage.faults import ThieleError, refuse
from storage.manifest import InputFile
from valuation.outcome import TOTAL, Figure, Gate, Label


@dataclass(frozen=True)
class PublishedClose(Displayed):
    """One version of a close. What is read from it is checked against the hashes that were published."""

    name: str
    valuation_date: datetime.date
    version: int
    published: datetime.datetime
    published_by: str
    correction: str
    """Why this version replaces the one before."""
    gate_overrides: Mapping[str, str]
    """The reason for each gate that failed and was overridden."""
    previous: str | None
    """The reference of the close that it was compared with."""
    url: str
    """The folder with its results.json, report.html and arrays."""
    _record: Record = field(repr=False, compare=False)

    @property
    def reference(self) -> str:
        """As in company/2025-12-31@1."""
        return self._record.reference

    @property
    def settings(self) -> dict[str, Any]:
        """Its run file, with the overrides applied."""
        return self._record.settings

    @property
    def inputs(self) -> tuple[InputFile, ...]:
        """The files that it read, with their hashes."""
        return self._record.inputs

    @property
    def totals(self) -> dict[str, dict[str, float]]:
        """The rows and control totals of each table that was read, by its key in the run file."""
        return self._record.totals

    @property
    def scenarios(self) -> dict[str, str]:
        """The ids of its scenario sets, by measure."""
        return self._record.sets

    @property
    def software(self) -> dict[str, str]:
        """The versions of thiele, Python and the libraries."""
        return self._record.versions

    @property
    def figures(self) -> tuple[Figure, ...]:
        return self._record.figures

    @property
    def gates(self) -> tuple[Gate, ...]:
        gates = self._record.results.get("gates", ())
        return tuple(Gate(gate["name"], gate["passed"], gate["detail"]) for gate in gates)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._record.results.get("notes", ()))

    def figure(self, figure: str, book: str = TOTAL, **labels: Label) -> Figure:
        """The figure with exactly these labels."""
        return one_figure(self.figures, figure, book, labels)

    def table(self) -> pd.DataFrame:
        """A row for each figure."""
        return figure_table(self.figures)

    def read(self, name: str) -> bytes:
        """One of its objects, such as report.html."""
        return self._record.read(name)

    def save(self, folder: str | Path) -> Path:
        """Copy all that it keeps into a new or empty folder."""
        folder = Path(folder)
        try:
            if folder.exists() and any(folder.iterdir()):
                raise refuse(f"{folder} is not empty", "Choose another folder.")
            for name, data in {name: self.read(name) for name in self._record.entry.objects}.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(data)
        except OSError as error:
            raise ThieleError(f"Cannot write in {folder}: {error.strerror or error}.") from error
        return folder

    def to_dict(self) -> dict[str, Any]:
        """What `thiele closes list --json` says of it."""
        return {
            "reference": self.reference,
            "name": self.name,
            "valuation_date": self.valuation_date.isoformat(),
            "version": self.version,
            "published": self.published.isoformat(timespec="seconds"),
            "published_by": self.published_by,
            "correction": self.correction,
            "gate_overrides": dict(self.gate_overrides),
            "previous": self.previous,
            "url": self.url,
        }


def published(record: Record) -> PublishedClose:
    entry = record.entry
    return PublishedClose(
        entry.name,
        entry.valuation_date,
        entry.version,
        entry.published,
        entry.published_by,
        entry.details.get("correction", ""),
        entry.details.get("gate_overrides", {}),
        record.previous,
        close_folder(record.store, entry).url,
        record,
    )
