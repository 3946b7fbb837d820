"""The cube: a Zarr v3 group with `value` over (time, path, label), written and read a chunk at a time.

Chunks are plain bytes with a CRC-32C, and go to the store directly: the Zarr library
would overwrite a racing writer's chunk, and would read a missing one as NaN.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import google_crc32c
import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from storage.datasets import array_metadata, to_objects
from storage.faults import StoreError
from storage.location import Location
from storage.settings import Settings

PATHS_PER_BLOCK = 512


class Label(Settings):
    """One entry of a cube's third dimension."""

    name: str
    unit: str
    description: str


class Layout(Settings):
    """The shape of a cube. Times are in years from 0."""

    steps: int = Field(ge=1, le=150 * 366)
    steps_per_year: int = Field(ge=1, le=366)
    paths: int = Field(ge=1, le=100_000_000)
    labels: tuple[Label, ...] = Field(min_length=1, max_length=4096)
    dimension: str = "factor"
    precision: Literal["float64", "float32"] = "float64"
    paths_per_block: int = Field(default=PATHS_PER_BLOCK, ge=1, le=8 * PATHS_PER_BLOCK)

    @property
    def names(self) -> list[str]:
        return [label.name for label in self.labels]

    @property
    def blocks(self) -> int:
        return -(-self.paths // self.paths_per_block)

    @property
    def chunk_shape(self) -> tuple[int, int]:
        return self.steps + 1, min(self.paths, self.paths_per_block)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.precision).newbyteorder("<")

    @property
    def chunk_bytes(self) -> int:
        rows, columns = self.chunk_shape
        return rows * columns * self.dtype.itemsize + 4

    def paths_of(self, block: int) -> range:
        return range(block * self.paths_per_block, min((block + 1) * self.paths_per_block, self.paths))


@dataclass(frozen=True, slots=True)
class Cube:
    location: Location
    layout: Layout

    def create(self, attributes: Mapping[str, Any]) -> list[str]:
        """Write everything but the chunks of `value`, and return the names of those objects."""
        objects = self.metadata(attributes)
        for name, data in objects.items():
            (self.location / name).create(data)
        return sorted(objects)

    def metadata(self, attributes: Mapping[str, Any]) -> dict[str, bytes]:
        import xarray as xr

        layout = self.layout
        shape = (layout.steps + 1, layout.paths, len(layout.labels))
        template = xr.Dataset(
            coords={
                "time": ("time", np.arange(shape[0]) / layout.steps_per_year, {"units": "years"}),
                "path": np.arange(layout.paths),
                layout.dimension: layout.names,
                "unit": (layout.dimension, [label.unit for label in layout.labels]),
                "description": (layout.dimension, [label.description for label in layout.labels]),
            },
            attrs=dict(attributes),
        )
        value = array_metadata(("time", "path", layout.dimension), shape, (*layout.chunk_shape, 1), layout.dtype, {})
        return to_objects(template, {"value": value})

    def chunk(self, block: int, name: str) -> Location:
        return self.location / f"value/c/0/{block}/{self.layout.names.index(name)}"

    def write(self, block: int, name: str, values: NDArray[np.floating[Any]]) -> int:
        """Store one label's (time, path) values for a whole block, and return the checksum of what is there.

        A whole chunk that is already there is kept, whoever wrote it; a damaged one is replaced.
        """
        parts, checksum = self._encode(block, values)
        chunk = self.chunk(block, name)
        if chunk.create(*parts):
            return checksum
        try:
            return self._load(block, name)[1]
        except DamagedChunkError:
            chunk.replace(*parts)
            return self._load(block, name)[1]

    def restore(self, block: int, name: str, values: NDArray[np.floating[Any]], checksum: int) -> bool:
        """Put back the chunk that a manifest records. False, with nothing written, if `values` are not it."""
        parts, found = self._encode(block, values)
        if found == checksum:
            self.chunk(block, name).replace(*parts)
        return found == checksum

    def _encode(self, block: int, values: NDArray[np.floating[Any]]) -> tuple[tuple[bytes | memoryview, ...], int]:
        layout = self.layout
        assert values.shape == (layout.steps + 1, len(layout.paths_of(block)))
        if values.shape != layout.chunk_shape:
            values = np.pad(values, ((0, 0), (0, layout.chunk_shape[1] - values.shape[1])), constant_values=np.nan)
        stored = np.ascontiguousarray(values, dtype=layout.dtype)
        checksum = _checksum(stored)
        return (stored.data.cast("B"), checksum.to_bytes(4, "little")), checksum

    def require_every_chunk(self) -> None:
        """Whoever writes the manifest must itself see what the workers say they wrote."""
        layout, found = self.layout, (self.location / "value/c/0").objects()
        for name in (f"{block}/{label}" for block in range(layout.blocks) for label in range(len(layout.labels))):
            if name not in found or found[name].size != layout.chunk_bytes:
                raise DamagedChunkError(
                    f"{self.location.url}/value/c/0/{name} is missing or cut short. Every worker must see the same "
                    "store, and nothing else may delete from it. Run again, or repair the set if it was finished."
                )

    def read(self, block: int, name: str, checksum: int | None = None) -> NDArray[np.float64]:
        """One label's (time, path) values for a block, checked against the manifest's `checksum`."""
        values, found = self._load(block, name)
        if checksum is not None and found != checksum:
            raise DamagedChunkError(f"{self.chunk(block, name).url} is not the chunk that the manifest records.")
        return values

    def recover(self, block: int) -> dict[str, tuple[NDArray[np.float64], int]] | None:
        """The values and checksums of a block whose chunks are all whole, or else None."""
        try:
            return {name: self._load(block, name) for name in reversed(self.layout.names)}
        except DamagedChunkError:
            return None

    def _load(self, block: int, name: str) -> tuple[NDArray[np.float64], int]:
        chunk = self.chunk(block, name)
        data = chunk.read()
        if data is None:
            raise DamagedChunkError(f"{chunk.url} is missing.")
        rows, columns = self.layout.chunk_shape
        if len(data) != self.layout.chunk_bytes:
            raise DamagedChunkError(f"{chunk.url} has the wrong length.")
        values = np.frombuffer(data, self.layout.dtype, rows * columns).reshape(rows, columns)
        checksum = _checksum(values)
        if checksum != int.from_bytes(data[-4:], "little"):
            raise DamagedChunkError(f"{chunk.url} does not match its checksum.")
        result = np.ascontiguousarray(values[:, : len(self.layout.paths_of(block))], dtype=np.float64)
        result.flags.writeable = False
        return result, checksum


class DamagedChunkError(StoreError):
    """A chunk is missing, cut short or changed."""


def _checksum(values: NDArray[Any]) -> int:
    return int(google_crc32c.value(values.reshape(-1).view(np.uint8)))
