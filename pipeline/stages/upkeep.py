"""Verifies, repairs and copies stored sets against their manifests."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from functools import partial

from esg.imported import ImportedDefinition
from esg.paths import Paths
from esg.simulation import simulate
from pipeline.executor import Executor
from pipeline.stages.definitions import definition_of
from pipeline.stages.generate import BlockSource
from storage.cube import Cube
from storage.faults import StoreError
from storage.leases import using
from storage.location import Location
from storage.store import Store, StoredSet
from valuation.runner import Tally

_OTHER_COPY = "Copy it from a store that has it whole, with `thiele scenarios copy`"


def find_damage(stored: StoredSet, executor: Executor, visible: Sequence[Location] = ()) -> list[str]:
    """One message for each object that is not as the manifest records it."""
    prepare = partial(partial, _verify_block, stored.without_validation())
    tally = executor.fold("Verifying", stored.cube.layout.blocks, prepare, visible)
    return [*stored.damage_in_metadata().values(), *tally["damage"]]


def _verify_block(stored: StoredSet, block: int) -> Tally:
    return {"damage": list(stored.damage_in_block(block).values())}


def repair_set(stored: StoredSet, store: Store, executor: Executor, source: BlockSource | None = None) -> list[str]:
    """Make the damaged objects again, from `source` or else from the manifest, and say what was wrong."""
    manifest = stored.manifest
    with using(store, [f"sets/{manifest.id}"]) as lease:
        damage = find_damage(stored, executor, [lease.location])
        if len(damage) > len(stored.damage_in_metadata()):
            mend = partial(_simulated_chunks, source or _simulator_of(stored))
            _restore("Repairing", stored, mend, executor, [lease.location])
        if changed := stored.damage_in_metadata():
            objects, hashes = stored.cube.metadata(manifest.attributes), dict(manifest.object_hashes)
            for name in changed.keys() & objects.keys():
                (stored.cube.location / name).replace(objects[name])
                hashes[name] = hashlib.sha256(objects[name]).hexdigest()
            if hashes != manifest.object_hashes:  # another writer spells the same metadata differently
                updated = manifest.model_copy(update={"object_hashes": hashes})
                store.manifest_location(manifest.id).replace(updated.to_bytes())
    return damage


def _simulator_of(stored: StoredSet) -> BlockSource:
    definition, manifest = definition_of(stored), stored.manifest
    if isinstance(definition, ImportedDefinition):
        raise StoreError(f"Scenario set {manifest.id} was imported. {_OTHER_COPY}, or import its files again.")
    if definition.id != manifest.id:
        raise StoreError(
            f"This thiele simulates set {manifest.id} differently. {_OTHER_COPY}, or repair it with thiele "
            f"{manifest.code_version}."
        )
    return partial(simulate, definition)


def _simulated_chunks(source: BlockSource, cube: Cube, block: int) -> Paths:
    return source(cube.layout.paths_of(block))


def _stored_chunks(original: StoredSet, cube: Cube, block: int) -> Paths:
    return Paths(definition_of(original), cube.layout.paths_of(block), partial(original.read, block))


def copy_set(original: StoredSet, target: Store, executor: Executor) -> StoredSet:
    """Copy a set, reread the copy, and only then write its manifest. A damaged copy that is there is mended."""
    set_id = original.manifest.id
    if damage := original.damage_in_metadata():
        raise StoreError(f"Scenario set {set_id} is damaged: {next(iter(damage.values()))} Repair it first.")
    with using(target, [f"sets/{set_id}"]) as lease:
        present = target.find(set_id)
        copy = present or StoredSet(Cube(target.cube_location(set_id), original.cube.layout), original.manifest)
        if present is None:
            for name in copy.damage_in_metadata():
                (copy.cube.location / name).replace((original.cube.location / name).read() or b"")
        visible = [lease.location, original.cube.location / "zarr.json"]
        _restore("Copying", copy, partial(_stored_chunks, original.without_validation()), executor, visible)
        if present:
            repair_set(present, target, executor)
            return target.open(set_id)
        if found := find_damage(copy, executor, visible):
            raise StoreError(f"The copy of set {set_id} does not read back as it was written: {found[0]}")
        return target.finish(original.manifest)


def _restore(
    title: str, stored: StoredSet, source: Callable[[Cube, int], Paths], executor: Executor, visible: Sequence[Location]
) -> None:
    prepare = partial(partial, _restore_block, stored.without_validation(), source)
    executor.fold(title, stored.cube.layout.blocks, prepare, visible)


def _restore_block(stored: StoredSet, source: Callable[[Cube, int], Paths], block: int) -> Tally:
    if damaged := stored.damage_in_block(block):
        paths = source(stored.cube, block)
        for name in damaged:
            if not stored.cube.restore(block, name, paths[name], stored.manifest.chunk_checksums[name][block]):
                raise StoreError(
                    f"{stored.cube.chunk(block, name).url} was left as it is: its replacement does not have the "
                    "checksum in the manifest, as happens between kinds of processor. Repair the set on the kind "
                    "that made it, or remove its folder and make it again."
                )
    return {}
