"""Names such as `eur/2025-12/base`, which point at set ids and keep their history."""

from __future__ import annotations

from storage.faults import refuse, suggestion
from storage.history import History, Version, checked_name, records_below
from storage.leases import using
from storage.store import SET_ID, Store


class NameRecord(Version):
    """From `published` on, `name` meant the set `id`."""

    name: str
    id: str
    note: str = ""


def _history(store: Store, name: str) -> History[NameRecord]:
    return History(NameRecord, store.location / f"names/{checked_name(name)}")


def give_name(store: Store, set_id: str, name: str, note: str = "") -> NameRecord:
    """Point `name` at a finished set. What it meant before stays in its history."""
    check_set_name(name)
    history = _history(store, name)
    store.open(set_id)
    with using(store, [f"sets/{set_id}"]):
        store.open(set_id)  # a clean-up may have ended just before the lease began
        while True:
            latest = history.latest()
            if latest and latest.id == set_id:
                return latest
            history.add(NameRecord(version=latest.version + 1 if latest else 1, name=name, id=set_id, note=note))


def check_set_name(name: str) -> None:
    if SET_ID.fullmatch(checked_name(name)):
        raise refuse("a name cannot look like an id", "Choose one such as eur/2025-12/base.")


def name_history(store: Store, name: str) -> list[NameRecord]:
    """Everything that `name` has meant, oldest first."""
    history = _history(store, name)
    numbers = history.numbers()
    if not numbers:
        known = current_names(store)
        cure = suggestion(name, known) if known else "`thiele scenarios list` shows the ids."
        raise refuse(f"the store {store.location.url} has no scenario set with the id or name {name!r}", cure)
    return [history.read(number) for number in numbers]


def current_names(store: Store) -> dict[str, NameRecord]:
    return {record.name: record for record in records_below(NameRecord, store.location / "names")}


def resolve(store: Store, reference: str) -> str:
    """The id that an id, a name or `name@version` stands for."""
    if SET_ID.fullmatch(reference):
        return reference
    name, pinned, version = reference.partition("@")
    ids = {str(record.version): record.id for record in name_history(store, name)}
    if pinned and version not in ids:
        raise refuse(f"{name} has no version {version!r}", f"Choose from: {', '.join(ids)}.")
    return ids[version] if pinned else list(ids.values())[-1]
