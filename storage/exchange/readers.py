"""From each layout to a matrix for each variable, with a row for each path."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow
import pyarrow.csv
import pyarrow.parquet

from storage.exchange.rows import WORKBOOKS, Numbers, Row, Source, Spool, number_in
from storage.faults import Faults, InputError, refuse, suggestion

DNB_BLOCKS = ("x1", "x2", "x3", "equity", "inflation_eu", "inflation_nl")
DNB_MATURITIES = 100
_DNB_SHEETS = ("1_", "2_", "3_", "4_", "5_", "6_", "7_", "8_")
_BATCH = 2**19  # cells
_Batches = Iterator[tuple[Sequence[int], Numbers]]
"""Rows' numbers in the file, and their values by (row, column)."""


def read_matrix(source: Source, scratch: Path, *, header: bool, path_column: bool) -> tuple[Spool, list[Any]]:
    """A row for each path. Returns the header's cells too."""
    rows = source.rows()
    names = next(rows)[1] if header else []
    spool = _matrix(source, rows, scratch, int(path_column))
    if header and len(names) - spool.width not in (0, path_column):  # R leaves out the corner
        raise source.fault(f"the header has {len(names)} cells, and the rows have {spool.width} numbers", row=1)
    return spool, names[-spool.width :]


def _matrix(source: Source, rows: Iterable[Row], scratch: Path, skipped: int = 0) -> Spool:
    spool = None
    for number, cells in rows:
        values = source.numbers(number, cells[skipped:], lambda position: str(position + skipped + 1), blanks=1)
        spool = spool or Spool(scratch, max(len(values), 1))
        if len(values) != spool.width:
            problem = f"the row has {len(values)} numbers, and the rows before it have {spool.width}"
            raise source.fault(problem, "Check that the file is not cut short.", number)
        spool.add(values)
    if spool is None:
        raise source.fault("the file has too few rows")
    return spool.finish()


def _positions(source: Source, header: Sequence[Any], columns: Iterable[str]) -> list[int]:
    names, faults, wanted = [str(name).strip() for name in header], Faults(), list(columns)
    for column in wanted:
        if names.count(column) != 1:
            problem = "the column appears twice" if column in names else "the column is missing"
            faults.add(*source.fault(problem, suggestion(column, names[:200]), column=column).faults)
    faults.raise_any()
    return [names.index(column) for column in wanted]


def read_wide(source: Source, scratch: Path, trial: str, step: str, columns: Sequence[str]) -> dict[str, Spool]:
    """A row for each trial and step, sorted by trial and then by step, as text or Parquet."""
    names, suffix = [trial, step, *columns], source.path.suffix.lower()
    if suffix == ".parquet":
        return _wide(source, scratch, names, _parquet_batches(source, names))
    if suffix not in WORKBOOKS:
        # Arrow is far quicker, but only reading row by row copes with every dialect and can say what is wrong.
        with suppress(pyarrow.ArrowException, InputError, UnicodeError):
            return _wide(source, scratch, names, _arrow_batches(source, names))
    return _wide(source, scratch, names, _text_batches(source, names))


def first_times(source: Source, column: str) -> list[float]:
    """What a wide file's first two rows hold in a column that it need not have, whatever the name's case."""
    if source.path.suffix.lower() == ".parquet":
        with pyarrow.parquet.ParquetFile(source.path) as file:
            rows = [row for batch in islice(file.iter_batches(2), 1) for row in batch.to_pylist()]
    else:
        header, *first = (cells for _, cells in islice(source.rows(), 3))
        rows = [dict(zip(header, cells, strict=False)) for cells in first]
    return [number_in(cell) for row in rows for name, cell in row.items() if str(name).strip().lower() == column]


def _wide(source: Source, scratch: Path, names: list[str], batches: _Batches) -> dict[str, Spool]:
    trial, step, *columns = names
    spools = {column: Spool(scratch) for column in columns}
    previous, width = np.array([-np.inf, -1.0]), 0
    for rows, values in batches:
        keys = np.vstack([previous, values[:, :2]])
        same = keys[1:, 0] == keys[:-1, 0]
        sound = np.where(same, keys[1:, 1] == keys[:-1, 1] + 1, (keys[1:, 0] > keys[:-1, 0]) & (keys[1:, 1] == 0))
        if not sound.all():
            cure = f"Sort the rows by {trial} and then by {step}, which must count 0, 1, 2, ... in each trial."
            raise source.fault("this row does not follow from the one before", cure, rows[int(sound.argmin())], step)
        for ended in np.flatnonzero(~same & (keys[:-1, 1] >= 0)):
            width = _same_width(source, width, keys[ended], rows[int(ended)] - 1)
        for position, spool in enumerate(spools.values(), 2):
            spool.add_array(values[:, position])
        previous = keys[-1]
    if previous[1] < 0:
        raise source.fault("the file has no rows")
    width = _same_width(source, width, previous, None)
    for spool in spools.values():
        spool.width = width
    return spools


def _same_width(source: Source, width: int, last: Numbers, row: int | None) -> int:
    if width and last[1] + 1 != width:
        problem = f"trial {last[0]:g} ends at step {last[1]:g}, and the trials before it at {width - 1}"
        raise source.fault(problem, "Check that the file is not cut short.", row)
    return int(last[1]) + 1


def _arrow_batches(source: Source, columns: list[str]) -> _Batches:
    _positions(source, next(source.rows())[1], columns)
    (encoding, separator), types = source.dialect(), dict.fromkeys(columns, pyarrow.float64())
    with pyarrow.csv.open_csv(
        source.path,
        pyarrow.csv.ReadOptions(encoding=encoding.replace("utf-8-sig", "utf-8"), block_size=2 * _BATCH),
        pyarrow.csv.ParseOptions(delimiter=separator),
        pyarrow.csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=["", "NA"]),
    ) as reader:
        for batch in reader:
            values = np.column_stack([batch[name].to_numpy(zero_copy_only=False) for name in columns])
            if not np.isfinite(values[values[:, 1] != 0]).all():
                raise source.fault("a cell is not a number")
            yield range(len(values)), values


def _text_batches(source: Source, columns: list[str]) -> _Batches:
    rows = source.rows()
    header = next(rows)[1]
    positions = _positions(source, header, columns)

    def numbers(number: int, cells: list[Any]) -> list[float]:
        if len(cells) > len(header):
            problem = f"the row has {len(cells)} cells and the header {len(header)}"
            raise source.fault(problem, "Check its separators.", number)
        cells += [""] * (len(header) - len(cells))
        blanks = len(columns) if cells[positions[1]] in ("0", 0) else 0  # time 0 has no return
        return source.numbers(number, [cells[position] for position in positions], columns.__getitem__, blanks)

    while batch := list(islice(rows, max(_BATCH // 8 // len(header), 1))):
        yield [number for number, _ in batch], np.array([numbers(*row) for row in batch])


def _parquet_batches(source: Source, columns: list[str]) -> _Batches:
    try:
        with pyarrow.parquet.ParquetFile(source.path) as file:
            _positions(source, file.schema_arrow.names, columns)
            first = 1
            for batch in file.iter_batches(max(_BATCH // len(columns), 1), columns=list(dict.fromkeys(columns))):
                parts = [batch[name].cast(pyarrow.float64()).to_numpy(zero_copy_only=False) for name in columns]
                yield range(first, first + len(batch)), np.column_stack(parts)
                first += len(batch)
    except (pyarrow.ArrowException, OSError) as error:
        raise source.fault(f"this is not a Parquet file of numbers ({error})") from error


def read_by_parameter(
    source: Source, scratch: Path, trial: str, parameter: str, wanted: Sequence[str]
) -> tuple[dict[str, Spool], list[Any]]:
    """A row for each trial and parameter, with time across after those two columns. Returns the times' header too."""
    rows = source.rows()
    header = next(rows)[1]
    trial_at, parameter_at = _positions(source, header, (trial, parameter))
    start = max(trial_at, parameter_at) + 1
    spools = {name: Spool(scratch, max(len(header) - start, 1)) for name in wanted}
    trials: dict[str, list[float]] = {name: [] for name in wanted}
    seen = set()
    for number, cells in rows:
        if len(cells) != len(header):
            raise source.fault(f"the row has {len(cells)} cells and the header {len(header)}", row=number)
        seen.add(name := str(cells[parameter_at]).strip())
        if name in spools:
            if not number_in(cells[trial_at]) > (trials[name][-1] if trials[name] else -np.inf):
                raise source.fault(f"the trials of {name} do not rise", f"Sort the rows by {trial}.", number, trial)
            trials[name].append(number_in(cells[trial_at]))
            spools[name].add(source.numbers(number, cells[start:], lambda at: str(header[start + at]), blanks=1))
    for name in wanted:
        if name not in seen:
            raise source.fault(f"no row is of {name!r}", suggestion(name, sorted(seen)[:200]), column=parameter)
        if any(own != first for own, first in zip(trials[name], trials[wanted[0]], strict=False)):
            raise source.fault(f"{name} and {wanted[0]} have different trials", column=trial)
    return {name: spool.finish() for name, spool in spools.items()}, header[start:]


def netcdf_library() -> Any:
    try:
        import h5netcdf
        import h5py  # noqa: F401 - h5netcdf looks for it only when a file is opened
    except ImportError as error:
        raise refuse("NetCDF needs h5netcdf and h5py", "Install thiele[netcdf].") from error
    return h5netcdf


def read_netcdf(source: Source, scratch: Path, variables: Sequence[str]) -> dict[str, Spool]:
    """A variable for each factor, with the dimensions `time` and `path`."""
    spools = {}
    try:
        with netcdf_library().File(source.path, "r") as file:
            _positions(source, list(file.variables), variables)
            for name in variables:
                variable = file.variables[name]
                if sorted(variable.dimensions) != ["path", "time"] or {"scale_factor", "add_offset"} & {
                    *variable.attrs
                }:
                    raise source.fault("this is not a plain variable by time and path", column=name)
                by_time = variable.dimensions[0] == "time"
                spools[name] = spool = Spool(scratch, file.dimensions["time"].size)
                for first in range(0, file.dimensions["path"].size, 512):
                    values = variable[:, first : first + 512].T if by_time else variable[first : first + 512]
                    spool.add_array(np.where(values == variable.attrs.get("_FillValue", np.nan), np.nan, values))
    except OSError as error:
        raise source.fault(f"this is not a NetCDF-4 file ({error})") from error
    return spools


@dataclass(frozen=True, slots=True)
class DnbSet:
    """log P(t, t + m) = phi[m, t] + psi[m] . X(t), for m = 1 to 100 years."""

    blocks: dict[str, Spool]
    phi: Numbers
    psi: Numbers


def read_dnb(source: Source, scratch: Path) -> DnbSet:
    """The Dutch central bank's set: a sheet for each block, or the eight blocks below each other in one CSV."""
    if source.path.suffix.lower() in WORKBOOKS:
        spools = [_matrix(sheet, sheet.rows(), scratch) for sheet in _dnb_sheets(source)]
    else:
        paths, left = divmod(sum(1 for _ in source.rows()) - 2 * DNB_MATURITIES, len(DNB_BLOCKS))
        if left or paths < 1:
            raise source.fault("the rows are not six blocks of paths, then 100 of phi and 100 of Psi")
        rows = source.rows()
        sizes = [paths] * len(DNB_BLOCKS) + [DNB_MATURITIES] * 2
        spools = [_matrix(source, islice(rows, size), scratch) for size in sizes]
    *blocks, phi, psi = spools
    if (phi.paths, psi.paths, psi.width) != (DNB_MATURITIES, DNB_MATURITIES, 3):
        raise source.fault("phi and Psi must have 100 rows each, and Psi 3 columns")
    if any(block.width != phi.width for block in blocks[:3]):
        raise source.fault(f"the states must have a column for each of the {phi.width} dates of phi")
    every = range(DNB_MATURITIES)
    return DnbSet(dict(zip(DNB_BLOCKS, blocks, strict=True)), phi.read(every).T, psi.read(every).T)


def _dnb_sheets(source: Source) -> list[Source]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with CalamineWorkbook.from_path(source.path) as workbook:
            names = workbook.sheet_names
    except CalamineError as error:
        raise source.fault(f"this is not a readable workbook ({error})") from error
    found = {start: [name for name in names if name.startswith(start)] for start in _DNB_SHEETS}
    if wrong := [start for start, matching in found.items() if len(matching) != 1]:
        problem = f"the workbook does not have exactly one sheet whose name starts with each of {', '.join(wrong)}"
        raise source.fault(problem, "Use the whole set, as it was published.")
    return [Source(source.path, source.name, matching[0]) for matching in found.values()]
