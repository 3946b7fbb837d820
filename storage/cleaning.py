"""Finds and removes abandoned writes, and sets and results that nothing uses."""

from __future__ import annotations

import re
import time
from collections import defaultdict
from dataclasses import dataclass

from storage.closes import list_closes, places_used
from storage.display import Displayed
from storage.leases import LIFETIME, claimed, lease
from storage.location import Entry
from storage.names import current_names
from storage.store import Store

# Only what thiele wrote is ever taken, whatever else a user keeps in the folder.
_OURS = re.compile(r"((?:sets|results)/[0-9a-f]{20}|closes/_objects/[0-9a-f]{32})/(.+)")
_LEASE = re.compile(r"leases/(?:use|remove)-[0-9a-f]{32}\.json")
_DRAFT = re.compile(r".*/\.[0-9a-f]{32}\.partial")
_WRITTEN_LAST = {"sets": "manifest.json", "results": "outcome.npz"}


@dataclass(frozen=True, slots=True)
class Removal(Displayed):
    place: str
    """Relative to the store."""
    reason: str
    bytes: int


def find_removals(store: Store, *, unused: bool, older_than: float) -> list[Removal]:
    """What can go, of the things last written over `older_than` seconds ago. Writes nothing."""
    now = time.time()
    groups: dict[str, dict[str, Entry]] = defaultdict(dict)
    loose: dict[str, Entry] = {}
    for top in ("sets", "results", "closes", "names", "leases"):
        for name, entry in (store.location / top).objects().items():
            path = f"{top}/{name}"
            if match := _OURS.fullmatch(path):
                groups[match[1]][match[2]] = entry
            if _LEASE.fullmatch(path) or _DRAFT.fullmatch(path):
                loose[path] = entry
    kept = claimed(store, "use", now) | _published(store)
    removals = {}
    for place, entries in sorted(groups.items()):
        kind = place.partition("/")[0]
        finished = _WRITTEN_LAST.get(kind) in entries
        old = max(entry.modified for entry in entries.values()) <= now - older_than
        if old and place not in kept and (unused or not finished):
            reason = f"unused {kind[:-1]}" if finished else "abandoned write"
            removals[place] = Removal(place, reason, sum(entry.size for entry in entries.values()))
    for path, entry in sorted(loose.items()):
        owner = _OURS.fullmatch(path)
        if entry.modified < now - max(older_than, LIFETIME) and not (owner and owner[1] in removals):
            reason = "expired lease" if _LEASE.fullmatch(path) else "abandoned write"
            removals[path] = Removal(path, reason, entry.size)
    return list(removals.values())


def remove(store: Store, removals: list[Removal]) -> list[Removal]:
    """Remove those that no run, name or close has taken up since they were found, and return them."""
    if not removals:
        return []
    with lease(store, "remove", [removal.place for removal in removals]) as held:
        # Records are read after leases: whoever has let go of a lease has written its record by then.
        kept = held.contested | _published(store)
        removed = []
        for removal in removals:
            folder, last = store.location / removal.place, _WRITTEN_LAST.get(removal.place.partition("/")[0])
            if removal.place in kept:
                continue
            if last and removal.place.count("/") == 1:
                if removal.reason == "abandoned write" and (folder / last).exists():
                    continue
                (folder / last).remove()  # first, so that what is half removed does not look whole
            folder.remove()
            removed.append(removal)
    return removed


def _published(store: Store) -> set[str]:
    named = {f"sets/{record.id}" for record in current_names(store).values()}
    return named.union(*(places_used(close) for close in list_closes(store)))
