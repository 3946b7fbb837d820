"""What a calibration found, as it is kept in the store and in a set's manifest."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from esg.validation.market import MarketQuotes
from storage.manifest import Manifest
from storage.settings import Settings
from valuation.outcome import Outcome, figure_from_dict


class Calibration(Settings):
    figures: tuple[dict[str, Any], ...]
    """Parameters and errors, as rows of results.json."""
    arrays: dict[str, dict[str, Any]]
    """Quotes, errors by instrument and diagnostics."""
    notes: tuple[str, ...]
    quotes: MarketQuotes

    @classmethod
    def of(cls, outcome: Outcome, quotes: MarketQuotes) -> Calibration:
        arrays = {name: _dumped(array) for name, array in outcome.arrays.items()}
        figures = tuple(figure.to_dict() for figure in outcome.figures)
        return cls(figures=figures, arrays=arrays, notes=tuple(outcome.notes), quotes=quotes)

    @classmethod
    def in_manifest(cls, manifest: Manifest) -> Calibration | None:
        raw = manifest.validation.get("calibration")
        return None if raw is None else cls.model_validate(raw)

    def outcome(self) -> Outcome:
        arrays = {name: _loaded(raw) for name, raw in self.arrays.items()}
        return Outcome([figure_from_dict(row) for row in self.figures], arrays, notes=list(self.notes))


def _dumped(array: xr.Dataset) -> dict[str, Any]:
    """JSON has no NaN, so a gap is null."""
    return {
        "attributes": dict(array.attrs),
        "coordinates": {name: array[name].to_numpy().tolist() for name in array.attrs["dimensions"]},
        "values": {name: np.where(np.isfinite(part), part, np.array(None)).tolist() for name, part in array.items()},
    }


def _loaded(raw: Mapping[str, Any]) -> xr.Dataset:
    dimensions = raw["attributes"]["dimensions"]
    variables = {name: (dimensions, np.array(values, np.float64)) for name, values in raw["values"].items()}
    return xr.Dataset(variables, {name: np.array(raw["coordinates"][name]) for name in dimensions}, raw["attributes"])
