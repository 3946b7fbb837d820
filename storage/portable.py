"""Files and folders that behave on Windows and macOS as they do on Linux."""

from __future__ import annotations

import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def names_a_device(path: str) -> bool:
    """Whether a part of `path` is a name that Windows keeps for a device, and gives to no file or folder."""
    return any(_DEVICE.fullmatch(part) for part in path.split("/"))


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """A passing folder in `parent`, for files that are moved into place when they are complete.

    On Windows a file from one of `tempfile`'s folders stays readable by its owner alone, wherever it is moved.
    """
    folder = parent / f".partial-{uuid.uuid4().hex[:8]}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
