"""A place in a folder or an object store, with only the operations that both have."""

from __future__ import annotations

import datetime
import os
import re
import shutil
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import unquote

import fsspec

from storage.faults import StoreError, refuse
from storage.outages import http_status, patiently

Answer = TypeVar("Answer")
_UNSAFE = re.compile(r"[\x00-\x1f:*?]|(^|[/\\])\.{0,2}([/\\]|$)")
_SLASH_BEFORE_DRIVE = re.compile(r"^/(?=[A-Za-z]:/)")  # as in file:///C:/store
# `patiently` does the retrying. With more concurrency, s3fs asks for an object's size before each read.
_OPTIONS = {"s3": {"config_kwargs": {"retries": {"total_max_attempts": 1}}, "max_concurrency": 1}}


@dataclass(frozen=True, slots=True)
class Entry:
    """An object in a listing."""

    size: int
    modified: float
    """In seconds since 1970, by the store's clock."""


@dataclass(frozen=True, slots=True)
class Location:
    """An fsspec URL, or an absolute local path. Credentials come from the environment, never from the URL."""

    url: str

    @classmethod
    def of(cls, url: str | os.PathLike[str]) -> Location:
        text = os.fspath(url)
        scheme, separator, rest = text.partition("://")
        if scheme == "file" and separator:
            text = _SLASH_BEFORE_DRIVE.sub("", unquote(rest))
        if not separator or scheme == "file" or len(scheme) == 1:  # one letter is a drive
            return cls(Path(text).expanduser().absolute().as_posix())
        if "@" in rest or "?" in rest:
            raise refuse("the store's URL holds credentials or options", "Put them in the environment instead.")
        if "*" in rest or "[" in rest:  # fsspec would remove whatever fits the pattern
            raise refuse("the store's URL has * or [", "Choose a prefix without them.")
        try:
            fsspec.get_filesystem_class(scheme)
        except (ImportError, ValueError) as error:
            raise refuse(f"{scheme}:// stores cannot be opened: {error}", "For S3, install thiele[s3].") from error
        return cls(text.rstrip("/"))

    def __truediv__(self, name: str) -> Location:
        if _UNSAFE.search(name):
            raise StoreError(f"{name!r} would lead outside {self.url}.")
        return Location(f"{self.url}/{name}")

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    def _do(self, action: str, operation: Callable[[Any, str], Answer]) -> Answer:
        """Every operation is safe to repeat, so an outage is waited out."""

        def attempt() -> Answer:
            scheme = self.url.partition("://")[0]
            configured = fsspec.config.conf.get(scheme, {})
            options = {key: value for key, value in _OPTIONS.get(scheme, {}).items() if key not in configured}
            return operation(*fsspec.core.url_to_fs(self.url, use_listings_cache=False, **options))

        return patiently(f"{action} {self.url}", attempt, remote=not self.is_local)

    def read(self) -> bytes | None:
        """The object's bytes, or None if there is no such object."""

        def read(filesystem: Any, path: str) -> bytes | None:
            with suppress(FileNotFoundError):
                return bytes(filesystem.cat_file(path))
            return None

        return self._do("read", read)

    def size(self) -> int | None:
        """The object's length, or None if there is no such object."""

        def size(filesystem: Any, path: str) -> int | None:
            with suppress(FileNotFoundError):
                return int(filesystem.info(path)["size"])
            return None

        return self._do("read", size)

    def exists(self) -> bool:
        return self.size() is not None

    def names(self) -> list[str]:
        """The names directly below this location."""

        def names(filesystem: Any, path: str) -> list[str]:
            with suppress(FileNotFoundError):
                if self.is_local:
                    return sorted(child.name for child in Path(path).iterdir())
                return sorted(name.rstrip("/").rpartition("/")[2] for name in filesystem.ls(path, detail=False))
            return []

        return self._do("list", names)

    def objects(self) -> dict[str, Entry]:
        """Every object below this location, by its relative name."""

        def objects(filesystem: Any, path: str) -> dict[str, Entry]:
            if self.is_local:
                return _files_below(Path(path))
            with suppress(FileNotFoundError):
                found = filesystem.find(path, detail=True)
                return {name[len(path) + 1 :]: _entry(info) for name, info in found.items() if name[len(path) + 1 :]}
            return {}

        return self._do("list", objects)

    def create(self, *parts: bytes | memoryview) -> bool:
        """Write the whole object unless it exists, and say whether this call wrote it.

        Of several writers exactly one wins and nobody sees a part of an object, so a checksum
        taken after this call stays true. If the answer to a write is lost, its repetition says False.
        """

        def create(filesystem: Any, path: str) -> bool:
            try:
                if self.is_local:
                    _create_file(Path(path), parts)
                else:
                    filesystem.pipe_file(path, b"".join(parts), mode="create")
            except OSError as error:
                # s3fs raises FileExistsError only if the answer names the condition, as AWS's does.
                taken = isinstance(error, FileExistsError) or http_status(error) == HTTPStatus.PRECONDITION_FAILED
                if not (taken and filesystem.exists(path)):
                    raise
                return False
            return True

        return self._do("write", create)

    def replace(self, *parts: bytes | memoryview) -> None:
        """Write the whole object over what is there. Only for repairs and for the renewal of a lease."""

        def replace(filesystem: Any, path: str) -> None:
            if self.is_local:
                _create_file(Path(path), parts, overwrite=True)
            else:
                filesystem.pipe_file(path, b"".join(parts))

        self._do("write", replace)

    def remove(self) -> None:
        """Remove this object, or everything below this location."""

        def remove(filesystem: Any, path: str) -> None:
            with suppress(FileNotFoundError):
                if not self.is_local:
                    filesystem.rm(path, recursive=True)
                    if filesystem.exists(path):  # S3 reports refused keys within a success, and s3fs drops them
                        raise PermissionError("the store has kept it")
                elif Path(path).is_dir() and not Path(path).is_symlink():
                    shutil.rmtree(path)  # fsspec would take brackets in a folder's name for a pattern
                else:
                    Path(path).unlink()

        self._do("remove", remove)


def _entry(info: dict[str, Any]) -> Entry:
    """An object of unknown age counts as new, so that no clean-up takes it."""
    stamp = info.get("LastModified") or info.get("mtime") or info.get("last_modified") or info.get("created")
    if isinstance(stamp, datetime.datetime):
        stamp = stamp.timestamp()
    return Entry(int(info["size"]), stamp if isinstance(stamp, float) else float("inf"))


def _files_below(root: Path) -> dict[str, Entry]:
    def unless_gone(error: OSError) -> None:
        if not isinstance(error, FileNotFoundError | NotADirectoryError):
            raise error

    found = {}
    for folder, _, names in os.walk(root, onerror=unless_gone):
        here = Path(folder)
        prefix = "".join(f"{part}/" for part in here.relative_to(root).parts)
        for name in names:
            with suppress(FileNotFoundError):
                status = (here / name).lstat()
                found[prefix + name] = Entry(status.st_size, status.st_mtime)
    return found


def _create_file(path: Path, parts: tuple[bytes | memoryview, ...], *, overwrite: bool = False) -> None:
    """A folder's equivalent of an object store's conditional put."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with draft.open("wb") as file:
            file.writelines(parts)
        if overwrite:
            draft.replace(path)
            return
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
