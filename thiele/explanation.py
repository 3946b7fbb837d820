"""Every intermediate value of one policy."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from esg.definition import Measure
from esg.paths import forward_path
from pipeline.explanation import check_file, explain_policy, save_explanation, stored_path
from pipeline.inputs.run import RunSource
from storage.faults import refuse
from thiele.defaults import STORE, Place
from thiele.runs import Overrides, open_session


def explain(
    run: RunSource,
    policy: str | int,
    *,
    book: str | None = None,
    path: int | None = None,
    real_world: bool = False,
    store: Place = STORE,
    out: Place | None = None,
    overrides: Overrides = None,
    progress: bool = False,
) -> pd.DataFrame:
    """A row for each period of one policy. The column `deflated_cash_flow` adds up to its value on the path.

    `path` is the number of a path of the stored set, from 0; without it, every asset earns today's forward
    rates. `book` is needed if several have this policy id. `out` is a .csv or .xlsx file to save the table in.
    """
    if out is not None:
        check_file(Path(out))
    if real_world and path is None:
        raise refuse("the real-world set has no forward path", "Give the number of a path.", key="path")
    measure: Measure = "real_world" if real_world else "risk_neutral"
    with open_session(run, store, None, overrides, None, None, progress) as session:
        forward = forward_path(session.run.scenarios.definitions["risk_neutral"])
        chosen = forward if path is None else stored_path(session, measure, path)
        table = explain_policy(session.run, str(policy), book, chosen)
    table.attrs["path"] = "forward" if path is None else f"{measure.replace('_', '-')} {path}"
    if out is not None:
        save_explanation(table, Path(out))
    return table
