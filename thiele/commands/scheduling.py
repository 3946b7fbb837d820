"""The commands that close month after month."""

from typing import Annotated, Any

import typer
from typer import Option

import thiele
from thiele.commands.options import RUNNING, Json, RunFile, command
from thiele.commands.output import finish, print_json, say

app = typer.Typer()


@command(app, *RUNNING)
def schedule(
    run: RunFile,
    name: Annotated[str, Option(help="The deployment's name.")] = "monthly",
    cron: Annotated[str, Option(help="When to close the last month end.")] = "0 6 8 * *",
    timezone: Annotated[str, Option(help="Of the schedule, such as Europe/Berlin.")] = "UTC",
    work_pool: Annotated[str | None, Option(metavar="POOL", help="Leave the runs to this pool's workers.")] = None,
    **shared: Any,
) -> None:
    """Deploy a monthly close on a Prefect server.

    The server is that of PREFECT_API_URL. Without a work pool, the command serves the runs until it is stopped.
    """
    identifier = thiele.schedule(run, name=name, cron=cron, timezone=timezone, work_pool=work_pool, **shared)
    if work_pool:
        say(f"Deployed thiele-close/{name} as {identifier}, for the workers of {work_pool}.")


@command(app, *RUNNING)
def backfill(
    run: RunFile,
    first: Annotated[str, Option("--from", metavar="MONTH", help="The first month, as in 2025-11.")],
    last: Annotated[str, Option("--to", metavar="MONTH", help="The last month.")],
    correction: Annotated[str | None, Option(metavar="REASON", help="Publish new versions where needed.")] = None,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Close past month ends in order, each against the one before."""
    months = thiele.backfill(run, first, last, correction=correction, progress=True, **shared)
    if as_json:
        print_json({"closes": [results.to_dict() for results in months]})
        raise typer.Exit(0 if months[-1].passed else 1)
    for results in months:
        finish(results, as_json=False, closing=True)
