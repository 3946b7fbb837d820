"""The validation of an imported set: the tests that its factors allow, and the error of interpolating bonds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from esg.definition import SetDefinition
from esg.models.imported import ImportedRates, interpolation_weights
from esg.paths import Paths
from pipeline.stages.validation import validation_record, validator
from valuation.runner import Sum, Tally


def tally_imported(paths: Paths) -> Tally:
    """Each stored tenor is left out in turn and priced from the others, which doubles the gap that is bridged."""
    tally = validator(paths.definition)(paths)
    rates = paths.economy.rates
    if isinstance(rates, ImportedRates) and len(rates.tenors) > 1:
        shifts = np.array([shift[paths.grid.year_ends[1:]].ravel() for shift in paths.rates_state()])
        errors = np.empty_like(shifts)
        for number, tenor in enumerate(rates.tenors):
            others = tuple(other for other in rates.tenors if other != tenor)
            weights = np.insert(interpolation_weights(others, np.array(tenor)), number, -1.0)
            errors[number] = 1e4 * np.abs(weights @ shifts) / tenor
        tally["interpolation", "largest"] = errors.max(axis=1, keepdims=True)
        tally["interpolation", "squares"] = Sum((errors**2).mean(axis=1) * paths.count)
    return tally


def imported_record(notes: Sequence[str], definition: SetDefinition, tally: Tally) -> dict[str, Any]:
    record: dict[str, Any] = validation_record(definition, tally)
    if ("interpolation", "largest") in tally:
        record["interpolation"] = {
            "tenor": list(definition.tenors),
            "largest": tally["interpolation", "largest"].max(axis=1).tolist(),
            "root_mean_square": np.sqrt(tally["interpolation", "squares"].value / definition.paths).tolist(),
        }
    return record | {"import_notes": list(notes)}
