"""The manifest of a scenario set. It is written last: a set without one does not exist."""

from __future__ import annotations

import datetime
import getpass
import json
import os
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeVar

from pydantic import ValidationError, model_validator

from storage.cube import Layout
from storage.display import Displayed
from storage.faults import StoreError
from storage.location import Location
from storage.settings import Settings, digest

FORMAT_VERSION = 1
_MOST_BYTES = 256 * 2**20

Record = TypeVar("Record", bound=Settings)


@dataclass(frozen=True, slots=True)
class InputFile(Displayed):
    """A file that was read, and how it was understood."""

    key: str
    file: str
    sha256: str
    summary: str = ""


class Manifest(Settings):
    format_version: int = FORMAT_VERSION
    id: str
    measure: Literal["risk_neutral", "real_world"]
    valuation_date: datetime.date
    created: datetime.datetime
    created_by: str = ""
    code_version: str
    definition: dict[str, Any]
    """Everything that decides the numbers."""
    inputs: tuple[InputFile, ...]
    layout: Layout
    chunk_checksums: dict[str, tuple[int, ...]]
    """The CRC-32C of each chunk, by factor and block."""
    object_hashes: dict[str, str]
    """The SHA-256 of every other object of the cube."""
    validation: dict[str, Any]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        layout, definition = self.layout, self.definition
        if digest(definition) != self.id:
            raise ValueError("its definition is not the one that its id stands for")
        stated = {key: getattr(layout, key) for key in ("steps", "steps_per_year", "paths", "precision")}
        stated |= {"measure": self.measure, "valuation_date": self.valuation_date.isoformat()}
        if differing := [key for key, value in stated.items() if definition.get(key) != value]:
            raise ValueError(f"it disagrees with its own definition on {', '.join(differing)}")
        counts = {name: len(checksums) for name, checksums in self.chunk_checksums.items()}
        if counts != dict.fromkeys(layout.names, layout.blocks):
            raise ValueError("it does not have one checksum for each chunk")
        return self

    @property
    def attributes(self) -> dict[str, Any]:
        """What the cube says about itself."""
        keys = {"format_version", "id", "measure", "valuation_date", "code_version", "definition", "inputs"}
        return self.model_dump(mode="json", include=keys)

    def to_bytes(self) -> bytes:
        return self.model_dump_json().encode()


def read_record(kind: type[Record], location: Location) -> Record | None:
    """A JSON object of the store, checked, or None if it is not there."""
    size = location.size()
    if size is not None and size > _MOST_BYTES:
        raise StoreError(f"{location.url} has {size:,} bytes, which is too many for a record of the store.")
    data = None if size is None else location.read()
    if data is None:
        return None
    try:
        raw = json.loads(data)
        if raw["format_version"] > FORMAT_VERSION:
            raise StoreError(
                f"{location.url} has format version {raw['format_version']}, and this thiele reads up to "
                f"{FORMAT_VERSION}. Upgrade thiele."
            )
        return kind.model_validate(raw)
    except ValidationError as error:
        first = error.errors()[0]
        reason = " ".join([*map(str, first["loc"]), first["msg"].removeprefix("Value error, ").replace("Input ", "")])
    except (ValueError, TypeError, KeyError, RecursionError):
        reason = "it is not a JSON object with a format_version"
    raise StoreError(f"{location.url} is not valid: {reason}. Restore it from a copy, or remove it and run again.")


def current_user() -> str:
    """Who is recorded as the author: THIELE_USER, or else the login name. It is a statement, not a proof."""
    try:
        return os.environ.get("THIELE_USER") or getpass.getuser()
    except (ImportError, KeyError, OSError):  # the first is a Windows service's, before Python 3.13
        return "unknown"
