"""One run in progress: its scenario sets, and the stages that have been added to its results."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from esg.definition import Measure
from pipeline.executor import Executor
from pipeline.inputs.run import Run
from pipeline.results import Results, SetReference
from pipeline.stages.cache import code_hash, load_outcome, save_outcome
from pipeline.stages.generate import generate_set
from pipeline.stages.stored_runner import StoredRunner, cube_location
from pipeline.stages.validation import validation_outcome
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

    def scenario_set(self, measure: Measure) -> StoredSet:
        """The run's set under this measure, generated unless the store has it."""
        if measure not in self.sets:
            plan = self.run.scenarios
            stored = self.store.find(plan.ids[measure])
            if stored:
                self.executor.reporter.say(f"Using the stored {measure.replace('_', '-')} set {plan.ids[measure]}")
            else:
                inputs = self.run.files.under("curve", "scenarios")
                stored = generate_set(plan.definitions[measure], inputs, self.store, self.executor)
            self.sets[measure] = stored
            self.outcome.extend(validation_outcome(stored.manifest))
        return self.sets[measure]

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
        folder = self.store.result_folder(digest(title, inputs, [s.manifest.id for s in sets.values()], code_hash()))
        if found := load_outcome(folder):
            outcome, cubes = found
            self.executor.reporter.say(f"Using the stored {title}")
        else:
            runner = StoredRunner(sets, self.executor, folder)
            outcome, cubes = calculation(runner), runner.cubes
            save_outcome(folder, outcome, cubes)
        self.cubes |= {name: cube_location(folder, name).url for name in cubes}
        return outcome

    def results(self) -> Results:
        return Results(
            valuation_date=self.run.valuation_date,
            scenarios={measure: SetReference.of(stored) for measure, stored in self.sets.items()},
            figures=tuple(self.outcome.figures),
            gates=tuple(self.outcome.gates),
            notes=tuple(self.outcome.notes),
            arrays=dict(self.outcome.arrays),
            cubes=dict(self.cubes),
            inputs=self.run.inputs,
            settings=self.run.settings,
        )
