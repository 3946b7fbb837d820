"""The command that calibrates and does nothing else."""

from pathlib import Path

import typer

from thiele.commands.options import Assignments, Json, Out, RunFile, StoreUrl
from thiele.commands.output import finish, reporting_errors
from thiele.commands.runs import overrides
from thiele.defaults import OUT, STORE

app = typer.Typer()
_OUT = Path(OUT)


@app.command()
def calibrate(
    run: RunFile, store: StoreUrl = STORE, out: Out = _OUT, assignments: Assignments = None, as_json: Json = False
) -> None:
    """Fit the models to their quotes and histories; simulate nothing."""
    from thiele import calibration

    with reporting_errors(as_json):
        finish(calibration.calibrate(run, store=store, out=out, overrides=overrides(assignments)), as_json)
