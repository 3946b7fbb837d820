"""The factors, dates and paths of a stored set that an export takes."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from esg.definition import SetDefinition
from esg.grid import Grid
from esg.numerics import Array
from esg.paths import Paths
from pipeline.stages.definitions import definition_of
from storage.faults import Fault, Faults, suggestion
from storage.portable import names_a_device
from storage.store import StoredSet

_FILE_NAME = re.compile(r"[A-Za-z][\w+.-]*")
_KEYS = ("time", "path", "trial", "timestep")


@dataclass(frozen=True)
class Selection:
    stored: StoredSet
    factors: tuple[str, ...]
    grid: Grid
    paths: range

    @classmethod
    def of(
        cls,
        stored: StoredSet,
        factors: Sequence[str] | None,
        years: float | None,
        steps_per_year: int | None,
        paths: int | range | None,
    ) -> Selection:
        layout, faults = stored.cube.layout, Faults()
        names = tuple(dict.fromkeys(factors or layout.names))
        for name in names:
            if name not in layout.names:
                faults.add(Fault(f"the set has no factor {name!r}", suggestion(name, layout.names), key="factors"))
            elif (
                not _FILE_NAME.fullmatch(name)
                or names_a_device(name)
                or [*_KEYS, *map(str.lower, names)].count(name.lower()) > 1
            ):
                faults.add(Fault(f"{name!r} cannot name a file or a column", "Leave it out.", key="factors"))
        per_year = layout.steps_per_year if steps_per_year is None else steps_per_year
        if per_year < 1 or layout.steps_per_year % per_year:
            problem = f"this must divide the set's {layout.steps_per_year} steps a year"
            faults.add(Fault(problem, key="steps_per_year", value=str(per_year)))
        most = layout.steps * per_year // layout.steps_per_year
        steps = most if years is None else Grid(0, per_year).steps_in(years) if 0 < years < 1000 else None
        if not steps or steps > most:
            problem = f"this must be a whole number of steps, up to {layout.steps / layout.steps_per_year:g} years"
            faults.add(Fault(problem, key="years"))
        rows = paths if isinstance(paths, range) else range(layout.paths if paths is None else paths)
        if not rows or rows.step != 1 or rows.start < 0 or rows.stop > layout.paths:
            faults.add(Fault(f"these must be consecutive paths, of the set's {layout.paths:,}", key="paths"))
        faults.raise_any()
        return cls(stored, names, Grid(steps or 0, per_year), rows)

    @cached_property
    def definition(self) -> SetDefinition:
        return definition_of(self.stored)

    def blocks(self) -> Iterator[tuple[Paths, Callable[[Array], Array]]]:
        """Each stored block that has chosen paths, and what cuts its arrays down to the chosen dates and paths."""
        layout = self.stored.cube.layout
        stride = layout.steps_per_year // self.grid.steps_per_year
        dates = slice(0, self.grid.steps * stride + 1, stride)
        for block in range(self.paths.start // layout.paths_per_block, -(-self.paths.stop // layout.paths_per_block)):
            rows = layout.paths_of(block)
            chosen = slice(max(self.paths.start - rows.start, 0), self.paths.stop - rows.start)
            paths = Paths(self.definition, rows, partial(self.stored.read, block))
            yield paths, partial(_cut, dates, chosen)

    def values(self) -> Iterator[dict[str, Array]]:
        return ({name: cut(paths[name]) for name in self.factors} for paths, cut in self.blocks())


def _cut(dates: slice, paths: slice, values: Array) -> Array:
    return values[dates, paths]
