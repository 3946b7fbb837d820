"""Runs a run's calibration, or finds it in a store under a hash of its inputs."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from esg.economy import Economy
from pipeline.calibration.record import Calibration
from pipeline.calibration.steps import Step, Work
from pipeline.stages.cache import code_hash, save_outcome
from storage.faults import Faults, InputError
from storage.leases import using
from storage.outages import ReadOnlyError
from storage.settings import Settings, digest
from storage.store import Store

_OBJECT = "fit.json"


class _Fit(Settings):
    economy: dict[str, Any]
    calibration: Calibration


def calibrated(
    start: Economy, steps: Sequence[Step], inputs: object, store: Store, shared: Store | None
) -> tuple[Economy, Calibration]:
    """`inputs` are JSON values that decide the fit. Its first writer's stands, so that all runs get one set."""
    key = digest("calibration", inputs, code_hash())
    for place in filter(None, (shared, store)):
        if found := _load((place.result_folder(key) / _OBJECT).read()):
            return found
    work, faults = Work(start), Faults()
    for step in sorted(steps, key=lambda step: step.order):
        with faults.collecting(step.key):
            step.fit(work)
        faults.raise_any()
    fit = _Fit(economy=work.economy.dump(), calibration=Calibration.of(work.outcome, work.quotes))
    data, folder = fit.model_dump_json().encode(), store.result_folder(key)
    with suppress(ReadOnlyError), using(store, [f"results/{key}"]):
        if not (folder / _OBJECT).create(data):
            if found := _load((folder / _OBJECT).read()):
                return found
            (folder / _OBJECT).replace(data)
        save_outcome(folder, work.outcome, [])
    return Economy.load(fit.economy), fit.calibration


def _load(data: bytes | None) -> tuple[Economy, Calibration] | None:
    """None if there is no fit, or a damaged one."""
    with suppress(ValueError, KeyError, TypeError, InputError):
        fit = _Fit.model_validate_json(data or b"")
        return Economy.load(fit.economy), fit.calibration
    return None
