"""The monthly close: a Prefect task for each stage, stopped by the first gate that fails."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.states import Completed, Failed

from pipeline.results import Results
from pipeline.saving import save_results
from pipeline.session import Session
from pipeline.stages.valuation import STAGES, scenarios
from storage.faults import ThieleError


def run_close(session: Session, out: Path | None) -> Results:
    """Run the close on the server that PREFECT_API_URL names, or else on a temporary one."""
    close = _Close(session, out)

    @flow(name="thiele-close", flow_run_name=f"close-{session.run.valuation_date}", persist_result=False)
    def monthly_close() -> State[Any]:
        return close.run()

    try:
        state = monthly_close(return_state=True)
    except RuntimeError as error:
        raise ThieleError(f"Prefect could not run the close: {error} Check PREFECT_API_URL.") from error
    if close.error:
        raise close.error
    if close.results is None:
        state.result()
    assert close.results is not None
    return close.results


class _Close:
    """Tasks take no arguments: Prefect would walk and hash them, and the store already knows what is done."""

    def __init__(self, session: Session, out: Path | None) -> None:
        self.session, self.out = session, out
        self.results: Results | None = None
        self.error: ThieleError | None = None

    def run(self) -> State[Any]:
        for name, stage in {"scenarios": scenarios, **STAGES}.items():
            if not self._task(name, partial(stage, self.session)):
                break
        if self.error is None:
            self._task("report", self._report)
        problem = self._problem()
        return Failed(message=problem) if problem else Completed()

    def _report(self) -> None:
        results = self.session.results()
        self.results = save_results(results, self.out) if self.out else results

    def _problem(self) -> str | None:
        failed = [f"Gate {gate.name} failed. {gate.detail}" for gate in self.session.outcome.gates if not gate.passed]
        return str(self.error) if self.error else " ".join(failed) or None

    def _task(self, name: str, work: Callable[[], None]) -> bool:
        """Run `work` as a task. Known failures become its state, so that Prefect logs no traceback."""

        @task(name=name, cache_policy=NO_CACHE, persist_result=False)
        def stage() -> State[Any]:
            before = self._problem()
            try:
                work()
            except ThieleError as error:
                self.error = error
            return Completed() if self._problem() == before else Failed(message=self._problem())

        state = stage(return_state=True)
        if not state.is_completed() and self._problem() is None:
            state.result()
        return state.is_completed()
