"""A published close: what it keeps, and how it is found and read back."""

from __future__ import annotations

import datetime
import importlib.metadata
import json
import platform
import re
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from esg.curves import CURVES, Curve
from pipeline.inputs.run import Run
from pipeline.stages.cache import code_hash
from storage.closes import Close, find_close, list_closes, read_object
from storage.faults import StoreError, refuse, suggestion
from storage.manifest import InputFile
from storage.store import Store
from storage.version import VERSION
from valuation.holdings.pricing import market_curve
from valuation.outcome import TOTAL, Figure, Label, Outcome, figure_from_dict

RECORD = "record.json"
_PRODUCT = re.compile(r"books\.[^.]+\.product")
_REFERENCE = re.compile(r"(?:(.+)/)?(\d{4}-\d\d-\d\d)(?:@(\d{1,6}))?")
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "xarray", "zarr", "dask", "prefect")


def settings_text(settings: object) -> str:
    """JSON that tells a date from a text. The order of keys counts, since that of indices decides their draws."""

    def plain(value: object) -> object:
        if isinstance(value, np.generic | np.ndarray):
            return value.tolist()
        return {"$date": value.isoformat()} if isinstance(value, datetime.date) else str(value)

    return json.dumps(settings, default=plain)


def _with_dates(table: dict[str, Any]) -> object:
    if list(table) != ["$date"]:
        return table
    return (datetime.datetime if "T" in table["$date"] else datetime.date).fromisoformat(table["$date"])


def software_versions() -> dict[str, str]:
    """`source` is a hash of thiele's mathematics."""
    ours = {"thiele": VERSION, "source": code_hash(), "python": platform.python_version()}
    return ours | {name: importlib.metadata.version(name) for name in _LIBRARIES}


def market_curve_of(run: Run) -> Curve | None:
    return market_curve(run.risk_free, run.scenarios.definitions["risk_neutral"].economy.curve)


def record_objects(run: Run) -> dict[str, bytes]:
    """What a close keeps of its run: the settings, every input file, and the versions of the software."""
    market = market_curve_of(run)
    record = {
        "settings": run.settings,
        "inputs": [asdict(record) for record in run.inputs],
        "totals": {key: table.control_totals for key, table in run.files.tables.items()},
        "sets": {measure: run.scenarios.ids[measure] for measure in run.measures},
        "market_curve": None if market is None else CURVES.dump(market),
        "versions": software_versions(),
    }
    inputs = {f"inputs/{record.sha256}": run.files.contents[record.key] for record in run.inputs}
    return {RECORD: settings_text(record).encode(), **inputs}


def is_product(key: str) -> bool:
    """Whether an input is a user's Python file, which is never run from a store."""
    return bool(_PRODUCT.fullmatch(key))


@dataclass(frozen=True)
class Record:
    """One version of a close. What is read from it is checked against the hashes that were published."""

    store: Store
    entry: Close

    @property
    def valuation_date(self) -> datetime.date:
        return self.entry.valuation_date

    @property
    def previous(self) -> str | None:
        reference: str | None = self.entry.details.get("previous")
        return reference

    @property
    def reference(self) -> str:
        """As in company/2025-12-31@1."""
        return f"{self.entry.name}/{self.valuation_date}@{self.entry.version}"

    @property
    def has_inputs(self) -> bool:
        return RECORD in self.entry.objects

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self._record["settings"])

    @property
    def inputs(self) -> tuple[InputFile, ...]:
        return tuple(InputFile(**record) for record in self._record["inputs"])

    @property
    def totals(self) -> dict[str, dict[str, float]]:
        """The rows and control totals of each table that was read, by its key in the run file."""
        return dict(self._record["totals"])

    @property
    def sets(self) -> dict[str, str]:
        """The ids of its scenario sets, by measure."""
        return dict(self._record["sets"])

    @property
    def versions(self) -> dict[str, str]:
        return dict(self._record["versions"])

    @property
    def market_curve(self) -> Curve | None:
        """What priced the books' own bonds, if that was not the set's curve."""
        raw = self._record.get("market_curve")
        return None if raw is None else CURVES.parse(raw)

    @cached_property
    def results(self) -> dict[str, Any]:
        """The content of its results.json."""
        return dict(json.loads(self.read("results.json")))

    @cached_property
    def figures(self) -> tuple[Figure, ...]:
        return tuple(map(figure_from_dict, self.results["figures"]))

    def find(self, figure: str, book: str = TOTAL, **labels: Label) -> Figure | None:
        """The figure with exactly these labels, if there is one."""
        return Outcome(list(self.figures)).find(book, figure, **labels)

    def read(self, name: str) -> bytes:
        """One of its objects, such as report.html."""
        return read_object(self.store, self.entry, name)

    def contents(self, *tables: str) -> dict[str, bytes]:
        """Its input files by their key, for these tables of the run file or for all. Products are left out."""
        prefixes = tuple(f"{table}." for table in tables) or ("",)
        wanted = [file for file in self.inputs if f"{file.key}.".startswith(prefixes) and not is_product(file.key)]
        return {file.key: self.read(f"inputs/{file.sha256}") for file in wanted}

    @cached_property
    def _record(self) -> dict[str, Any]:
        if not self.has_inputs:
            raise StoreError(f"The close {self.reference} was published without its inputs.")
        return dict(json.loads(self.read(RECORD), object_hook=_with_dates))


def open_record(store: Store, reference: str) -> Record:
    """From NAME/DATE@VERSION. The version may be left out for the latest, and the name if only one has that date."""
    match = _REFERENCE.fullmatch(reference)
    try:
        date = datetime.date.fromisoformat(match[2] if match else "")
    except ValueError:
        raise refuse(f"{reference[:80]!r} does not name a close", "Write it as company/2025-12-31@1.") from None
    assert match
    names = [match[1]] if match[1] else sorted({c.name for c in list_closes(store) if c.valuation_date == date})
    if len(names) > 1:
        raise refuse(f"{' and '.join(names)} each have a close of {date}", f"Write {names[0]}/{date}.")
    if entry := names and find_close(store, names[0], date, int(match[3]) if match[3] else None):
        return Record(store, entry)
    known = [Record(store, other).reference for other in list_closes(store)]
    cure = suggestion(reference, known[-20:]) if known else "It has none: check --store."
    raise refuse(f"{store.location.url} has no close {reference}", cure)


def latest_before(store: Store, name: str, date: datetime.date) -> Record | None:
    earlier = [entry for entry in list_closes(store, name) if entry.valuation_date < date]
    return Record(store, earlier[-1]) if earlier else None
