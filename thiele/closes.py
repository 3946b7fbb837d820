"""Published closes. One is named as in company/2025-12-31@1, without the version for the latest."""

from __future__ import annotations

from pathlib import Path

from pipeline.closing import comparison
from pipeline.closing.comparison import Comparison
from pipeline.closing.published import PublishedClose, published
from pipeline.closing.record import Record, open_record
from pipeline.executor import Executor
from pipeline.progress import Reporter
from storage import closes
from storage.display import Listing
from storage.store import Store
from thiele.defaults import STORE, Place


def list_closes(*, store: Place = STORE, name: str | None = None) -> list[PublishedClose]:
    """Every version, by name, date and version."""
    opened = Store.at(store)
    return Listing(published(Record(opened, entry)) for entry in closes.list_closes(opened, name))


def open_close(close: str, *, store: Place = STORE) -> PublishedClose:
    """A published close, with its figures, inputs and report."""
    return published(open_record(Store.at(store), close))


def diff_closes(first: str, second: str, *, store: Place = STORE) -> Comparison:
    """The figures, settings, files, sets and software that differ."""
    return comparison.compare(*(open_record(Store.at(store), close) for close in (first, second)))


def reproduce_close(
    close: str,
    *,
    store: Place = STORE,
    products: Place = ".",
    scratch: Place | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Comparison:
    """Compute a close again from its record, and compare: see `Comparison.same_figures`. The store is only read.

    `products` is the folder with your own copy of any product file. `scratch` is an empty store to compute in,
    which a cluster's workers must be able to see; by default it is a temporary folder.
    """
    executor, empty = Executor(workers, scheduler, Reporter(progress)), None if scratch is None else Store.at(scratch)
    return comparison.reproduce(open_record(Store.at(store), close), Path(products), executor, empty)
