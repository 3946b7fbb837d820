"""Another generator's files, read once into scratch files and then served as blocks of paths."""

from __future__ import annotations

import glob
import hashlib
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from esg.grid import Grid
from esg.numerics import Array
from pipeline.exchange.description import Bond, Curves, ImportFile, Index, Quoted, Series
from pipeline.exchange.units import Raw, level, zero_prices
from pipeline.inputs.files import Files
from storage.exchange import readers
from storage.exchange.rows import Source, Spool, number_in
from storage.faults import Fault, refuse
from storage.manifest import InputFile


def with_dnb_defaults(description: ImportFile) -> ImportFile:
    """What that layout fixes: its returns have no time 0, and all three are wanted unless some are named."""
    if description.layout != "dnb":
        return description
    every = {name: Index(column=name, unit="return", traded=name == "equity") for name in readers.DNB_BLOCKS[3:]}
    indices = description.indices if "indices" in description.model_fields_set else every
    indices = {name: index.model_copy(update={"time_zero": False}) for name, index in indices.items()}
    return description.model_copy(update={"indices": indices})


class ForeignSet:
    """`tenors` are those of all the files' bonds, rising."""

    def __init__(self, description: ImportFile, files: Files, scratch: Path) -> None:
        self.description, self._files, self._scratch = description, files, scratch
        self._spools: dict[str, Spool] = {}
        self._curves: list[tuple[str, Spool]] = []
        self._dnb: readers.DnbSet | None = None
        self.tenors = sorted(bond.tenor for bond in description.bonds)
        if description.layout == "matrix":
            self._read_matrices()
        else:
            self._read_one_file()
        files.faults.raise_any()
        self.paths, self.grid = self._agreed_size()

    def _source(self, key: str, name: str, sheet: str | None = None) -> Source:
        path = self._files.folder / name
        try:
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
        except (OSError, ValueError) as error:
            problem = f"the file that {key} names cannot be read ({getattr(error, 'strerror', error)})"
            raise refuse(problem, "Paths are relative to the import file.", file=name) from None
        self._files.records[key] = InputFile(key=key, file=name, sha256=digest)
        return Source(path, name, sheet, self.description.separator)

    def _read_one_file(self) -> None:
        described, scratch = self.description, self._scratch
        source = self._source("file", described.file or "")
        columns = list(dict.fromkeys(series.column or "" for series in described.series.values()))
        if described.layout == "wide":
            spools = readers.read_wide(source, scratch, described.trial_column, described.step_column, columns)
            self._check_step(source)
        elif described.layout == "by-parameter":
            keys = described.trial_column, described.parameter_column
            spools, header = readers.read_by_parameter(source, scratch, *keys, columns)
            for series in described.series.values():
                self._check_times(source, header, series)
        elif described.layout == "netcdf":
            spools = readers.read_netcdf(source, scratch, columns)
        else:
            self._dnb = readers.read_dnb(source, scratch)
            spools, self.tenors = self._dnb.blocks, [float(m) for m in range(1, readers.DNB_MATURITIES + 1)]
        self._spools = {key: spools[series.column or ""] for key, series in described.series.items()}

    def _read_matrices(self) -> None:
        described = self.description
        for key, series in described.series.items():
            with self._files.faults.collecting():
                source = self._source(key, series.file or "", series.sheet)
                spool, header = readers.read_matrix(
                    source, self._scratch, header=bool(described.header), path_column=described.path_column
                )
                if described.header:
                    self._check_times(source, header, series)
                elif spool.width > 2 and (np.diff(spool.read(range(1))[:, 0]) == 1).all():
                    raise source.fault("this row counts the dates", "Set header = true.", 1)
                self._spools[key] = spool
        if described.curves:
            with self._files.faults.collecting():
                self._read_curves(described.curves)

    def _check_step(self, source: Source) -> None:
        """A column Time that moves by a fraction must be in years. One that moves by 1 may only count the steps."""
        times, per_year = readers.first_times(source, "time"), self.description.steps_per_year
        if len(times) == 2 and 0 < (step := times[1] - times[0]) < 0.9 and abs(step * per_year - 1) > 0.1:
            problem = f"a step is {step:g} years here, and steps_per_year is {per_year}"
            raise source.fault(problem, f"Set steps_per_year = {round(1 / step)}.", column="Time")

    def _check_times(self, source: Source, header: Sequence[Any], series: Series) -> None:
        """A header of numbers must count the steps, or be the times in years."""
        times, per_year = np.array([number_in(cell) for cell in header]), self.description.steps_per_year
        steps = np.arange(len(times)) + (not series.time_zero)
        if not (np.isnan(times).any() or (times == steps).all() or np.allclose(times * per_year, steps, atol=0.1)):
            problem = f"the header is not the steps from {steps[0]}, nor their times at {per_year} steps a year"
            raise source.fault(problem, "Check header, steps_per_year and time_zero.", 1)

    def _read_curves(self, curves: Curves) -> None:
        folder = self._files.folder
        for step in count():
            pattern = "*".join(map(glob.escape, curves.files.replace("{step}", str(step)).split("*")))
            names = glob.glob(pattern, root_dir=folder)  # noqa: PTH207 - Path.glob takes no absolute pattern
            if not names and step:
                return
            if len(names) != 1:
                raise refuse(f"{len(names)} files match for step {step}, and one must", key="curves.files")
            source = self._source(f"curves.{step}", names[0])
            spool, header = readers.read_matrix(
                source, self._scratch, header=True, path_column=self.description.path_column
            )
            tenors = [number_in(cell) for cell in header]
            if not (np.diff(tenors, prepend=0.0) > 0).all() or tenors[-1] > 150 or (step and tenors != self.tenors):
                raise source.fault("the header must be rising maturities in years, the same in every file", row=1)
            self.tenors = tenors
            self._curves.append((names[0], spool))

    def _sizes(self) -> Iterator[tuple[str, int, int]]:
        """Each variable's paths and steps."""
        for key, series in self.description.series.items():
            spool = self._spools[key]
            yield series.file or series.column or key, spool.paths, spool.width - series.time_zero
        for name, spool in self._curves:
            yield name, spool.paths, len(self._curves) - 1
        if self._dnb:
            for name in readers.DNB_BLOCKS[:3]:
                yield name, self._dnb.blocks[name].paths, self._dnb.phi.shape[1] - 1

    def _agreed_size(self) -> tuple[int, Grid]:
        described, sizes = self.description, list(self._sizes())
        per_year = described.steps_per_year
        if not sizes:
            raise refuse("no variable is named", "Add at least [deflator] or [cash].")
        steps = None if described.years is None else Grid(0, per_year).steps_in(described.years)
        if described.years is not None and not steps:
            raise refuse("this is not a whole number of steps", key="years")
        paths = self._agreed({name: paths for name, paths, _ in sizes}, described.paths, "paths", "paths", 1)
        steps = self._agreed({name: steps for name, _, steps in sizes}, steps, "steps", "years", per_year)
        if paths < 2 or not 1 <= steps <= 150 * per_year:
            problem = f"a set needs 2 paths or more and 1 step to 150 years; this has {paths} and {steps / per_year:g}"
            self._files.faults.add(Fault(f"{problem} years", "Check the layout and steps_per_year."))
        self._files.faults.raise_any()
        return paths, Grid(steps, per_year)

    def _agreed(self, counts: dict[str, int], wanted: int | None, what: str, key: str, per_unit: int) -> int:
        least = min(counts.values())
        if (wanted is None and least != max(counts.values())) or (wanted or 0) > least:
            examples = {number: name for name, number in reversed(counts.items())}
            listed = "; ".join(f"{number:,} in {name}" for number, name in sorted(examples.items()))
            problem = f"the files have too few {what}" if wanted else f"the files disagree on the number of {what}"
            cure = f"If they belong together, set {key} = {least / per_unit:.10g} to take the first so many."
            self._files.faults.add(Fault(f"{problem}: {listed}", cure, key=key))
        return wanted or least

    def _raw(self, key: str, series: Series, paths: range) -> Raw:
        spool = self._spools[key]
        values = spool.read(paths)
        if not series.time_zero:
            values = np.vstack([np.full(len(paths), np.nan), values])
        file = series.file or self.description.file or ""
        raw = Raw(values[: self.grid.steps + 1], series, file, series.column, paths.start)
        return self._one_today(raw, spool.read(range(1))[0, 0]) if series.time_zero else raw

    def _one_today(self, raw: Raw, first: float) -> Raw:
        same = np.isclose(raw.values[:1], first, rtol=self.description.tolerance, atol=1e-12, equal_nan=True)
        problem = f"time 0 is not as on the first path ({first:.10g})"
        raw.require(same, problem, "Check header, path_column and time_zero.")
        return raw

    def level(self, name: str, paths: range) -> Array:
        """By (date, path)."""
        raw = self._raw(self.description.key_of(name), self.description.levels[name], paths)
        if name == "deflator" and raw.quoted.unit == "level":
            raw.require(np.isclose(raw.decimals()[:1], 1.0), "a deflator must start at 1", "Check percent and header.")
        return level(raw, self.grid.step)

    def bonds(self, paths: range) -> list[Array]:
        """Zero-coupon prices by (date, path), for each of `tenors`."""
        return zero_prices(list(self._quotes(paths)), self.tenors) if self.tenors else []

    def _quotes(self, paths: range) -> Iterator[Raw]:
        described, dates = self.description, self.grid.steps + 1
        if self._dnb:
            states = [self._dnb.blocks[name] for name in readers.DNB_BLOCKS[:3]]
            block, today = (np.array([state.read(rows)[:dates] for state in states]) for rows in (paths, range(1)))
            for tenor, phi, psi in zip(self.tenors, self._dnb.phi, self._dnb.psi, strict=True):
                prices = np.exp(phi[:dates, None] + np.einsum("s,sdp->dp", psi, block))
                raw = Raw(prices, Quoted(unit="price"), described.file or "", f"{tenor:g} years", paths.start)
                yield self._one_today(raw, np.exp(phi[0] + psi @ today[:, 0, 0]))
        elif described.curves:
            block = np.stack([spool.read(paths) for _, spool in self._curves[:dates]], axis=1)
            for tenor, quotes, first in zip(self.tenors, block, self._curves[0][1].read(range(1))[:, 0], strict=True):
                raw = Raw(quotes, described.curves, described.curves.files, f"{tenor:g}", paths.start)
                yield self._one_today(raw, first)
        else:
            bonds = [(key, series) for key, series in described.series.items() if isinstance(series, Bond)]
            for key, bond in sorted(bonds, key=lambda entry: entry[1].tenor):
                yield self._raw(key, bond, paths)
