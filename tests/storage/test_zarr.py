"""The documents and chunks that we write ourselves, against those that Zarr writes."""

import json

import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.codecs import Crc32cCodec

from storage.datasets import to_objects


@pytest.mark.parametrize(
    "values",
    [
        np.array([[1.5, np.nan, -np.inf], [1.0, 2.0, 3.0]]),
        np.array([1.5, 2.5], np.float32),
        np.array([-1, 2**40]),
        np.array([True, False]),
        np.array(["", "Müller €"], np.dtypes.StringDType()),
        np.array(2.5),
    ],
    ids=lambda values: f"{values.dtype}{values.shape}",
)
def test_an_array_is_written_as_zarr_writes_it(values):
    names, theirs = ("row", "column")[: values.ndim], {}
    array = zarr.create_array(
        theirs,
        name="a",
        shape=values.shape,
        chunks=values.shape,
        dtype=values.dtype,
        fill_value=np.nan if values.dtype.kind == "f" else None,
        compressors=[Crc32cCodec()],
        dimension_names=names,
    )
    array[...] = values
    ours = to_objects(xr.Dataset({"a": (names, values.astype(object) if values.dtype.kind == "T" else values)}))
    assert ours.keys() == theirs.keys()
    (chunk,) = (name for name in ours if not name.endswith(".json"))
    assert ours[chunk] == theirs[chunk].to_bytes()
    written, expected = json.loads(ours["a/zarr.json"]), json.loads(theirs["a/zarr.json"].to_bytes())
    if values.itemsize == 1:  # the order of bytes is optional then
        del written["codecs"][0]["configuration"]
    optional = {"storage_transformers": [], "dimension_names": []}
    assert optional | written == optional | expected
