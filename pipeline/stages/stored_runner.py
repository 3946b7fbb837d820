"""Runs a calculation over the blocks of stored sets, on Dask."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from esg.definition import Measure, SetDefinition
from esg.paths import Paths
from pipeline.executor import Executor
from pipeline.stages.definitions import definition_of
from storage.cube import Cube, Label, Layout
from storage.location import Location
from storage.manifest import FORMAT_VERSION
from storage.store import StoredSet
from valuation.runner import BlockWork, Keep, Result, Scenarios, Tally


@dataclass
class StoredRunner:
    """A `valuation.runner.Runner` that writes the results to keep as cubes in `folder`."""

    sets: Mapping[Measure, StoredSet]
    executor: Executor
    folder: Location
    lease: Location
    """An object beside `folder`, which shows whether a worker sees that store."""
    cubes: list[str] = field(default_factory=list)

    def definition(self, measure: Measure = "risk_neutral") -> SetDefinition:
        return definition_of(self.sets[measure])

    def tally(
        self, title: str, prepare: Callable[[], BlockWork], measure: Measure = "risk_neutral", keep: Iterable[Keep] = ()
    ) -> Tally:
        stored = self.sets[measure]
        cubes = {kept: self._create(kept, stored) for kept in keep}
        work = partial(_prepare, prepare, stored.without_validation(), self.definition(measure), cubes)
        tally = self.executor.fold(title, stored.cube.layout.blocks, work, self._visible(stored))
        for cube in cubes.values():
            cube.require_every_chunk()
        return tally

    def tally_in_parts(
        self, title: str, parts: Sequence[Callable[[], BlockWork]], finish: Callable[[Paths, Tally], Tally]
    ) -> Tally:
        stored, definition = self.sets["risk_neutral"].without_validation(), self.definition()
        shares = [partial(_prepare, part, stored, definition, {}) for part in parts]
        ending = partial(_finish_block, finish, stored, definition)
        return self.executor.fold_in_parts(title, stored.cube.layout.blocks, shares, ending, self._visible(stored))

    def each(self, title: str, jobs: Sequence[Callable[[Scenarios], Result]]) -> list[Result]:
        if not jobs:
            return []
        stored, definition = self.sets["risk_neutral"], self.definition()
        block = partial(_block, stored.without_validation(), definition)
        work = partial(partial, _run_job, jobs, Scenarios(definition, stored.cube.layout.blocks, block))
        return list(self.executor.fold(title, len(jobs), work, self._visible(stored))["results"])

    def _visible(self, stored: StoredSet) -> list[Location]:
        return [self.lease, stored.cube.location / "zarr.json"]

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
    paths = _block(stored, definition, block)
    tally = work(paths)
    for keep, cube in cubes.items():
        values = tally.pop(keep)
        for label in keep.labels:
            cube.write(block, label, np.broadcast_to(values[label], (cube.layout.steps + 1, paths.count)))
    return tally


def _finish_block(
    finish: Callable[[Paths, Tally], Tally], stored: StoredSet, definition: SetDefinition, block: int, parts: Tally
) -> Tally:
    return finish(_block(stored, definition, block), parts)


def _block(stored: StoredSet, definition: SetDefinition, block: int) -> Paths:
    return Paths(definition, stored.cube.layout.paths_of(block), partial(stored.read, block))


def _run_job(jobs: Sequence[Callable[[Scenarios], object]], scenarios: Scenarios, number: int) -> Tally:
    return {"results": [jobs[number](scenarios)]}
