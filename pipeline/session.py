"""One run in progress: its scenario sets, and the stages that have been added to its results."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from esg.definition import Measure, SetDefinition
from pipeline.calibration.record import Calibration
from pipeline.closing.record import Record
from pipeline.executor import Executor
from pipeline.inputs.run import Run
from pipeline.results import Results, set_reference
from pipeline.stages.cache import code_hash, load_outcome, save_outcome
from pipeline.stages.generate import generate_set
from pipeline.stages.set_outcome import set_outcome
from pipeline.stages.stored_runner import StoredRunner, cube_location
from storage.faults import StoreError
from storage.leases import using
from storage.outages import ReadOnlyError
from storage.settings import digest
from storage.store import Store, StoredSet
from valuation.outcome import Outcome
from valuation.runner import Runner


@dataclass
class Session:
    run: Run
    store: Store
    executor: Executor
    outcome: Outcome = field(default_factory=Outcome)
    sets: dict[Measure, StoredSet] = field(default_factory=dict)
    cubes: dict[str, str] = field(default_factory=dict)
    fallback: Store | None = None
    """Where the run writes if `store` is read-only."""
    set_stores: dict[str, Store] = field(default_factory=dict)
    """The store that each set is in, by id."""
    result_keys: list[str] = field(default_factory=list)
    previous: Record | None = None
    """In a close: the one that it is compared with."""

    @cached_property
    def writable(self) -> Store:
        """The store for new sets and results."""
        try:
            with using(self.store, ()):
                return self.store
        except ReadOnlyError:
            if self.fallback in (None, self.store):
                raise
        assert self.fallback
        self.executor.reporter.say(f"The store is read-only, so this run writes to {self.fallback.location.url}")
        return self.fallback

    def scenario_set(self, measure: Measure) -> StoredSet:
        """The run's set under this measure, generated unless a store has it."""
        if measure not in self.sets:
            plan = self.run.scenarios
            assert plan.calibrated is None, "a run that was only checked has not been fitted"
            stored = self.find_set(plan.ids[measure])
            if stored:
                self.executor.reporter.say(f"Using the stored {measure.replace('_', '-')} set {plan.ids[measure]}")
            elif plan.can_generate(measure):
                stored = self.generate(plan.definitions[measure], plan.calibration)
            else:
                raise StoreError(f"Scenario set {plan.ids[measure]} was removed from the store during the run.")
            # The run's own fit goes first: other quotes, or none, may have led to the same set.
            if not self.sets and (calibration := plan.calibration or Calibration.in_manifest(stored.manifest)):
                self.outcome.extend(calibration.outcome())
            self.sets[measure] = stored
            self.outcome.extend(set_outcome(stored.manifest))
        return self.sets[measure]

    def find_set(self, set_id: str) -> StoredSet | None:
        for store in dict.fromkeys((self.run.scenarios.shared, self.store, self.writable)):
            if store and (stored := store.find(set_id)):
                self.set_stores[set_id] = store
                return stored
        return None

    def generate(self, definition: SetDefinition, calibration: Calibration | None = None) -> StoredSet:
        """Write a set from this run's inputs."""
        inputs = self.run.files.under("curve", "scenarios")
        stored = generate_set(definition, inputs, self.writable, self.executor, calibration)
        self.set_stores[stored.manifest.id] = self.writable
        return stored

    def compute(
        self,
        title: str,
        inputs: Sequence[object],
        measures: Iterable[Measure],
        calculation: Callable[[Runner], Outcome],
    ) -> Outcome:
        """Run a calculation on stored sets, unless the store has its outcome.

        `inputs` are JSON values that, with the sets and the code, decide the outcome.
        """
        sets = {measure: self.scenario_set(measure) for measure in measures}
        ids = [stored.manifest.id for stored in sets.values()]
        key = digest(title, inputs, ids, code_hash())
        folder = self.writable.result_folder(key)
        with using(self.writable, [f"results/{key}", *(f"sets/{set_id}" for set_id in ids)]) as lease:
            if found := load_outcome(folder):
                outcome, cubes = found
                self.executor.reporter.say(f"Using the stored {title}")
            else:
                runner = StoredRunner(sets, self.executor, folder, lease.location)
                outcome, cubes = calculation(runner), runner.cubes
                save_outcome(folder, outcome, cubes)
        self.result_keys.append(key)
        self.cubes |= {name: cube_location(folder, name).url for name in cubes}
        return outcome

    def results(self) -> Results:
        return Results(
            valuation_date=self.run.valuation_date,
            scenarios={measure: set_reference(stored) for measure, stored in self.sets.items()},
            figures=tuple(self.outcome.figures),
            gates=tuple(self.outcome.gates),
            notes=tuple(self.outcome.notes),
            arrays=dict(self.outcome.arrays),
            cubes=dict(self.cubes),
            inputs=self.run.inputs,
            settings=self.run.settings,
        )
