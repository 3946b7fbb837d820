"""Keeps a stage's outcome in the store, under a hash of all that decides it."""

from __future__ import annotations

import functools
import hashlib
import io
import json
import zipfile
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from storage.location import Location
from storage.outages import ReadOnlyError
from valuation.outcome import Gate, Outcome, figure_from_dict

_OBJECT = "outcome.npz"


@functools.cache
def code_hash() -> str:
    """Of the mathematics. Unlike a set, a result is cheap to lose, so any change to it gives a new key."""
    root = Path(__file__).parents[2]
    sources = sorted(
        path for package in ("esg", "valuation", "storage", "pipeline") for path in (root / package).rglob("*.py")
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def save_outcome(folder: Location, outcome: Outcome, cubes: list[str]) -> None:
    """`cubes` are the names of the cubes that the stage wrote in `folder`."""
    values: dict[str, Any] = {}
    arrays = {}
    for name, dataset in outcome.arrays.items():
        variables = {}
        for variable, array in dataset.variables.items():
            variables[variable] = {"dimensions": array.dims, "entry": str(len(values))}
            values[str(len(values))] = array.to_numpy().astype(str) if array.dtype.kind in "OT" else array.to_numpy()
        arrays[name] = {"attributes": dataset.attrs, "variables": variables}
    index = {
        "figures": [figure.to_dict() for figure in outcome.figures],
        "gates": [asdict(gate) for gate in outcome.gates],
        "notes": outcome.notes,
        "arrays": arrays,
        "cubes": cubes,
    }
    buffer = io.BytesIO()
    np.savez(buffer, index=np.frombuffer(json.dumps(index).encode(), np.uint8), allow_pickle=False, **values)
    (folder / _OBJECT).create(buffer.getbuffer())


def load_outcome(folder: Location) -> tuple[Outcome, list[str]] | None:
    """The outcome and its cubes' names, or None if it has to be computed."""
    data = (folder / _OBJECT).read()
    if data is None:
        return None
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as entries:
            index = json.loads(entries["index"].tobytes())
            arrays = {
                name: xr.Dataset(
                    {key: (part["dimensions"], entries[part["entry"]]) for key, part in array["variables"].items()},
                    attrs=array["attributes"],
                )
                for name, array in index["arrays"].items()
            }
    except (zipfile.BadZipFile, ValueError, KeyError, EOFError, OSError):
        with suppress(ReadOnlyError):
            (folder / _OBJECT).remove()
        return None
    figures = [figure_from_dict(row) for row in index["figures"]]
    return Outcome(figures, arrays, [Gate(**gate) for gate in index["gates"]], index["notes"]), index["cubes"]
