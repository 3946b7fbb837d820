"""Close month after month: on a schedule, or for months that are past."""

from __future__ import annotations

import datetime
import json
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from pipeline.closing.months import month_ends
from pipeline.executor import Executor
from pipeline.inputs.files import Files
from pipeline.inputs.run import RunSource, load_run
from pipeline.inputs.run_file import dated, parse_toml, with_overrides
from pipeline.results import Results
from storage.faults import Faults, InputError, refuse
from storage.store import Store
from thiele.defaults import OUT, STORE, Place
from thiele.runs import Overrides, close


def schedule(
    run: Place,
    *,
    name: str = "monthly",
    cron: str = "0 6 8 * *",
    timezone: str = "UTC",
    work_pool: str | None = None,
    store: Place = STORE,
    out: Place = OUT,
    overrides: Overrides = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> str | None:
    """Deploy the close of the last month end on the server that PREFECT_API_URL names.

    With `work_pool`, this call gives the deployment's id. Without, it serves the runs until the process is stopped.
    `run` may have `{date}` in its name, if each month has a run file of its own.
    """
    path = Path(run).absolute()
    settings = json.loads(json.dumps(dict(overrides or {}), default=_as_text))
    if not _is_dated(str(path)):
        raw = parse_toml(Files(path.parent).read("run", path.name), path.name)
        if not _is_dated(with_overrides(raw, settings | {"valuation_date": None})):
            problem = "no file name has a date, so every month would be closed on the same inputs"
            raise refuse(problem, 'Write names such as "EIOPA_RFR_{date:%Y%m%d}_Term_Structures.xlsx".')
    if not re.fullmatch(r"[A-Za-z0-9][\w -]{0,63}", name):
        raise refuse("a deployment cannot have this name", "Use letters, digits, spaces and hyphens.", key="name")
    Executor(workers, scheduler)
    parameters = {
        "run": str(path),
        "store": Store.at(store).location.url,
        "out": str(Path(out).absolute()),
        "overrides": settings,
        "workers": workers,
        "scheduler": str(Path(scheduler).absolute()) if scheduler and Path(scheduler).is_file() else scheduler,
        "timezone": timezone,
    }
    from flows.deployment import deploy

    return deploy(name, "thiele.deployed.monthly_close", cron, parameters, work_pool)


def backfill(
    run: RunSource,
    first: str | datetime.date,
    last: str | datetime.date,
    *,
    store: Place = STORE,
    out: Place | None = None,
    overrides: Overrides = None,
    correction: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> list[Results]:
    """Close each month end from `first` to `last`, such as "2025-11", in order, and stop after one whose gate fails.

    Every month's inputs are checked before the first is computed. Results go into a folder for each date in `out`.
    """
    months = {date: {**(overrides or {}), "valuation_date": date} for date in month_ends(first, last)}
    faults, closes = Faults(), list[Results]()
    for date, settings in months.items():
        try:
            load_run(_run_at(run, date), Store.at(store), settings, calibrate=False)
        except InputError as error:
            faults.add(*(replace(fault, problem=f"for {date}, {fault.problem}") for fault in error.faults))
    faults.raise_any()
    for date, settings in months.items():
        results = close(
            _run_at(run, date),
            store=store,
            out=None if out is None else Path(out) / str(date),
            overrides=settings,
            correction=correction,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
        closes.append(results)
        if not results.passed:
            break
    return closes


def _run_at(run: RunSource, date: datetime.date) -> RunSource:
    return run if isinstance(run, Mapping) else Path(dated(os.fspath(run), date))


def _is_dated(value: object) -> bool:
    return bool(dated(value, datetime.date.max) != value)


def _as_text(value: object) -> str:
    """A deployment's parameters are JSON."""
    if isinstance(value, datetime.date | Path):
        return str(value)
    raise refuse(f"a deployment cannot keep a {type(value).__name__}", "Save it in a file.", key="overrides")
