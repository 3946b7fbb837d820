"""The manifest of a scenario set. It is written last: a set without one does not exist."""

from __future__ import annotations

import datetime
import json
from typing import Any, Literal

from pydantic import ValidationError

from storage.cube import Layout
from storage.faults import StoreError
from storage.settings import Settings

FORMAT_VERSION = 1


class InputFile(Settings):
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

    def to_bytes(self) -> bytes:
        return self.model_dump_json().encode()

    @classmethod
    def from_bytes(cls, data: bytes, url: str) -> Manifest:
        try:
            raw = json.loads(data)
            if raw["format_version"] > FORMAT_VERSION:
                raise StoreError(
                    f"{url} has format version {raw['format_version']}, and this thiele reads up to "
                    f"{FORMAT_VERSION}. Upgrade thiele."
                )
            return cls.model_validate(raw)
        except (ValueError, TypeError, KeyError, ValidationError) as error:
            raise StoreError(f"{url} is not a valid manifest. Remove the set and generate it again.") from error
