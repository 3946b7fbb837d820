"""Simulates, stores and validates a scenario set, block by block."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from esg.definition import SetDefinition
from esg.paths import Paths
from esg.simulation import simulate
from pipeline.executor import Executor
from pipeline.stages.validation import tally_validation, validation_record
from storage.cube import Cube, Label, Layout
from storage.manifest import FORMAT_VERSION, InputFile, Manifest
from storage.store import Store, StoredSet, object_hashes
from storage.version import VERSION
from valuation.runner import Tally


def generate_set(definition: SetDefinition, inputs: Sequence[InputFile], store: Store, executor: Executor) -> StoredSet:
    """Write the set that `definition` describes. Blocks that an interrupted run finished are kept."""
    layout = Layout(
        steps=definition.grid.steps,
        steps_per_year=definition.grid.steps_per_year,
        paths=definition.paths,
        labels=tuple(Label(name=f.name, unit=f.unit, description=f.description) for f in definition.factors),
        precision=definition.precision,
    )
    cube = Cube(store.cube_location(definition.id), layout)
    described: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "id": definition.id,
        "measure": definition.measure,
        "valuation_date": definition.valuation_date.isoformat(),
        "code_version": VERSION,
        "definition": definition.dump(),
        "inputs": [record.model_dump() for record in inputs],
    }
    objects = cube.create(described)
    title = f"{definition.measure.replace('_', '-').capitalize()} scenarios"
    tally = executor.fold(title, layout.blocks, partial(_prepare, definition, cube))
    manifest = Manifest(
        **described,
        created=datetime.datetime.now(datetime.UTC),
        layout=layout,
        chunk_checksums={name: tuple(tally["checksum", name].tolist()) for name in layout.names},
        object_hashes=object_hashes(cube.location, objects),
        validation=validation_record(definition, tally),
    )
    return store.finish(manifest)


def _prepare(definition: SetDefinition, cube: Cube) -> Callable[[int], Tally]:
    return partial(_generate_block, definition, cube)


def _generate_block(definition: SetDefinition, cube: Cube, block: int) -> Tally:
    rows = cube.layout.paths_of(block)
    if kept := cube.recover(block):
        paths = Paths(definition, rows, lambda name: kept[name][0])
        checksums = {name: checksum for name, (_, checksum) in kept.items()}
    else:
        paths = simulate(definition, rows)
        checksums = {name: cube.write(block, name, paths[name]) for name in cube.layout.names}
    return tally_validation(paths) | {("checksum", name): np.array([value]) for name, value in checksums.items()}
