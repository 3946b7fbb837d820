"""Two closes side by side, and a close beside its own recomputation."""

from __future__ import annotations

import hashlib
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any

import pandas as pd

from pipeline.closing.record import Record, is_product, open_record, software_versions
from pipeline.closing.steps import COMPUTING, Closing
from pipeline.executor import Executor
from pipeline.inputs.files import Files
from pipeline.inputs.run import load_run
from pipeline.session import Session
from storage.display import Displayed, html_table
from storage.faults import Faults, refuse
from storage.store import Store
from valuation.outcome import MONEY, Figure

TOLERANCE = 1e-9
"""Of a figure, or for money of the largest headline amount. Two kinds of processor may differ in the last bits."""

Change = tuple[Any, Any]


@dataclass(frozen=True)
class Comparison(Displayed):
    """What differs between two closes. Each difference is a pair, with None on a side that lacks it."""

    first: str
    second: str
    compared: int
    """How many figures."""
    figures: tuple[dict[str, Any], ...] = field(repr=False)
    """Each has `book`, `figure`, its labels, `first`, `second` and `change`."""
    settings: Mapping[str, Change] = field(default_factory=dict)
    inputs: Mapping[str, Change] = field(default_factory=dict)
    """The SHA-256 of files, by their key in the run file."""
    scenarios: Mapping[str, Change] = field(default_factory=dict)
    """The ids of the sets, by measure."""
    software: Mapping[str, Change] = field(default_factory=dict)
    """The versions of thiele, Python and the libraries."""

    @property
    def same_figures(self) -> bool:
        return not self.figures

    def table(self) -> pd.DataFrame:
        """A row for each figure that differs."""
        return pd.DataFrame(list(self.figures))

    def _repr_html_(self) -> str:
        table = self.table()
        rows = table.astype(object).where(table.notna(), "").to_numpy().tolist()
        return super()._repr_html_() + html_table("Figures that differ", list(table.columns), rows)


def compare(first: Record, second: Record) -> Comparison:
    hashes = [{file.key: file.sha256 for file in close.inputs} for close in (first, second)]
    return Comparison(
        first.reference,
        second.reference,
        *_figures(first.figures, second.figures),
        _differences(dict(_flattened(first.settings)), dict(_flattened(second.settings))),
        _differences(*hashes),
        _differences(first.sets, second.sets),
        _differences(first.versions, second.versions),
    )


def reproduce(close: Record, products: Path, executor: Executor, scratch: Store | None = None) -> Comparison:
    """Compute the close again from its record in an empty store, so that no stored result can stand in."""
    settings, contents = close.settings, close.contents() | _local_products(close, products)
    scenarios = settings["scenarios"] = {key: value for key, value in settings["scenarios"].items() if key != "store"}
    # A name may have moved since, and only the close's own store is sure to have the set.
    if "id" in scenarios:
        scenarios |= {"id": close.sets["risk_neutral"], "store": close.store.location.url}
    if "id" in scenarios.get("real_world", {}):
        scenarios |= {"real_world": {"id": close.sets["real_world"]}, "store": close.store.location.url}
    previous = open_record(close.store, close.previous) if close.previous else None
    with tempfile.TemporaryDirectory(prefix="thiele-reproduce-") as folder:
        store = scratch or Store.at(folder)
        if store.location.names():
            raise refuse(f"{store.location.url} is not empty", "Name a new place for the recomputation.")
        run = load_run(settings, store, files=Files(products, kept=contents))
        closing = Closing(Session(run, store, executor, previous=previous))
        with executor:
            for step in COMPUTING:
                closing.compute(step)
    return Comparison(
        close.reference,
        "its recomputation",
        *_figures(close.figures, closing.session.outcome.figures),
        scenarios=_differences(close.sets, {measure: run.scenarios.ids[measure] for measure in run.measures}),
        software=_differences(close.versions, software_versions()),
    )


def _local_products(close: Record, folder: Path) -> dict[str, bytes]:
    """Only the file's own name is taken from the record, so that a store cannot point at code of its choosing."""
    faults, found = Faults(), {}
    for file in close.inputs:
        if is_product(file.key):
            name = PureWindowsPath(file.file).name
            cure = "A product is never run from a store: name the folder with your copy in --products."
            with faults.collecting():
                if not (folder / name).is_file():
                    raise refuse(f"the product {name} is not in {folder}", cure, key=file.key)
                found[file.key] = Files(folder).read(file.key, name)
                if hashlib.sha256(found[file.key]).hexdigest() != file.sha256:
                    raise refuse(f"{folder / name} is not the file that the close used", cure, key=file.key)
    faults.raise_any()
    return found


def _figures(first: Sequence[Figure], second: Sequence[Figure]) -> tuple[int, tuple[dict[str, Any], ...]]:
    before, after = ({(f.book, f.figure, *sorted(f.labels.items())): f for f in side} for side in (first, second))
    money = max((abs(figure.value) for figure in first if figure.figure in ("reserve", "assets")), default=0.0)
    rows = []
    for key, figure in (before | after).items():
        then, now = (side[key].value if key in side else None for side in (before, after))
        change = None if then is None or now is None else now - then
        if change is None or abs(change) > TOLERANCE * max(abs(figure.value), money if figure.unit == MONEY else 1e-3):
            names = {"book": figure.book, "figure": figure.figure, **figure.labels}
            rows.append(names | {"first": then, "second": now, "change": change})
    return len(before | after), tuple(rows)


def _differences(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Change]:
    return {key: (first.get(key), second.get(key)) for key in {**first, **second} if first.get(key) != second.get(key)}


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", str(value)
