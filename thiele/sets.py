"""The catalogue of stored scenario sets. Wherever a set's id is asked for, a name will do."""

from __future__ import annotations

import datetime
import fnmatch
import logging
import re
from dataclasses import asdict, dataclass
from typing import Any

import xarray as xr

from pipeline.executor import Executor
from pipeline.progress import Reporter
from pipeline.results import SetReference, set_reference
from pipeline.stages.upkeep import copy_set, find_damage, repair_set
from storage import cleaning
from storage.cleaning import Removal
from storage.display import Displayed, Listing
from storage.faults import StoreError, refuse
from storage.names import NameRecord, check_set_name, current_names, give_name, name_history, resolve
from storage.store import Store, StoredSet
from thiele.defaults import STORE, Place


@dataclass(frozen=True, slots=True)
class SetName(Displayed):
    """From `published` on, `name` meant the set `id`."""

    name: str
    version: int
    id: str
    published: datetime.datetime
    published_by: str
    note: str

    def to_dict(self) -> dict[str, Any]:
        """As the commands print it with --json."""
        return asdict(self) | {"published": self.published.isoformat(timespec="seconds")}


def _set_name(record: NameRecord) -> SetName:
    return SetName(record.name, record.version, record.id, record.published, record.published_by, record.note)


def find(reference: str, store: Place) -> tuple[Store, StoredSet]:
    opened = Store.at(store)
    return opened, opened.open(resolve(opened, reference))


def with_names(store: Store, sets: list[StoredSet]) -> list[SetReference]:
    current = current_names(store).values()
    return [set_reference(s, tuple(entry.name for entry in current if entry.id == s.manifest.id)) for s in sets]


def list_scenarios(
    *,
    store: Place = STORE,
    date: str | datetime.date | None = None,
    measure: str | None = None,
    model: str | None = None,
    name: str | None = None,
) -> list[SetReference]:
    """The store's finished sets, oldest first. One whose manifest cannot be read is logged and left out.

    `date` is a valuation date or its start, such as "2025-12". `model` is the rates model. `name` may have `*`.
    """
    measure = measure and measure.replace("-", "_")
    if measure not in (None, "risk_neutral", "real_world"):
        raise refuse(f"there is no measure {measure!r}", "Choose from: risk_neutral, real_world.", key="measure")
    if date and not re.fullmatch(r"\d{4}(-\d\d){0,2}", str(date)):
        raise refuse(f"{str(date)!r} is not a date", "Write it as 2025-12-31, 2025-12 or 2025.", key="date")
    model = model and model.lower().replace("_", "-")
    opened = Store.at(store)
    return Listing(
        found
        for found in with_names(opened, opened.sets(logging.getLogger("thiele").warning))
        if found.valuation_date.isoformat().startswith(str(date or ""))
        and measure in (None, found.measure)
        and (model in (None, found.model) or (model == "imported" and found.imported))
        and (name is None or fnmatch.filter(found.names, name))
    )


def open_scenarios(set_id: str, *, store: Place = STORE) -> xr.Dataset:
    """A finished set's cube, lazily: `value` by (time, path, factor). `set_id` may be a name."""
    stored = find(set_id, store)[1]
    for damage in stored.damage_in_metadata().values():
        raise StoreError(f"Scenario set {stored.manifest.id} is damaged: {damage} Run `thiele scenarios repair` on it.")
    stored.cube.require_every_chunk()  # xarray would read a missing one as NaN
    return set_reference(stored).open()


def name_scenarios(set_id: str, name: str, *, store: Place = STORE, note: str = "") -> SetName:
    """Point a name such as "eur/2025-12/base" at a set. What it meant before stays in its history."""
    opened = Store.at(store)
    return _set_name(give_name(opened, resolve(opened, set_id), name, note))


def scenario_history(name: str, *, store: Place = STORE) -> list[SetName]:
    """Each set that a name has pointed at, with who said so and when, oldest first."""
    return Listing(map(_set_name, name_history(Store.at(store), name)))


def verify_scenarios(
    set_id: str,
    *,
    store: Place = STORE,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> list[str]:
    """Reread a set against its checksums. Returns what is damaged; an empty list means that it is whole."""
    opened, stored = find(set_id, store)
    with Executor(workers, scheduler, Reporter(progress)) as executor:
        return find_damage(stored, executor, [opened.manifest_location(stored.manifest.id)])


def repair_scenarios(
    set_id: str,
    *,
    store: Place = STORE,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> list[str]:
    """Rebuild a set's damaged parts from its manifest, to the same checksums. Returns what was damaged."""
    opened, stored = find(set_id, store)
    with Executor(workers, scheduler, Reporter(progress)) as executor:
        return repair_set(stored, opened, executor)


def copy_scenarios(
    set_id: str,
    to: Place,
    *,
    store: Place = STORE,
    name: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> SetReference:
    """Copy a set to the store `to`, verify it there, and give it `name` there."""
    if name is not None:
        check_set_name(name)
    target, stored = Store.at(to), find(set_id, store)[1]
    with Executor(workers, scheduler, Reporter(progress)) as executor:
        copy = copy_set(stored, target, executor)
    if name is not None:
        give_name(target, copy.manifest.id, name)
    return with_names(target, [copy])[0]


def clean_store(
    *, store: Place = STORE, unused: bool = False, older_than_hours: float = 24.0, delete: bool = False
) -> list[Removal]:
    """Abandoned writes and, with `unused`, the sets and results that no name or published close uses.

    Nothing is removed without `delete`, and never what a live run is writing or valuing on.
    """
    if not older_than_hours >= 0:
        raise refuse("an age cannot be negative", key="older_than_hours")
    opened = Store.at(store)
    removals = cleaning.find_removals(opened, unused=unused, older_than=3600 * older_than_hours)
    return Listing(cleaning.remove(opened, removals) if delete else removals)
