"""The monthly close: a Prefect task for each step, stopped by the first gate that fails."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import httpx
from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import State
from prefect.runtime import task_run
from prefect.settings import get_current_settings
from prefect.states import Completed, Failed

from flows.artifacts import one_line, publish_artifacts
from pipeline.closing.steps import COMPUTING, Closing
from pipeline.results import Results
from storage.faults import PassingError, ThieleError
from storage.outages import patience, without_credentials

FLOW = "thiele-close"
RETRIES = 3


def run_close(closing: Closing) -> Results:
    """Run the close on the server that PREFECT_API_URL names, or else on a temporary one."""
    tasks = Tasks()

    @flow(name=FLOW, flow_run_name=run_name(closing), persist_result=False)
    def monthly_close() -> State[Any]:
        return tasks.close(closing)

    if get_current_settings().api.url:
        require_server()
    else:
        _work_while_the_server_starts(closing)
    try:
        state = monthly_close(return_state=True)
    except (RuntimeError, httpx.HTTPError) as error:
        reason = without_credentials(str(error))
        raise ThieleError(f"Prefect could not run the close: {reason} Run again: finished work is kept.") from None
    if tasks.error:
        raise tasks.error
    if tasks.results is None:
        state.result()
    assert tasks.results is not None
    return tasks.results


def run_name(closing: Closing) -> str:
    return f"{closing.plan.close.name.replace('/', '-')}-{closing.session.run.valuation_date}"


def require_server() -> None:
    url = get_current_settings().api.url
    if not url:
        raise ThieleError(
            "This needs a Prefect server. Start one with `prefect server start`, and set PREFECT_API_URL."
        )
    try:
        with get_client(sync_client=True) as client:
            client.hello()
    except (RuntimeError, httpx.HTTPError, httpx.InvalidURL) as error:
        problem = without_credentials(f"The Prefect server at {url} does not answer ({error}).")
        raise ThieleError(f"{problem} Check PREFECT_API_URL.") from None


def _work_while_the_server_starts(closing: Closing) -> None:
    """A temporary server takes many seconds to start. Steps that are done by then are recorded as such."""

    def start() -> None:
        with suppress(Exception):  # the flow tries again, and reports it
            get_client(sync_client=True)

    starting = threading.Thread(target=start, daemon=True)
    starting.start()
    try:
        with suppress(ThieleError), closing.session.executor:  # likewise, the step's task meets the fault again
            for step in COMPUTING:
                if closing.blocking or not starting.is_alive():
                    break
                closing.compute(step)
    finally:
        starting.join()


class Tasks:
    """Tasks take no arguments: Prefect would walk and hash them, and the store already knows what is done."""

    def __init__(self) -> None:
        self.results: Results | None = None
        self.error: ThieleError | None = None

    def close(self, closing: Closing) -> State[Any]:
        """Inside a flow."""
        reporter, stopped = closing.session.executor.reporter, None
        reporter.log = _log
        try:
            for step in COMPUTING:
                if stopped := self.run(step, partial(self._compute, closing, step)):
                    break
            else:
                stopped = self.run("publish", partial(self._publish, closing))
            # After a fault in the computing there is nothing to report, and the last report stays.
            if closing.blocking or closing.done == list(COMPUTING):
                stopped = self.run("report", partial(self._report, closing)) or stopped
        finally:
            reporter.log = None
        if stopped or closing.published is None:
            return Failed(message=stopped)
        return Completed(message=f"Published {closing.published.reference}")

    def run(self, name: str, work: Callable[[], str | None]) -> str | None:
        """Run `work` as a task, and say why it failed if it did. `work` may give such a reason itself."""
        delay = patience("THIELE_RETRY_DELAY", 30)

        @task(
            name=name,
            task_run_name=name,
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=RETRIES,
            retry_delay_seconds=[delay * 2**attempt for attempt in range(RETRIES)],
            retry_condition_fn=lambda _task, _run, state: isinstance(state.data, PassingError),
        )
        def step() -> State[Any]:
            try:
                problem = work()
            except ThieleError as error:
                if isinstance(error, PassingError) and task_run.run_count <= RETRIES:
                    raise
                # As a state rather than an exception, so that Prefect logs no traceback.
                self.error, problem = self.error or error, str(error)
            return Failed(message=one_line(problem)) if problem else Completed()

        state = step(return_state=True)
        if isinstance(state.data, BaseException):
            raise state.data
        return None if state.is_completed() else state.message or state.name

    @staticmethod
    def _compute(closing: Closing, step: str) -> str | None:
        gates = closing.session.outcome.gates
        if step in closing.done:
            _log("Done while the temporary server started.")
        else:
            known = len(gates)
            with closing.session.executor:  # each attempt connects to the cluster anew
                closing.compute(step)
            for gate in closing.session.outcome.gates[known:]:
                verdict = "passed" if gate.passed else "failed" if gate in closing.blocking else "was overridden"
                _log(f"Gate {gate.name} {verdict}. {gate.detail}")
        if step != closing.done[-1]:
            return None
        return " ".join(f"Gate {gate.name} failed. {gate.detail}" for gate in closing.blocking) or None

    @staticmethod
    def _publish(closing: Closing) -> None:
        with closing.session.executor:
            closing.publish()

    def _report(self, closing: Closing) -> None:
        self.results = closing.save()
        publish_artifacts(closing.plan.close.name, self.results)


def _log(message: str) -> None:
    get_run_logger().info("%s", one_line(message))
