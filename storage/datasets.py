"""Labelled arrays as the objects of a Zarr v3 group.

The few documents are written here rather than by Zarr, which takes 16 ms a group, and a run saves dozens.
Zarr and xarray read them.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import google_crc32c
import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import xarray as xr

_TEXT = "OUTM"  # kinds of array that are stored as strings


def array_metadata(
    dimensions: Sequence[object],
    shape: Sequence[int],
    chunk_shape: Sequence[int],
    dtype: np.dtype[Any],
    attributes: Mapping[Any, Any],
) -> dict[str, Any]:
    """An array whose chunks are little-endian numbers or UTF-8 strings, followed by a CRC-32C."""
    text = dtype.kind in _TEXT
    serializer = {"name": "vlen-utf8", "configuration": {}} if text else _LITTLE_ENDIAN
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": "string" if text else dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(size, 1) for size in chunk_shape]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": "" if text else {"f": "NaN", "b": False}.get(dtype.kind, 0),
        "codecs": [serializer, {"name": "crc32c"}],
        "attributes": dict(attributes),
        "dimension_names": list(dimensions),
    }


_LITTLE_ENDIAN = {"name": "bytes", "configuration": {"endian": "little"}}


def to_objects(dataset: xr.Dataset, unwritten: Mapping[str, dict[str, Any]] | None = None) -> dict[str, bytes]:
    """Each variable as one chunk. `unwritten` has the metadata of further arrays, whose chunks others write."""
    arrays, objects = dict(unwritten or {}), {}
    for name, variable in dataset.variables.items():
        values = variable.to_numpy()
        arrays[str(name)] = array_metadata(variable.dims, values.shape, values.shape, values.dtype, variable.attrs)
        if values.size:
            objects[f"{name}/c" + "/0" * values.ndim] = _chunk(values)
    attributes = dict(dataset.attrs)
    if others := [str(name) for name in dataset.coords if name not in dataset.dims]:
        attributes["coordinates"] = " ".join(others)
    # These groups never change, so their consolidated metadata cannot go stale, and with it a
    # plain `xarray.open_zarr(url)` opens them without a warning or a listing.
    consolidated = {"kind": "inline", "must_understand": False, "metadata": arrays}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes, "consolidated_metadata": consolidated}
    documents = {f"{name}/zarr.json": metadata for name, metadata in arrays.items()} | {"zarr.json": group}
    return objects | {name: _json(document) for name, document in documents.items()}


def _json(document: object) -> bytes:
    return json.dumps(document, allow_nan=False, default=lambda number: number.tolist()).encode()


def _chunk(values: NDArray[Any]) -> bytes:
    if values.dtype.kind in _TEXT:
        texts = [str(text).encode() for text in values.ravel()]
        data = len(texts).to_bytes(4, "little") + b"".join(len(text).to_bytes(4, "little") + text for text in texts)
    else:
        data = values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
    return data + int(google_crc32c.value(data)).to_bytes(4, "little")
