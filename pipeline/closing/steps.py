"""A close in progress: its steps in order, each of which may be repeated after a fault."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pipeline.closing import gates
from pipeline.closing.record import Record, latest_before, open_record, record_objects, settings_text
from pipeline.closing.settings import GateSettings
from pipeline.executor import Executor
from pipeline.inputs.run import Run, RunSource, load_run
from pipeline.results import Results
from pipeline.saving import check_folder, rendered, save_results
from pipeline.session import Session
from pipeline.stages.upkeep import copy_set
from pipeline.stages.valuation import STAGES, scenarios
from pipeline.studies.close import ClosePlan
from storage.closes import CloseExistsError, find_close, publish_close
from storage.faults import Fault, Faults, refuse
from storage.manifest import current_user
from storage.settings import digest
from storage.store import Store
from valuation.outcome import Gate, Outcome

_Gates = Callable[[Session, GateSettings], Iterable[Gate]]
_Stage = Callable[[Session], None]


def _change(session: Session) -> None:
    ClosePlan.of(session.run).run(session)


_GATES: dict[str, _Gates] = {
    "data": gates.data_gates,
    "scenarios": gates.scenario_gates,
    "reserves": gates.reserve_gates,
    "change": gates.movement_gates,
}
_STAGES: dict[str, _Stage] = {"scenarios": scenarios, **STAGES, "change": _change}
COMPUTING = ("data", *_STAGES)
"""The steps before publication."""


@dataclass(frozen=True)
class Decisions:
    """What a person has decided for this one close. It is not in the run file, which serves every month."""

    gate_overrides: Mapping[str, str] = field(default_factory=dict)
    correction: str | None = None

    def __post_init__(self) -> None:
        faults = Faults()
        for gate, reason in self.gate_overrides.items():
            if not str(reason or "").strip():
                faults.add(Fault("an override needs a reason", f'Write --override-gate "{gate}=why".', key=gate))
        if self.correction is not None and not self.correction.strip():
            faults.add(Fault("a correction needs a reason", "Say what was wrong.", key="correction"))
        faults.raise_any()


def previous_close(run: Run, store: Store) -> Record | None:
    settings = ClosePlan.of(run).close
    if isinstance(settings.previous, datetime.date):
        previous: Record | None = open_record(store, f"{settings.name}/{settings.previous}")
    else:
        previous = latest_before(store, settings.name, run.valuation_date) if settings.previous else None
    if previous and not previous.has_inputs:
        raise refuse(f"{previous.reference} was published without its inputs", "Set it to false.", key="close.previous")
    return previous


class Closing:
    """`session.previous` is the close that it is compared with."""

    def __init__(self, session: Session, out: Path | None = None, decisions: Decisions | None = None) -> None:
        self.session, self.out, self.decisions = session, out, decisions or Decisions()
        self.plan = ClosePlan.of(session.run)
        self.done: list[str] = []
        self.published: Record | None = None
        self._files: dict[str, bytes] | None = None

    @classmethod
    def of(
        cls,
        source: RunSource,
        store: Store,
        overrides: Mapping[str, Any] | None,
        executor: Executor,
        out: Path | None,
        decisions: Decisions,
    ) -> Closing:
        """Read and check the inputs. The executor is not entered yet."""
        if out is not None:
            check_folder(out)
        run = load_run(source, store, overrides)
        return cls(Session(run, store, executor, previous=previous_close(run, store)), out, decisions)

    @property
    def blocking(self) -> list[Gate]:
        """The gates that have failed and are not overridden."""
        overridden = self.decisions.gate_overrides
        return [gate for gate in self.session.outcome.gates if not gate.passed and gate.name not in overridden]

    def compute(self, step: str) -> None:
        """A step that fails leaves nothing in the outcome. What it had finished is in the store."""
        session = self.session
        outcome, sets = Outcome(), dict(session.sets)
        outcome.extend(session.outcome)
        try:
            if step in _STAGES:
                _STAGES[step](session)
            if step in _GATES:
                session.outcome.gates += _GATES[step](session, self.plan.gates)
        except BaseException:
            session.outcome, session.sets = outcome, sets
            raise
        self.done.append(step)

    def results(self) -> Results:
        results, given = self.session.results(), self.decisions.gate_overrides
        used = {gate.name: given[gate.name] for gate in results.gates if not gate.passed and gate.name in given}
        notes = [f"The gate {name} failed, and was overridden by {current_user()}: {why}" for name, why in used.items()]
        if self.blocking:
            notes.append(f"The close stopped after its step {self.done[-1]}, and is not published.")
        elif self.session.previous is None and self.plan.close.previous:
            notes.append(f"There is no earlier close of {self.plan.close.name}, and so no analysis of change.")
        close = self.published.reference if self.published else None
        return replace(results, notes=(*results.notes, *notes), gate_overrides=used, close=close)

    def publish(self) -> None:
        """Does nothing if the latest version is this very close."""
        session, results, name = self.session, self.results(), self.plan.close.name
        store, date, say = session.store, session.run.valuation_date, session.executor.reporter.say
        for stored in session.sets.values():
            if store.find(stored.manifest.id) is None:
                copy_set(stored, store, session.executor)
        for gate in self.decisions.gate_overrides.keys() - results.gate_overrides.keys():
            say(f"No gate {gate} failed, so its override is not recorded.")
        fingerprint, latest = self._fingerprint(results), find_close(store, name, date)
        if latest and latest.fingerprint == fingerprint:
            self.published = Record(store, latest)
            say(f"This close is published already, as {self.published.reference}")
            return
        if latest and not self.decisions.correction:
            raise CloseExistsError(
                f"This close differs from {Record(store, latest).reference}, which {latest.published_by} "
                'published. To publish it as a new version, run again with --correction "the reason".'
            )
        self._files = rendered(results)
        entry = publish_close(
            store,
            name,
            date,
            fingerprint=fingerprint,
            sets=[stored.manifest.id for stored in session.sets.values()],
            objects=self._files | record_objects(session.run),
            results=session.result_keys,
            details={
                "correction": self.decisions.correction if latest else "",
                "gate_overrides": dict(results.gate_overrides),
                "previous": session.previous and session.previous.reference,
            },
            supersede=latest is not None,
        )
        self.published = Record(store, entry)
        say(f"Published {self.published.reference}")

    def save(self) -> Results:
        """Also for a close that is not published, so that its report can show why."""
        results = self.results()
        if not (self.published or self.blocking):
            results = replace(results, notes=(*results.notes, "This close is not published."))
        return results if self.out is None else save_results(results, self.out, self._files if self.published else None)

    def _fingerprint(self, results: Results) -> str:
        """Rounded figures stand for the code, so that an upgrade that moves none of them makes no new version."""
        run, previous = self.session.run, self.session.previous
        files = {record.key: record.sha256 for record in run.inputs if record.key != "run"}
        figures = [f"{figure.value:.9g}" for figure in results.figures]
        sets = sorted(reference.id for reference in results.scenarios.values())
        return digest(settings_text(run.settings), files, sets, figures, previous and previous.reference)
