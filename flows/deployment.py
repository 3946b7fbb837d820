"""The monthly deployment: a flow whose parameters say what to close, and its schedule."""

import asyncio
import datetime
import zoneinfo
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import httpx
from prefect import flow, serve
from prefect.client.schemas.objects import State
from prefect.client.schemas.schedules import CronSchedule
from prefect.deployments.runner import DeploymentApplyError, RunnerDeployment
from prefect.exceptions import PrefectException
from prefect.runtime import flow_run
from prefect.states import Failed
from prefect.types.entrypoint import EntrypointType

from flows.close import FLOW, Tasks, require_server
from pipeline.closing.months import last_month_end
from pipeline.closing.steps import Closing, Decisions
from pipeline.executor import Executor
from pipeline.inputs.run_file import dated
from storage.faults import ThieleError, refuse
from storage.outages import without_credentials
from storage.store import Store
from storage.version import VERSION


def _date(given: datetime.date | str | None, timezone: str) -> datetime.date:
    """By the time for which the run was scheduled, so that a late run still closes its own month."""
    if given:
        return datetime.date.fromisoformat(str(given))
    return last_month_end(flow_run.scheduled_start_time.astimezone(zoneinfo.ZoneInfo(timezone)).date())


def _run_name() -> str:
    return f"close-{_date(flow_run.parameters.get('valuation_date'), flow_run.parameters.get('timezone', 'UTC'))}"


@flow(name=FLOW, flow_run_name=_run_name, persist_result=False)
def monthly_close(
    run: str,
    store: str,
    out: str,
    valuation_date: datetime.date | None = None,
    gate_overrides: dict[str, str] | None = None,
    correction: str | None = None,
    overrides: dict[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    timezone: str = "UTC",
) -> State[Any]:
    """Close a month and publish it.

    Args:
        run: The run file. In its own name and in those that it holds, {date:%Y%m%d} stands for the valuation date.
        store: A folder or an fsspec URL.
        out: The results go into a folder below this one, named after the valuation date.
        valuation_date: By default the last month end before the run was due.
        gate_overrides: For each gate that may fail, the reason.
        correction: The reason for a new version, if this date has another close.
        overrides: Values for dotted keys of the run file, such as scenarios.paths.
        workers: Local threads.
        scheduler: The address of a dask.distributed cluster to use instead.
        timezone: The one in which a month ends.
    """
    date, tasks, read = _date(valuation_date, timezone), Tasks(), list[Closing]()

    def inputs() -> None:
        settings, folder = {**(overrides or {}), "valuation_date": date}, Path(out) / str(date)
        decisions, executor = Decisions(gate_overrides or {}, correction), Executor(workers, scheduler)
        read.append(Closing.of(dated(run, date), Store.at(store), settings, executor, folder, decisions))

    problem = tasks.run("inputs", inputs)
    return Failed(message=problem) if problem else tasks.close(read[0])


def deploy(name: str, entrypoint: str, cron: str, parameters: dict[str, Any], work_pool: str | None) -> str | None:
    """With a work pool, register the deployment and give its id. Without, serve it until the process is stopped."""
    try:
        zoneinfo.ZoneInfo(parameters["timezone"])
    except (KeyError, ValueError, OSError):
        raise refuse("this is not a time zone", "Give one such as Europe/Berlin.", key="timezone") from None
    try:
        schedule = CronSchedule(cron=cron, timezone=parameters["timezone"])
    except ValueError:
        raise refuse("this is not a cron schedule", 'For 06:00 on the 8th, write "0 6 8 * *".', key="cron") from None
    if not work_pool and _in_event_loop():
        raise ThieleError("A notebook cannot serve a deployment. Use the command `thiele schedule`, or a work pool.")
    require_server()
    # One at a time, since each month starts from the one before.
    deployment = RunnerDeployment.from_flow(
        monthly_close,
        name,
        schedules=[schedule],
        parameters=parameters,
        version=VERSION,
        concurrency_limit=1,
        work_pool_name=work_pool,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    deployment.entrypoint = entrypoint
    try:
        if work_pool:
            # In a notebook's event loop, Prefect would hand back a coroutine and register nothing.
            with ThreadPoolExecutor(1) as thread:
                return str(thread.submit(deployment.apply).result())
        serve(deployment, pause_on_shutdown=False)  # this registers it too
    except (DeploymentApplyError, PrefectException, httpx.HTTPError) as error:
        reason = without_credentials(str(error) or str(getattr(error, "http_exc", "")))
        raise ThieleError(f"Prefect refused the deployment: {reason}") from None
    return None


def _in_event_loop() -> bool:
    try:
        return asyncio.get_running_loop().is_running()
    except RuntimeError:
        return False
