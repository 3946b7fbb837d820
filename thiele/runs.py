"""Check, calibrate, generate, value and close a run from Python.

`run` is a run file, or a mapping of the same shape with paths relative to the current folder.
`overrides` sets dotted keys, as in `{"scenarios.paths": 50_000}`. `store` is a folder or an fsspec
URL. With `out`, results.json, report.html and the arrays are saved there. `workers` is the number of
local threads; `scheduler` is the address of a dask.distributed cluster to use instead.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pipeline.closing.steps import Closing, Decisions
from pipeline.executor import Executor
from pipeline.inputs.run import RunSource, load_run
from pipeline.progress import Reporter
from pipeline.results import Results
from pipeline.saving import check_folder, save_results
from pipeline.session import Session
from pipeline.stages.room import check_room_for
from pipeline.stages.valuation import chosen_stages, scenarios
from storage.display import Listing
from storage.faults import refuse
from storage.manifest import InputFile
from storage.store import Store
from thiele.defaults import STORE, Place

Overrides = Mapping[str, Any] | None


def check(run: RunSource, *, store: Place = STORE, overrides: Overrides = None) -> list[InputFile]:
    """Read and check every input, and say how each file was understood. Raises InputError with every fault."""
    opened = Store.at(store)
    checked = load_run(run, opened, overrides, calibrate=False)
    check_room_for(checked, opened)
    return Listing(checked.inputs)


def calibrate(
    run: RunSource, *, store: Place = STORE, out: Place | None = None, overrides: Overrides = None
) -> Results:
    """Fit the models that have a `calibrate` table, unless the store has that fit. Nothing is simulated."""
    with open_session(run, store, out, overrides, 1, None, False) as session:
        if (calibration := session.run.scenarios.calibration) is None:
            raise refuse("no model has a calibrate table", "Add one, as under [scenarios.rates].", key="scenarios")
        session.outcome.extend(calibration.outcome())
        return _finish(session, out)


def generate(
    run: RunSource,
    *,
    store: Place = STORE,
    out: Place | None = None,
    overrides: Overrides = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Results:
    """Simulate, store and validate the run's scenario sets, unless the store has them."""
    with open_session(run, store, out, overrides, workers, scheduler, progress) as session:
        scenarios(session)
        return _finish(session, out)


def value(
    run: RunSource,
    *,
    only: str | Iterable[str] | None = None,
    store: Place = STORE,
    out: Place | None = None,
    overrides: Overrides = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Results:
    """Value the run's books on its stored sets, which are generated if need be.

    `only` names the stages to run. A failed gate does not stop the valuation: see `Results.passed`.
    """
    stages = chosen_stages(only)
    with open_session(run, store, out, overrides, workers, scheduler, progress) as session:
        session.scenario_set("risk_neutral")
        for stage in stages.values():
            stage(session)
        return _finish(session, out)


def close(
    run: RunSource,
    *,
    store: Place = STORE,
    out: Place | None = None,
    overrides: Overrides = None,
    gate_overrides: Mapping[str, str] | None = None,
    correction: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Results:
    """Run every stage and the analysis of change as a Prefect flow, and publish the close in the store.

    A failed gate stops it, and `Results.passed` is then false, unless `gate_overrides` gives a reason for that gate.
    A close that differs from the published one of its date needs `correction`, the reason for a new version.
    """
    decisions, folder = Decisions(gate_overrides or {}, correction), None if out is None else Path(out)
    closing = Closing.of(
        run, Store.at(store), overrides, Executor(workers, scheduler, Reporter(progress)), folder, decisions
    )
    from flows.close import run_close

    return run_close(closing)


@contextmanager
def open_session(
    run: RunSource,
    store: Place,
    out: Place | None,
    overrides: Overrides,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
) -> Iterator[Session]:
    if out is not None:
        check_folder(Path(out))
    opened = Store.at(store)
    checked = load_run(run, opened, overrides)
    with Executor(workers, scheduler, Reporter(progress)) as executor:
        yield Session(checked, opened, executor, fallback=Store.at(STORE))


def _finish(session: Session, out: Place | None) -> Results:
    results = session.results()
    return results if out is None else save_results(results, Path(out))
