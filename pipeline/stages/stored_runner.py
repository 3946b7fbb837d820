"""Runs a calculation over the blocks of stored sets, on Dask."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from esg.definition import Measure, SetDefinition
from esg.paths import Paths
from pipeline.executor import Executor
from storage.cube import Cube, Label, Layout
from storage.location import Location
from storage.manifest import FORMAT_VERSION
from storage.store import StoredSet
from valuation.runner import BlockWork, Keep, Tally


@dataclass
class StoredRunner:
    """A `valuation.runner.Runner` that writes the results to keep as cubes in `folder`."""

    sets: Mapping[Measure, StoredSet]
    executor: Executor
    folder: Location
    cubes: list[str] = field(default_factory=list)

    def definition(self, measure: Measure = "risk_neutral") -> SetDefinition:
        return SetDefinition.load(self.sets[measure].manifest.definition)

    def tally(
        self, title: str, prepare: Callable[[], BlockWork], measure: Measure = "risk_neutral", keep: Iterable[Keep] = ()
    ) -> Tally:
        stored = self.sets[measure]
        cubes = {kept: self._create(kept, stored) for kept in keep}
        # Workers need the checksums but not the validation, which is most of a manifest.
        light = StoredSet(stored.cube, stored.manifest.model_copy(update={"validation": {}}))
        work = partial(_prepare, prepare, light, self.definition(measure), cubes)
        return self.executor.fold(title, stored.cube.layout.blocks, work)

    def _create(self, keep: Keep, stored: StoredSet) -> Cube:
        source = stored.cube.layout
        layout = Layout(
            steps=keep.last_date or source.steps,
            steps_per_year=source.steps_per_year,
            paths=source.paths,
            labels=tuple(Label(name=name, unit=keep.unit, description=keep.description) for name in keep.labels),
            dimension=keep.dimension,
            paths_per_block=source.paths_per_block,
        )
        cube = Cube(cube_location(self.folder, keep.name), layout)
        cube.create(
            {"format_version": FORMAT_VERSION, "scenarios": stored.manifest.id, "measure": stored.manifest.measure}
        )
        self.cubes.append(keep.name)
        return cube


def cube_location(folder: Location, name: str) -> Location:
    return folder / f"{name}.zarr"


def _prepare(
    prepare: Callable[[], BlockWork], stored: StoredSet, definition: SetDefinition, cubes: Mapping[Keep, Cube]
) -> Callable[[int], Tally]:
    return partial(_run_block, prepare(), stored, definition, cubes)


def _run_block(
    work: BlockWork, stored: StoredSet, definition: SetDefinition, cubes: Mapping[Keep, Cube], block: int
) -> Tally:
    paths = Paths(definition, stored.cube.layout.paths_of(block), partial(stored.read, block))
    tally = work(paths)
    for keep, cube in cubes.items():
        values = tally.pop(keep)
        for label in keep.labels:
            cube.write(block, label, np.broadcast_to(values[label], (cube.layout.steps + 1, paths.count)))
    return tally
