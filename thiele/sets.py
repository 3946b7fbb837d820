"""Find, open and verify stored scenario sets."""

from __future__ import annotations

import xarray as xr

from pipeline.executor import Executor
from pipeline.progress import Reporter
from pipeline.results import SetReference
from pipeline.stages.verify import find_damage
from storage.store import Store
from thiele.defaults import STORE, Place


def list_scenarios(*, store: Place = STORE) -> list[SetReference]:
    """The store's finished sets, oldest first."""
    return [SetReference.of(stored) for stored in Store.at(store).sets()]


def open_scenarios(set_id: str, *, store: Place = STORE) -> xr.Dataset:
    """A finished set's cube, lazily: `value` by (time, path, factor)."""
    return SetReference.of(Store.at(store).open(set_id)).open()


def verify_scenarios(
    set_id: str,
    *,
    store: Place = STORE,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> list[str]:
    """Reread a set against its checksums. Returns what is damaged; an empty list means that it is whole."""
    stored = Store.at(store).open(set_id)
    with Executor(workers, scheduler, Reporter(progress)) as executor:
        return find_damage(stored, executor)
