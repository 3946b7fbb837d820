"""Small labelled datasets as the objects of a Zarr v3 group."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr


def to_objects(dataset: xr.Dataset, **options: Any) -> dict[str, bytes]:
    """Encode `dataset` in memory. `options` go to `Dataset.to_zarr`."""
    import zarr

    # Fixed-width strings have no Zarr v3 specification.
    text = {name: array.astype(object) for name, array in dataset.variables.items() if array.dtype.kind in "UT"}
    dataset = dataset.drop_encoding().assign_coords({name: text[name] for name in text if name in dataset.coords})
    dataset = dataset.assign({name: text[name] for name in text if name in dataset.data_vars})
    objects: dict[str, Any] = {}
    with warnings.catch_warnings():
        # These groups never change, so their consolidated metadata cannot go stale, and with it a
        # plain `xarray.open_zarr(url)` opens them without a warning or a listing.
        warnings.filterwarnings("ignore", message="Consolidated metadata is currently not part")
        dataset.to_zarr(zarr.storage.MemoryStore(objects), mode="w", zarr_format=3, consolidated=True, **options)
    return {name: buffer.to_bytes() for name, buffer in objects.items()}


def from_objects(objects: Mapping[str, bytes]) -> xr.Dataset:
    import xarray as xr
    import zarr
    from zarr.core.buffer.cpu import Buffer

    buffers: dict[str, Any] = {name: Buffer.from_bytes(data) for name, data in objects.items()}
    dataset: xr.Dataset = xr.open_zarr(zarr.storage.MemoryStore(buffers), chunks=None)
    return dataset.load()
