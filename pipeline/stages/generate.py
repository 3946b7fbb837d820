"""Simulates, stores and validates a scenario set, block by block."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from esg.definition import SetDefinition
from esg.paths import Paths
from esg.simulation import simulate
from pipeline.calibration.record import Calibration
from pipeline.executor import Executor
from pipeline.stages.validation import validation_record, validator
from storage.cube import Cube, Label, Layout
from storage.leases import using
from storage.manifest import FORMAT_VERSION, InputFile, Manifest, current_user
from storage.room import check_room
from storage.store import Store, StoredSet, object_hashes
from storage.version import VERSION
from valuation.runner import Tally

BlockSource = Callable[[range], Paths]


@dataclass(frozen=True, slots=True)
class Validation:
    """How a set is validated: each block's share, and the manifest's record from their sum."""

    tally: Callable[[Paths], Tally]
    record: Callable[[SetDefinition, Tally], dict[str, Any]]


def generate_set(
    definition: SetDefinition,
    inputs: Sequence[InputFile],
    store: Store,
    executor: Executor,
    calibration: Calibration | None = None,
) -> StoredSet:
    """Write the set that `definition` describes. Blocks that an interrupted run finished are kept."""
    validation = Validation(validator(definition, calibration), partial(validation_record, calibration=calibration))
    return write_set(definition, partial(simulate, definition), validation, inputs, store, executor)


def layout_of(definition: SetDefinition) -> Layout:
    return Layout(
        steps=definition.grid.steps,
        steps_per_year=definition.grid.steps_per_year,
        paths=definition.paths,
        labels=tuple(Label(name=f.name, unit=f.unit, description=f.description) for f in definition.factors),
        precision=definition.precision,
    )


def write_set(
    definition: SetDefinition,
    source: BlockSource,
    validation: Validation,
    inputs: Sequence[InputFile],
    store: Store,
    executor: Executor,
) -> StoredSet:
    set_id, layout = definition.id, layout_of(definition)
    cube = Cube(store.cube_location(set_id), layout)
    check_room(cube.location, layout)
    described: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "id": set_id,
        "measure": definition.measure,
        "valuation_date": definition.valuation_date.isoformat(),
        "code_version": VERSION,
        "definition": definition.dump(),
        "inputs": [asdict(record) for record in inputs],
    }
    title = f"{definition.measure.replace('_', '-').capitalize()} scenarios"
    with using(store, [f"sets/{set_id}"]) as lease:
        objects = cube.create(described)
        prepare = partial(partial, _write_block, definition, source, validation.tally, cube)
        tally = executor.fold(title, layout.blocks, prepare, [lease.location])
        manifest = Manifest(
            **described,
            created=datetime.datetime.now(datetime.UTC),
            created_by=current_user(),
            layout=layout,
            chunk_checksums={name: tuple(tally["checksum", name].tolist()) for name in layout.names},
            object_hashes=object_hashes(cube.location, objects),
            validation=validation.record(definition, tally),
        )
        return store.finish(manifest)


def _write_block(
    definition: SetDefinition, source: BlockSource, validate: Callable[[Paths], Tally], cube: Cube, block: int
) -> Tally:
    rows = cube.layout.paths_of(block)
    if kept := cube.recover(block):
        paths = Paths(definition, rows, lambda name: kept[name][0])
        checksums = {name: checksum for name, (_, checksum) in kept.items()}
    else:
        paths = source(rows)
        checksums = {name: cube.write(block, name, paths[name]) for name in cube.layout.names}
    return validate(paths) | {("checksum", name): np.array([value]) for name, value in checksums.items()}
