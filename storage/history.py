"""Histories that only grow: numbered records, each created once, so that two writers cannot take one number."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass
from typing import Generic, TypeVar

from pydantic import Field

from storage.faults import StoreError, refuse
from storage.location import Location
from storage.manifest import FORMAT_VERSION, current_user, read_record
from storage.portable import names_a_device
from storage.settings import Settings

_PART = r"[a-z0-9](?:[a-z0-9._-]{0,62}[a-z0-9])?"
_NAME = re.compile(rf"{_PART}(?:/{_PART}){{0,7}}")
_RECORD = re.compile(r"(?:(.+)/)?_v(\d{6})\.json")  # no name has a part that starts with _


class Version(Settings):
    format_version: int = FORMAT_VERSION
    version: int = Field(ge=1)
    published: datetime.datetime = Field(default_factory=lambda: datetime.datetime.now(datetime.UTC))
    published_by: str = Field(default_factory=current_user)


Record = TypeVar("Record", bound=Version)


def checked_name(name: str) -> str:
    """Lower case only, because some file systems do not tell the cases apart."""
    if not _NAME.fullmatch(name):
        cure = "Use lower-case letters and digits, with . _ - inside a part and / between, as in eur/2025-12/base."
        raise refuse(f"{name[:80]!r} cannot be a name in the store", cure)
    if names_a_device(name):
        raise refuse(f"{name!r} has a part that Windows keeps for a device", "Choose another name.")
    return name


@dataclass(frozen=True, slots=True)
class History(Generic[Record]):
    kind: type[Record]
    folder: Location

    def numbers(self) -> list[int]:
        return [int(match[2]) for name in self.folder.names() if (match := _RECORD.fullmatch(name))]

    def read(self, number: int) -> Record:
        record = read_record(self.kind, self._location(number))
        if record is None:
            raise StoreError(f"{self.folder.url} has no version {number}.")
        return record

    def latest(self) -> Record | None:
        numbers = self.numbers()
        return self.read(numbers[-1]) if numbers else None

    def add(self, record: Record) -> bool:
        """False if the record's number is taken."""
        return self._location(record.version).create(record.model_dump_json().encode())

    def _location(self, number: int) -> Location:
        return self.folder / f"_v{number:06d}.json"


def records_below(kind: type[Record], root: Location) -> list[Record]:
    """Every version of every history below `root`, by folder and then by number."""
    found = sorted((match[1], int(match[2])) for name in root.objects() if (match := _RECORD.fullmatch(name)))
    return [History(kind, root / folder).read(number) for folder, number in found if folder]
