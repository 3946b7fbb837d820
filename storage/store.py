"""A store: scenario sets under `sets/`, and the results of stages under `results/`. docs/store.md has the format."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from storage.cube import Cube, DamagedChunkError
from storage.faults import StoreError, refuse, suggestion
from storage.location import Location
from storage.manifest import Manifest, read_record
from storage.outages import AccessError

SET_ID = re.compile(r"[0-9a-f]{20}")


@dataclass(frozen=True, slots=True)
class StoredSet:
    """A finished scenario set: its cube and its manifest."""

    cube: Cube
    manifest: Manifest

    @property
    def url(self) -> str:
        return self.cube.location.url

    def read(self, block: int, factor: str) -> NDArray[np.float64]:
        if factor not in self.manifest.chunk_checksums:
            cure = f"It has: {', '.join(self.cube.layout.names)}."
            raise refuse(f"scenario set {self.manifest.id} has no factor {factor!r}", cure)
        try:
            return self.cube.read(block, factor, self.manifest.chunk_checksums[factor][block])
        except DamagedChunkError as error:
            raise StoreError(
                f"Scenario set {self.manifest.id} is damaged: {error} Run `thiele scenarios repair` on it."
            ) from error

    def damage_in_block(self, block: int) -> dict[str, str]:
        """What is wrong, by factor."""
        found = {}
        for factor, checksums in self.manifest.chunk_checksums.items():
            try:
                self.cube.read(block, factor, checksums[block])
            except DamagedChunkError as error:
                found[factor] = str(error)
        return found

    def damage_in_metadata(self) -> dict[str, str]:
        """What is wrong, by object."""
        expected = self.manifest.object_hashes
        found = object_hashes(self.cube.location, expected)
        return {name: f"{self.url}/{name} is missing or changed." for name in found if found[name] != expected[name]}

    def without_validation(self) -> StoredSet:
        """For workers, which need the checksums but not the validation, which is most of a manifest."""
        return StoredSet(self.cube, self.manifest.model_copy(update={"validation": {}}))


def object_hashes(location: Location, names: Iterable[str]) -> dict[str, str]:
    return {name: hashlib.sha256((location / name).read() or b"").hexdigest() for name in names}


@dataclass(frozen=True, slots=True)
class Store:
    location: Location

    @classmethod
    def at(cls, url: str | os.PathLike[str]) -> Store:
        return cls(Location.of(url))

    def set_folder(self, set_id: str) -> Location:
        if not SET_ID.fullmatch(set_id):
            raise refuse(f"{set_id!r} is not a scenario set's id", "`thiele scenarios list` shows the ids.")
        return self.location / f"sets/{set_id}"

    def cube_location(self, set_id: str) -> Location:
        return self.set_folder(set_id) / "cube.zarr"

    def manifest_location(self, set_id: str) -> Location:
        return self.set_folder(set_id) / "manifest.json"

    def result_folder(self, key: str) -> Location:
        return self.location / f"results/{key}"

    def find(self, set_id: str) -> StoredSet | None:
        location = self.manifest_location(set_id)
        manifest = read_record(Manifest, location)
        if manifest is None:
            return None
        if manifest.id != set_id:
            raise StoreError(f"{location.url} describes another set, {manifest.id}.")
        return StoredSet(Cube(self.cube_location(set_id), manifest.layout), manifest)

    def open(self, set_id: str) -> StoredSet:
        stored = self.find(set_id)
        if stored is None:
            ids = self.set_ids()
            if set_id in ids:
                cure = "It is still being written, or its run was interrupted."
            else:
                cure = suggestion(set_id, ids[:20]) if ids else "It holds no sets: check --store."
            raise refuse(f"the store {self.location.url} has no scenario set {set_id}", cure)
        return stored

    def set_ids(self) -> list[str]:
        """Of the sets that are finished or begun."""
        return [name for name in (self.location / "sets").names() if SET_ID.fullmatch(name)]

    def sets(self, unreadable: Callable[[StoreError], None] | None = None) -> list[StoredSet]:
        """Every finished set, oldest first. With `unreadable`, a bad manifest is told to it and hides no others."""
        found = []
        for set_id in self.set_ids():
            try:
                found.append(self.find(set_id))
            except StoreError as error:
                if unreadable is None or isinstance(error, AccessError):
                    raise
                unreadable(error)
        return sorted((stored for stored in found if stored), key=lambda stored: stored.manifest.created)

    def finish(self, manifest: Manifest) -> StoredSet:
        """Make a set exist. If another writer was first, its manifest stands."""
        Cube(self.cube_location(manifest.id), manifest.layout).require_every_chunk()
        self.manifest_location(manifest.id).create(manifest.to_bytes())
        return self.open(manifest.id)
