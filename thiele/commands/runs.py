"""The commands that take a run file or make one."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

import thiele
from thiele.commands.options import COMPUTING, RUNNING, Json, Out, RunFile, command
from thiele.commands.output import finish, print_json, say

app = Typer()


@command(app, *COMPUTING, "overrides")
def demo(
    out: Out = Path("thiele-demo"),
    store: Annotated[str | None, Option(metavar="URL", help="By default a folder in --out.")] = None,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Close the bundled example company in full."""
    finish(thiele.demo(out, store=store, progress=True, **shared), as_json, closing=True)


@command(app)
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to put the copy.")],
    example: Annotated[str, Option(metavar="NAME", help="The example to copy.")] = "life-insurer",
) -> None:
    """Copy an example to edit."""
    say(f"Next: thiele value {thiele.init(folder, example=example)}")


@command(app, "store", "overrides")
def check(run: RunFile, as_json: Json = False, **shared: Any) -> None:
    """Read and check every input; compute nothing."""
    inputs = thiele.check(run, **shared)
    if as_json:
        print_json({"inputs": [asdict(record) for record in inputs]})
        return
    for record in inputs:
        say(f"{record.key}: {record.file}" + (f"\n    {record.summary}" if record.summary else ""))
    say("No faults found.")


@command(app, "store", "out", "overrides")
def calibrate(run: RunFile, as_json: Json = False, **shared: Any) -> None:
    """Fit the models to their quotes and histories; simulate nothing."""
    finish(thiele.calibrate(run, **shared), as_json)


@command(app, *RUNNING)
def generate(run: RunFile, as_json: Json = False, **shared: Any) -> None:
    """Simulate, store and validate the scenario sets."""
    finish(thiele.generate(run, progress=True, **shared), as_json)


@command(app, *RUNNING)
def value(
    run: RunFile,
    only: Annotated[str | None, Option(metavar="STAGES", help="Some of reserves,hedges,risk,capital.")] = None,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Value the books on the stored sets, generating them if need be."""
    finish(thiele.value(run, only=only, progress=True, **shared), as_json)


@command(app, *RUNNING)
def close(
    run: RunFile,
    gates: Annotated[
        list[str] | None, Option("--override-gate", metavar="GATE=REASON", help="Go on if this gate fails.")
    ] = None,
    correction: Annotated[
        str | None, Option(metavar="REASON", help="Publish a new version if this date has another close.")
    ] = None,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Close the month as a Prefect flow, and publish it.

    It runs every stage and compares with the previous close. A failed gate stops it.
    """
    reasons = {gate.strip(): reason.strip() for gate, _, reason in (text.partition("=") for text in gates or ())}
    results = thiele.close(run, gate_overrides=reasons, correction=correction, progress=True, **shared)
    finish(results, as_json, closing=True)
