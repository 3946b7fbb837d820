"""Whether the sets that a run has yet to generate fit on the store's disk."""

from __future__ import annotations

from pipeline.inputs.run import Run
from pipeline.stages.generate import layout_of
from storage.room import check_room
from storage.store import Store


def check_room_for(run: Run, store: Store) -> None:
    plan, taken = run.scenarios, 0
    for measure in run.measures:
        set_id = plan.ids[measure]
        if plan.can_generate(measure) and not any(each and each.find(set_id) for each in (plan.shared, store)):
            taken += check_room(store.cube_location(set_id), layout_of(plan.definitions[measure]), taken)
