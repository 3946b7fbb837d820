"""Import other generators' scenario sets, and export stored ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pipeline.exchange.exporting import Export, export_set
from pipeline.exchange.importing import import_set
from pipeline.exchange.selection import Selection
from pipeline.executor import Executor
from pipeline.inputs.run import RunSource
from pipeline.progress import Reporter
from pipeline.results import SetReference
from storage.names import check_set_name, give_name
from storage.store import Store
from thiele.defaults import STORE, Place
from thiele.sets import find, with_names


def import_scenarios(
    description: RunSource,
    *,
    store: Place = STORE,
    name: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> SetReference:
    """Read, store and validate the set that an import file, or a mapping like one, describes.

    A set that fails validation is stored too: see `SetReference.validated`.
    """
    if name is not None:
        check_set_name(name)
    opened = Store.at(store)
    with Executor(workers, None, Reporter(progress)) as executor:
        stored = import_set(description, overrides or {}, opened, executor)
    if name is not None:
        give_name(opened, stored.manifest.id, name)
    return with_names(opened, [stored])[0]


def export_scenarios(
    set_id: str,
    folder: Place,
    *,
    layout: str = "wide",
    store: Place = STORE,
    factors: str | Sequence[str] | None = None,
    years: float | None = None,
    steps_per_year: int | None = None,
    paths: int | range | None = None,
) -> Export:
    """Write a set to a new folder, with an import.toml that reads it back.

    `layout` is wide, matrix, simbel, academy, dnb, parquet or netcdf. `factors` is a list or a text with commas.
    `paths` is the first so many, or a range that counts from 0.
    """
    names = [name.strip() for name in factors.split(",")] if isinstance(factors, str) else factors
    return export_set(Selection.of(find(set_id, store)[1], names, years, steps_per_year, paths), layout, Path(folder))
