"""The results of a run."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from storage.manifest import FORMAT_VERSION, InputFile
from storage.store import StoredSet
from storage.version import VERSION
from valuation.outcome import TOTAL, Figure, Gate, Label


@dataclass(frozen=True, slots=True)
class SetReference:
    """A stored scenario set. `xarray.open_zarr(url)` opens its cube."""

    id: str
    url: str
    measure: str
    valuation_date: str
    model: str
    paths: int
    years: float
    steps_per_year: int
    factors: tuple[str, ...]
    validated: bool | None
    """Whether every validation test passed; None for an imported set with no deflator, which has no tests."""
    created: str = ""
    created_by: str = ""
    imported: bool = False
    names: tuple[str, ...] = ()
    """The names that point at it now. Only the catalogue's functions fill them in."""

    @classmethod
    def of(cls, stored: StoredSet, names: tuple[str, ...] = ()) -> SetReference:
        manifest, layout = stored.manifest, stored.manifest.layout
        return cls(
            manifest.id,
            stored.url,
            manifest.measure,
            manifest.valuation_date.isoformat(),
            manifest.definition["economy"]["rates"]["model"],
            layout.paths,
            layout.steps / layout.steps_per_year,
            layout.steps_per_year,
            tuple(layout.names),
            manifest.validation["passed"],
            manifest.created.isoformat(timespec="seconds"),
            manifest.created_by,
            "imported" in manifest.definition,
            names,
        )

    def open(self) -> xr.Dataset:
        """The cube, lazily."""
        return _open_cube(self.url)


@dataclass(frozen=True)
class Results:
    """Figures, gates and labelled arrays, with the scenario sets and inputs that they came from."""

    valuation_date: datetime.date
    scenarios: Mapping[str, SetReference]
    """By measure: `risk_neutral`, and `real_world` if it was needed."""
    figures: tuple[Figure, ...]
    gates: tuple[Gate, ...]
    notes: tuple[str, ...]
    arrays: Mapping[str, xr.Dataset] = field(repr=False)
    """Results by date, by path or by policy."""
    cubes: Mapping[str, str] = field(repr=False)
    """The URLs of results by (time, path), which stay in the store."""
    inputs: tuple[InputFile, ...] = field(repr=False)
    settings: Mapping[str, Any] = field(repr=False)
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
        """The one figure with exactly these labels."""
        named = [found for found in self.figures if (found.book, found.figure) == (book, figure)]
        for found in named:
            if found.labels == labels:
                return found
        others = [dict(found.labels) for found in named] or sorted({(f.book, f.figure) for f in self.figures})
        raise KeyError(f"no {figure} of {book} has the labels {labels}; there are {others}")

    def table(self) -> pd.DataFrame:
        """A row for each figure."""
        table = pd.DataFrame([figure.row() for figure in self.figures])
        last = [name for name in ("value", "standard_error", "low", "high", "unit") if name in table]
        return table[[*(name for name in table if name not in last), *last]]

    def array(self, name: str) -> xr.Dataset:
        """A result array or, lazily, a result cube."""
        if name in self.cubes:
            return _open_cube(self.cubes[name])
        if name not in self.arrays:
            raise KeyError(f"no array is called {name!r}; there are {[*self.arrays, *self.cubes]}")
        return self.arrays[name]

    def to_dict(self) -> dict[str, Any]:
        """The content of results.json. The URLs of arrays are relative to its folder."""
        return {
            "format_version": FORMAT_VERSION,
            "code_version": VERSION,
            "valuation_date": self.valuation_date.isoformat(),
            "passed": self.passed,
            "scenarios": {measure: asdict(reference) for measure, reference in self.scenarios.items()},
            "figures": [figure.row() for figure in self.figures],
            "gates": [asdict(gate) for gate in self.gates],
            "gate_overrides": dict(self.gate_overrides),
            "close": self.close,
            "notes": list(self.notes),
            "arrays": {name: f"arrays/{name}.zarr" for name in self.arrays},
            "tables": {name: f"tables/{name}.csv" for name, a in self.arrays.items() if a.attrs["chart"] == "csv"},
            "cubes": dict(self.cubes),
            "inputs": [record.model_dump() for record in self.inputs],
        }


def _open_cube(url: str) -> xr.Dataset:
    dataset: xr.Dataset = xr.open_zarr(url)
    return dataset
