"""Calibrate a run's models from Python."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pipeline.executor import Executor
from pipeline.inputs.run import RunSource, load_run
from pipeline.progress import Reporter
from pipeline.results import Results
from pipeline.saving import check_folder, save_results
from pipeline.session import Session
from storage.faults import refuse
from storage.store import Store
from thiele.defaults import STORE, Place


def calibrate(
    run: RunSource, *, store: Place = STORE, out: Place | None = None, overrides: Mapping[str, Any] | None = None
) -> Results:
    """Fit the models that have a `calibrate` table, unless the store has that fit. Nothing is simulated."""
    if out is not None:
        check_folder(Path(out))
    opened = Store.at(store)
    checked = load_run(run, opened, overrides)
    if (calibration := checked.scenarios.calibration) is None:
        raise refuse("no model has a calibrate table", "Add one, as under [scenarios.rates].", key="scenarios")
    with Executor(1, None, Reporter(False)) as executor:
        results = Session(checked, opened, executor, calibration.outcome()).results()
    return results if out is None else save_results(results, Path(out))
