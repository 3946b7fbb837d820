"""Leases: how a run and a clean-up keep out of each other's way without a lock.

Each first writes what it is about to use or remove, and then reads what the others have written.
Whatever the order, at least one of the two sees the other, and gives way.
"""

from __future__ import annotations

import threading
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Literal

from storage.faults import StoreError
from storage.location import Location
from storage.manifest import FORMAT_VERSION, current_user, read_record
from storage.settings import Settings
from storage.store import Store

Purpose = Literal["use", "remove"]
LIFETIME = 900.0  # seconds from its last renewal until a lease's holder is taken for dead
_RENEWAL = 60.0


class _Claim(Settings):
    format_version: int = FORMAT_VERSION
    user: str
    places: tuple[str, ...]
    """Relative to the store, such as `sets/ID`."""


@dataclass(frozen=True, slots=True)
class Lease:
    location: Location
    """An object that only this lease's store can have, so it also shows whether a worker sees that store."""
    contested: frozenset[str]
    """The places that live leases claim for the opposite purpose."""


@contextmanager
def lease(store: Store, purpose: Purpose, places: Iterable[str]) -> Iterator[Lease]:
    folder, name = store.location / "leases", f"{purpose}-{uuid.uuid4().hex}.json"
    own, claim = folder / name, _Claim(user=current_user(), places=tuple(places)).model_dump_json().encode()
    own.create(claim)
    ended = threading.Event()

    def renew() -> None:
        while not ended.wait(_RENEWAL):
            with suppress(StoreError):
                own.replace(claim)

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        entries = folder.objects()
        now = entries[name].modified if name in entries else 0.0  # the store's clock, not this machine's
        yield Lease(own, frozenset(claimed(store, "remove" if purpose == "use" else "use", now)))
    finally:
        ended.set()
        renewer.join()
        with suppress(StoreError):  # it expires by itself
            own.remove()


@contextmanager
def using(store: Store, places: Iterable[str]) -> Iterator[Lease]:
    """Keep clean-ups away from these places."""
    wanted = list(places)
    with lease(store, "use", wanted) as held:
        if taken := sorted(held.contested.intersection(wanted)):
            raise StoreError(f"A clean-up is removing {taken[0]} from {store.location.url}. Run again after it.")
        yield held


def claimed(store: Store, purpose: Purpose, now: float) -> set[str]:
    """The places in the leases that are live at `now`."""
    folder, places = store.location / "leases", set[str]()
    for name, entry in folder.objects().items():
        live = name.startswith(f"{purpose}-") and not entry.modified < now - LIFETIME
        if live and (claim := read_record(_Claim, folder / name)):
            places.update(claim.places)
    return places
