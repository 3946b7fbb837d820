"""A store: scenario sets under `sets/`, and the results of stages under `results/`."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from storage.cube import Cube, DamagedChunkError
from storage.faults import StoreError, refuse, suggestion
from storage.location import Location
from storage.manifest import Manifest

_ID = re.compile(r"[0-9a-f]{20}")


@dataclass(frozen=True, slots=True)
class StoredSet:
    """A finished scenario set: its cube and its manifest."""

    cube: Cube
    manifest: Manifest

    @property
    def url(self) -> str:
        return self.cube.location.url

    def read(self, block: int, factor: str) -> NDArray[np.float64]:
        try:
            return self.cube.read(block, factor, self.manifest.chunk_checksums[factor][block])
        except DamagedChunkError as error:
            raise StoreError(
                f"Scenario set {self.manifest.id} is damaged: {error} Run `thiele scenarios verify` on it."
            ) from error

    def damage_in_block(self, block: int) -> list[str]:
        found = []
        for factor, checksums in self.manifest.chunk_checksums.items():
            try:
                self.cube.read(block, factor, checksums[block])
            except DamagedChunkError as error:
                found.append(str(error))
        return found

    def damage_in_metadata(self) -> list[str]:
        expected = self.manifest.object_hashes
        found = object_hashes(self.cube.location, expected)
        return [f"{self.url}/{name} is missing or changed." for name in expected if found[name] != expected[name]]


def object_hashes(location: Location, names: Iterable[str]) -> dict[str, str]:
    return {name: hashlib.sha256((location / name).read() or b"").hexdigest() for name in names}


@dataclass(frozen=True, slots=True)
class Store:
    location: Location

    @classmethod
    def at(cls, url: str | os.PathLike[str]) -> Store:
        return cls(Location.of(url))

    def set_folder(self, set_id: str) -> Location:
        if not _ID.fullmatch(set_id):
            raise refuse(f"{set_id!r} is not a scenario set's id", "`thiele scenarios list` shows the ids.")
        return self.location / f"sets/{set_id}"

    def cube_location(self, set_id: str) -> Location:
        return self.set_folder(set_id) / "cube.zarr"

    def result_folder(self, key: str) -> Location:
        return self.location / f"results/{key}"

    def find(self, set_id: str) -> StoredSet | None:
        location = self.set_folder(set_id) / "manifest.json"
        data = location.read()
        if data is None:
            return None
        manifest = Manifest.from_bytes(data, location.url)
        if manifest.id != set_id:
            raise StoreError(f"{location.url} describes another set, {manifest.id}.")
        return StoredSet(Cube(self.cube_location(set_id), manifest.layout), manifest)

    def open(self, set_id: str) -> StoredSet:
        stored = self.find(set_id)
        if stored is None:
            ids = [other.manifest.id for other in self.sets()]
            cure = suggestion(set_id, ids) if ids else "It holds no sets: check --store."
            raise refuse(f"the store {self.location.url} has no scenario set {set_id}", cure)
        return stored

    def sets(self) -> list[StoredSet]:
        """Every finished set, oldest first."""
        found = (self.find(name) for name in (self.location / "sets").names() if _ID.fullmatch(name))
        return sorted((stored for stored in found if stored), key=lambda stored: stored.manifest.created)

    def finish(self, manifest: Manifest) -> StoredSet:
        """Make a set exist. If another writer was first, its manifest stands."""
        (self.set_folder(manifest.id) / "manifest.json").create(manifest.to_bytes())
        return self.open(manifest.id)
