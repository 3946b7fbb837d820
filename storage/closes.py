"""Published closes: immutable, versioned records by name and date, written after their objects."""

from __future__ import annotations

import datetime
import hashlib
import uuid
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import Field

from storage.faults import StoreError
from storage.history import History, Version, checked_name, records_below
from storage.leases import using
from storage.location import Location
from storage.store import Store


class Close(Version):
    name: str
    valuation_date: datetime.date
    fingerprint: str
    """Of what decides the close. Publishing the latest version's fingerprint again changes nothing."""
    sets: tuple[str, ...]
    """The ids of the sets that it uses, which no clean-up removes."""
    results: tuple[str, ...] = ()
    """The keys under `results/` that it uses, which are kept likewise."""
    folder: str
    """Where its objects are, relative to the store."""
    objects: dict[str, str]
    """The SHA-256 of each object, by name."""
    details: dict[str, Any] = Field(default_factory=dict)


class CloseExistsError(StoreError):
    """A different close is already published under this name and date."""


def _history(store: Store, name: str, date: datetime.date) -> History[Close]:
    return History(Close, store.location / f"closes/{checked_name(name)}/{date.isoformat()}")


def publish_close(
    store: Store,
    name: str,
    valuation_date: datetime.date,
    *,
    fingerprint: str,
    sets: Iterable[str],
    objects: Mapping[str, bytes],
    results: Iterable[str] = (),
    details: Mapping[str, Any] | None = None,
    supersede: bool = False,
) -> Close:
    """Publish a close, or return the one with this fingerprint. With `supersede`, another becomes a new version."""
    history, folder = _history(store, name, valuation_date), f"closes/_objects/{uuid.uuid4().hex}"
    places = {key: store.location / folder / key for key in objects}
    close = Close(
        version=1,
        name=name,
        valuation_date=valuation_date,
        fingerprint=fingerprint,
        sets=tuple(sorted(set(sets))),
        results=tuple(sorted(set(results))),
        folder=folder,
        objects={key: hashlib.sha256(data).hexdigest() for key, data in objects.items()},
        details=dict(details or {}),
    )
    with using(store, places_used(close)):
        for set_id in close.sets:
            store.open(set_id)
        written = False
        while True:
            latest = history.latest()
            if latest and (latest.fingerprint == fingerprint or not supersede):
                break
            if not written:
                for key, place in places.items():
                    place.create(objects[key])
                written = True
            attempt = close.model_copy(update={"version": latest.version + 1 if latest else 1})
            if history.add(attempt) or history.read(attempt.version).folder == folder:
                return attempt
        if written:
            (store.location / folder).remove()
    if latest.fingerprint != fingerprint:
        raise CloseExistsError(
            f"A different close {name} of {valuation_date} is published already: version {latest.version}, "
            f"by {latest.published_by}. It can be superseded, but not changed."
        )
    return latest


def find_close(store: Store, name: str, valuation_date: datetime.date, version: int | None = None) -> Close | None:
    """The latest version, or the one asked for."""
    history = _history(store, name, valuation_date)
    if version is None:
        return history.latest()
    return history.read(version) if version in history.numbers() else None


def list_closes(store: Store, name: str | None = None) -> list[Close]:
    """Every version, by name, date and version."""
    root = store.location / ("closes" if name is None else f"closes/{checked_name(name)}")
    return [close for close in records_below(Close, root) if name in (None, close.name)]


def close_folder(store: Store, close: Close) -> Location:
    return store.location / close.folder


def read_object(store: Store, close: Close, name: str) -> bytes:
    """One of a close's objects, checked against its hash."""
    location = close_folder(store, close) / name
    data = location.read()
    if data is None or hashlib.sha256(data).hexdigest() != close.objects.get(name):
        raise StoreError(f"{location.url} is missing, or is not what was published.")
    return data


def places_used(close: Close) -> list[str]:
    return [close.folder, *(f"sets/{id_}" for id_ in close.sets), *(f"results/{key}" for key in close.results)]
