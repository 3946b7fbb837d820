"""Whether a cube fits on the disk, asked before any of it is computed."""

from __future__ import annotations

import shutil
from pathlib import Path

from storage.cube import Layout
from storage.faults import refuse
from storage.location import Location


def check_room(location: Location, layout: Layout, taken: int = 0) -> int:
    """Returns the bytes that are yet to be written. `taken` are those of the cubes that come before this one.

    What an interrupted run has written at `location` is kept, and counts. An object store has no known limit.
    """
    if not location.is_local:
        return 0
    folder = Path(location.url)
    needed = layout.blocks * len(layout.labels) * layout.chunk_bytes
    try:
        free = shutil.disk_usage(next(place for place in (folder, *folder.parents) if place.exists())).free
    except (OSError, StopIteration):
        return 0  # The first write names the cause.
    lacking = max(needed - sum(entry.size for entry in location.objects().values()), 0)
    if taken + lacking > free:
        besides = f", of which the run's other set needs {taken / 1e9:,.1f} GB" if taken else ""
        shape = f"{layout.paths:,} paths, {layout.steps + 1:,} dates and {len(layout.labels):,} factors"
        raise refuse(
            f"{shape} take {needed / 1e9:,.1f} GB, and the store's disk has {free / 1e9:,.1f} GB free{besides}",
            'Ask for fewer, set precision = "float32", or choose another store.',
            key="scenarios",
        )
    return lacking
