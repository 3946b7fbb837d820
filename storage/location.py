"""A place in a folder or an object store, with only the operations that both have."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec

from storage.faults import StoreError, refuse


@dataclass(frozen=True, slots=True)
class Location:
    """An fsspec URL, or an absolute local path. Credentials come from the environment, never from the URL."""

    url: str

    @classmethod
    def of(cls, url: str | os.PathLike[str]) -> Location:
        text = os.fspath(url)
        scheme, separator, rest = text.partition("://")
        if not separator or scheme == "file":
            return cls(Path(rest or text).expanduser().absolute().as_posix())
        if "@" in rest.partition("/")[0] or "?" in rest:
            raise refuse("the store's URL holds credentials or options", "Put them in the environment instead.")
        try:
            fsspec.get_filesystem_class(scheme)
        except (ImportError, ValueError) as error:
            raise refuse(f"{scheme}:// stores cannot be opened: {error}", "For S3, install thiele[s3].") from error
        return cls(text.rstrip("/"))

    def __truediv__(self, name: str) -> Location:
        if any(part in ("", ".", "..") for part in name.replace("\\", "/").split("/")):
            raise StoreError(f"{name!r} would lead outside {self.url}.")
        return Location(f"{self.url}/{name}")

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @contextmanager
    def _filesystem(self, action: str) -> Iterator[tuple[Any, str]]:
        try:
            yield fsspec.core.url_to_fs(self.url, use_listings_cache=False)
        except OSError as error:
            raise StoreError(f"Cannot {action} {self.url}: {error.strerror or error}.") from error

    def read(self) -> bytes | None:
        """The object's bytes, or None if there is no such object."""
        with self._filesystem("read") as (filesystem, path), suppress(FileNotFoundError):
            return bytes(filesystem.cat_file(path))
        return None

    def exists(self) -> bool:
        with self._filesystem("read") as (filesystem, path):
            return bool(filesystem.exists(path))

    def names(self) -> list[str]:
        """The names directly below this location."""
        with self._filesystem("list") as (filesystem, path), suppress(FileNotFoundError):
            return sorted(name.rstrip("/").rpartition("/")[2] for name in filesystem.ls(path, detail=False))
        return []

    def create(self, *parts: bytes | memoryview) -> bool:
        """Write the whole object unless it exists, and say whether this call wrote it.

        Of several writers exactly one wins and nobody sees a part of an object, so a checksum
        taken after this call stays true.
        """
        with self._filesystem("write") as (filesystem, path):
            try:
                if self.is_local:
                    _create_file(Path(path), parts)
                else:
                    filesystem.pipe_file(path, b"".join(parts), mode="create")
            except FileExistsError:
                if not filesystem.exists(path):
                    raise
                return False
            return True

    def remove(self) -> None:
        with self._filesystem("remove") as (filesystem, path), suppress(FileNotFoundError):
            filesystem.rm(path, recursive=True)


def _create_file(path: Path, parts: tuple[bytes | memoryview, ...]) -> None:
    """A folder's equivalent of an object store's conditional put."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with draft.open("wb") as file:
            file.writelines(parts)
        try:
            os.link(draft, path)
        except FileExistsError:
            raise
        except OSError:  # some network folders have no hard links
            if path.exists():
                raise FileExistsError(path) from None
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
