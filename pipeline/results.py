"""The results of a run."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from pipeline import formatting
from storage.display import Displayed, html_table
from storage.faults import suggestion
from storage.manifest import FORMAT_VERSION, InputFile
from storage.store import StoredSet
from storage.version import VERSION
from valuation.outcome import TOTAL, Figure, Gate, Label


@dataclass(frozen=True, slots=True)
class SetReference(Displayed):
    """A stored scenario set. `xarray.open_zarr(url)` opens its cube."""

    id: str
    url: str
    measure: str
    valuation_date: datetime.date
    model: str
    """Of interest rates."""
    paths: int
    years: float
    steps_per_year: int
    factors: tuple[str, ...]
    validated: bool | None
    """Whether every validation test passed; None for an imported set with no deflator, which has no tests."""
    created: datetime.datetime
    created_by: str
    imported: bool
    names: tuple[str, ...] = ()
    """The names that point at it now. Only the catalogue's functions fill them in."""

    def open(self) -> xr.Dataset:
        """The cube, lazily."""
        return _open_cube(self.url)

    def to_dict(self) -> dict[str, Any]:
        """As it stands in results.json."""
        created = self.created.isoformat(timespec="seconds")
        return asdict(self) | {"valuation_date": self.valuation_date.isoformat(), "created": created}


def set_reference(stored: StoredSet, names: tuple[str, ...] = ()) -> SetReference:
    manifest, layout = stored.manifest, stored.manifest.layout
    return SetReference(
        manifest.id,
        stored.url,
        manifest.measure,
        manifest.valuation_date,
        manifest.definition["economy"]["rates"]["model"],
        layout.paths,
        layout.steps / layout.steps_per_year,
        layout.steps_per_year,
        tuple(layout.names),
        manifest.validation["passed"],
        manifest.created,
        manifest.created_by,
        "imported" in manifest.definition,
        names,
    )


@dataclass(frozen=True, repr=False)
class Results:
    """Figures, gates and labelled arrays, with the scenario sets and inputs that they came from."""

    valuation_date: datetime.date
    scenarios: Mapping[str, SetReference]
    """By measure: `risk_neutral`, and `real_world` if it was needed."""
    figures: tuple[Figure, ...]
    gates: tuple[Gate, ...]
    notes: tuple[str, ...]
    arrays: Mapping[str, xr.Dataset]
    """Results by date, by path or by policy."""
    cubes: Mapping[str, str]
    """The URLs of results by (time, path), which stay in the store."""
    inputs: tuple[InputFile, ...]
    settings: Mapping[str, Any]
    folder: Path | None = None
    """Where results.json, report.html and the arrays were saved."""
    gate_overrides: Mapping[str, str] = field(default_factory=dict)
    """In a close: the reason for each gate that failed and was overridden."""
    close: str | None = None
    """The reference under which a close is published, such as company/2025-12-31@1."""

    @property
    def passed(self) -> bool:
        """Whether every gate passed or was overridden."""
        return all(gate.passed or gate.name in self.gate_overrides for gate in self.gates)

    def figure(self, figure: str, book: str = TOTAL, **labels: Label) -> Figure:
        """The one figure with exactly these labels. The KeyError for a missing one says what there is."""
        return one_figure(self.figures, figure, book, labels)

    def table(self) -> pd.DataFrame:
        """A row for each figure."""
        return figure_table(self.figures)

    def array(self, name: str) -> xr.Dataset:
        """A result array or, lazily, a result cube."""
        if name in self.cubes:
            return _open_cube(self.cubes[name])
        if name not in self.arrays:
            raise KeyError(f"There is no array {name!r}. {suggestion(name, [*self.arrays, *self.cubes])}")
        return self.arrays[name]

    def to_dict(self) -> dict[str, Any]:
        """The content of results.json. The URLs of arrays are relative to its folder."""
        return {
            "format_version": FORMAT_VERSION,
            "code_version": VERSION,
            "valuation_date": self.valuation_date.isoformat(),
            "passed": self.passed,
            "scenarios": {measure: reference.to_dict() for measure, reference in self.scenarios.items()},
            "figures": [figure.to_dict() for figure in self.figures],
            "gates": [asdict(gate) for gate in self.gates],
            "gate_overrides": dict(self.gate_overrides),
            "close": self.close,
            "notes": list(self.notes),
            "arrays": {name: f"arrays/{name}.zarr" for name in self.arrays},
            "tables": {name: f"tables/{name}.csv" for name, a in self.arrays.items() if a.attrs["chart"] == "csv"},
            "cubes": dict(self.cubes),
            "inputs": [asdict(record) for record in self.inputs],
        }

    def __repr__(self) -> str:
        failed = [gate.name for gate in self.gates if not gate.passed and gate.name not in self.gate_overrides]
        counts = [f"{len(self.figures):,} figures", *([f"{len(self.notes)} notes"] if self.notes else [])]
        lines = [
            f"Results of {self.close or self.valuation_date}: " + ", ".join(counts + [f"{n} FAILED" for n in failed])
        ]
        for each in formatting.headlines(self.figures):
            words = (formatting.labels(each), formatting.number(each.value, each), formatting.error(each))
            lines.append(" ".join(filter(None, (each.book, each.figure, *words))))
        return "<" + "\n  ".join(lines) + ">"

    def _repr_html_(self) -> str:
        from pipeline.report import summary_html

        arrays = [name for name in (*self.arrays, *self.cubes) if not name.startswith("scenarios/")]
        rows = [("note", note) for note in self.notes]
        return summary_html(self) + html_table("", (), [*rows, ("arrays", arrays or list(self.arrays))])


def one_figure(figures: Sequence[Figure], figure: str, book: str, labels: Mapping[str, Label]) -> Figure:
    of_book = [found for found in figures if found.book == book]
    named = [found for found in of_book if found.figure == figure]
    for found in named:
        if found.labels == labels:
            return found
    if named:
        raise KeyError(f"No {figure} of {book} has the labels {labels}. There are: {[dict(f.labels) for f in named]}.")
    if of_book:
        raise KeyError(f"{book} has no figure {figure!r}. {suggestion(figure, sorted({f.figure for f in of_book}))}")
    raise KeyError(f"There is no book {book!r}. {suggestion(book, sorted({f.book for f in figures}))}")


def figure_table(figures: Sequence[Figure]) -> pd.DataFrame:
    """Book, figure and labels, and then the numbers."""
    rows = [figure.to_dict() for figure in figures]
    labels = dict.fromkeys(name for figure in figures for name in figure.labels)
    bounds = [name for name in ("low", "high") if any(name in row for row in rows)]
    return pd.DataFrame(rows, columns=["book", "figure", *labels, "value", "standard_error", *bounds, "unit"])


def _open_cube(url: str) -> xr.Dataset:
    dataset: xr.Dataset = xr.open_zarr(url)
    return dataset
