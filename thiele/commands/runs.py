"""The commands that take a run file or make one."""

from pathlib import Path
from typing import Annotated, Any

import typer

import thiele
from thiele.commands.options import Assignments, Json, Out, RunFile, Scheduler, StoreUrl, Workers
from thiele.commands.output import finish, print_json, reporting_errors, say
from thiele.defaults import OUT, STORE

app = typer.Typer()
_OUT = Path(OUT)


def overrides(assignments: list[str] | None) -> dict[str, Any]:
    from pipeline.inputs.run_file import parse_overrides

    return parse_overrides(assignments or ())


def shared(assignments: list[str] | None, workers: int | None, scheduler: str | None) -> dict[str, Any]:
    return {"overrides": overrides(assignments), "workers": workers, "scheduler": scheduler, "progress": True}


@app.command()
def demo(
    out: Out = Path("thiele-demo"),
    store: Annotated[str | None, typer.Option(metavar="URL", help="By default a folder in --out.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    assignments: Assignments = None,
    as_json: Json = False,
) -> None:
    """Close the bundled example company in full."""
    with reporting_errors(as_json):
        finish(thiele.demo(out, store=store, **shared(assignments, workers, scheduler)), as_json)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the copy.")],
    example: Annotated[str, typer.Option(metavar="NAME", help="The example to copy.")] = "life-insurer",
) -> None:
    """Copy an example to edit."""
    with reporting_errors():
        say(f"Next: thiele value {thiele.init(folder, example=example)}")


@app.command()
def check(run: RunFile, store: StoreUrl = STORE, assignments: Assignments = None, as_json: Json = False) -> None:
    """Read and check every input; compute nothing."""
    with reporting_errors(as_json):
        inputs = thiele.check(run, store=store, overrides=overrides(assignments))
    if as_json:
        print_json({"inputs": [record.model_dump() for record in inputs]})
        return
    for record in inputs:
        say(f"{record.key}: {record.file}" + (f"\n    {record.summary}" if record.summary else ""))
    say("No faults found.")


@app.command()
def generate(
    run: RunFile,
    store: StoreUrl = STORE,
    out: Out = _OUT,
    workers: Workers = None,
    scheduler: Scheduler = None,
    assignments: Assignments = None,
    as_json: Json = False,
) -> None:
    """Simulate, store and validate the scenario sets."""
    with reporting_errors(as_json):
        finish(thiele.generate(run, store=store, out=out, **shared(assignments, workers, scheduler)), as_json)


@app.command()
def value(
    run: RunFile,
    only: Annotated[str | None, typer.Option(metavar="STAGES", help="Some of reserves,hedges,risk.")] = None,
    store: StoreUrl = STORE,
    out: Out = _OUT,
    workers: Workers = None,
    scheduler: Scheduler = None,
    assignments: Assignments = None,
    as_json: Json = False,
) -> None:
    """Value the books on the stored sets, generating them if need be."""
    with reporting_errors(as_json):
        finish(thiele.value(run, only=only, store=store, out=out, **shared(assignments, workers, scheduler)), as_json)


@app.command()
def close(
    run: RunFile,
    store: StoreUrl = STORE,
    out: Out = _OUT,
    gates: Annotated[
        list[str] | None, typer.Option("--override-gate", metavar="GATE=REASON", help="Go on if this gate fails.")
    ] = None,
    correction: Annotated[
        str | None, typer.Option(metavar="REASON", help="Publish a new version if this date has another close.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    assignments: Assignments = None,
    as_json: Json = False,
) -> None:
    """Run every stage as a Prefect flow, compare with the previous close, and publish unless a gate fails."""
    reasons = {gate.strip(): reason.strip() for gate, _, reason in (text.partition("=") for text in gates or ())}
    with reporting_errors(as_json):
        options = shared(assignments, workers, scheduler)
        finish(
            thiele.close(run, store=store, out=out, gate_overrides=reasons, correction=correction, **options), as_json
        )
