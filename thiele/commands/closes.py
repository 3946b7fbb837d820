"""`thiele closes`, and the commands that close month after month."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from thiele.commands.options import Assignments, Json, Out, RunFile, Scheduler, StoreUrl, Workers
from thiele.commands.output import finish, print_json, print_table, reporting_errors, say
from thiele.commands.runs import shared
from thiele.defaults import OUT, STORE

if TYPE_CHECKING:
    from pipeline.closing.comparison import Comparison

app = typer.Typer()
closes = typer.Typer(help="Published closes.", no_args_is_help=True)
app.add_typer(closes, name="closes")

Reference = Annotated[str, Argument(metavar="CLOSE", help="As in company/2025-12-31, or with @1 for a version.")]
_OUT = Path(OUT)


@closes.command("list")
def list_(
    store: StoreUrl = STORE,
    name: Annotated[str | None, Option(help="Only the closes of this name.")] = None,
    as_json: Json = False,
) -> None:
    """List every version of every close."""
    from thiele.closes import list_closes

    with reporting_errors(as_json):
        found = list_closes(store=store, name=name)
    if as_json:
        print_json({"closes": [close.summary() for close in found]})
    elif found:
        rows = [
            (c.reference, f"{c.published:%Y-%m-%d %H:%M}", c.published_by, ", ".join(c.gate_overrides), c.correction)
            for c in found
        ]
        print_table(("close", "published (UTC)", "by", "gates overridden", "correction"), rows)
    else:
        say(f"No close is published in {store}.")


@closes.command()
def show(
    close: Reference,
    store: StoreUrl = STORE,
    out: Annotated[Path | None, Option(metavar="DIR", help="Copy its report, results and inputs here.")] = None,
    as_json: Json = False,
) -> None:
    """Show a close: who published it, its gates, inputs, sets, software and figures."""
    from thiele.closes import open_close

    with reporting_errors(as_json):
        found = open_close(close, store=store)
        if out:
            found.save(out)
        versions = found.versions if found.has_record else {}
        if as_json:
            settings = json.loads(json.dumps(found.settings, default=str)) if found.has_record else None
            print_json(
                found.results | found.summary() | {"close": found.reference, "settings": settings, "versions": versions}
            )
            return
        for key, value in found.summary().items():
            if value and key not in ("name", "valuation_date", "version", "gate_overrides"):
                say(f"{key.replace('_', ' ')}: {value}")
        say(f"software: {', '.join(f'{name} {version[:12]}' for name, version in versions.items())}")
        say(f"sets: {', '.join(found.entry.sets)}")
        for gate in found.gates:
            verdict = "passed" if gate.passed else f"was OVERRIDDEN ({found.gate_overrides.get(gate.name)})"
            say(f"Gate {gate.name} {verdict}. {gate.detail}")
        if found.has_record:
            print_table(("key", "file", "SHA-256"), [(file.key, file.file, file.sha256[:16]) for file in found.inputs])
        shown = [f for f in found.figures if f.book == "total" and set(f.labels) <= {"step"}]
        rows = [(f.figure, f.labels.get("step", ""), _number(f.value)) for f in shown]
        print_table(("figure of the company", "", "value"), rows, right=(2,))


@closes.command()
def diff(
    first: Reference,
    second: Reference,
    store: StoreUrl = STORE,
    everything: Annotated[bool, Option("--all", help="Also print the figures that have labels.")] = False,
    as_json: Json = False,
) -> None:
    """Show what differs between two closes or versions."""
    from thiele.closes import diff_closes

    with reporting_errors(as_json):
        _print(diff_closes(first, second, store=store), everything, as_json)


@closes.command()
def reproduce(
    close: Reference,
    store: StoreUrl = STORE,
    products: Annotated[Path, Option(metavar="DIR", help="The folder with your own product files.")] = Path(),
    scratch: Annotated[str | None, Option(metavar="URL", help="An empty store that a cluster can see.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Compute a close again from its record, and exit with 1 if a figure differs."""
    from thiele.closes import reproduce_close

    with reporting_errors(as_json):
        comparison = reproduce_close(
            close, store=store, products=products, scratch=scratch, workers=workers, scheduler=scheduler, progress=True
        )
    _print(comparison, True, as_json)
    if not comparison.same_figures:
        raise typer.Exit(1)


@app.command()
def schedule(
    run: RunFile,
    name: Annotated[str, Option(help="The deployment's name.")] = "monthly",
    cron: Annotated[str, Option(help="When to close the last month end.")] = "0 6 8 * *",
    timezone: Annotated[str, Option(help="Of the schedule, such as Europe/Berlin.")] = "UTC",
    work_pool: Annotated[str | None, Option(metavar="POOL", help="Leave the runs to this pool's workers.")] = None,
    store: StoreUrl = STORE,
    out: Out = _OUT,
    workers: Workers = None,
    scheduler: Scheduler = None,
    assignments: Assignments = None,
) -> None:
    """Deploy a monthly close on the server in PREFECT_API_URL, and serve its runs until stopped."""
    from thiele import scheduling

    with reporting_errors():
        identifier = scheduling.schedule(
            run,
            name=name,
            cron=cron,
            timezone=timezone,
            work_pool=work_pool,
            store=store,
            out=out,
            assignments=assignments or (),
            workers=workers,
            scheduler=scheduler,
        )
    if work_pool:
        say(f"Deployed thiele-close/{name} as {identifier}, for the workers of {work_pool}.")


@app.command()
def backfill(
    run: RunFile,
    first: Annotated[str, Option("--from", metavar="MONTH", help="The first month, as in 2025-11.")],
    last: Annotated[str, Option("--to", metavar="MONTH", help="The last month.")],
    correction: Annotated[str | None, Option(metavar="REASON", help="Publish new versions where needed.")] = None,
    store: StoreUrl = STORE,
    out: Out = _OUT,
    workers: Workers = None,
    scheduler: Scheduler = None,
    assignments: Assignments = None,
    as_json: Json = False,
) -> None:
    """Close past month ends in order, each against the one before."""
    from thiele import scheduling

    with reporting_errors(as_json):
        options = shared(assignments, workers, scheduler)
        months = scheduling.backfill(run, first, last, store=store, out=out, correction=correction, **options)
    if as_json:
        print_json({"closes": [results.to_dict() for results in months]})
        raise typer.Exit(0 if months[-1].passed else 1)
    for results in months:
        say(results.close or f"{results.valuation_date} is not published.")
        finish(results, as_json=False)


def _print(comparison: "Comparison", everything: bool, as_json: bool) -> None:
    if as_json:
        print_json(asdict(comparison) | {"same_figures": comparison.same_figures})
        return
    for title in ("settings", "inputs", "sets", "versions"):
        if changes := getattr(comparison, title):
            rows = [(key, *(str(side or "none")[:48] for side in sides)) for key, sides in changes.items()]
            print_table((title, comparison.first, comparison.second), rows)
    numbers, lines = ("first", "second", "change"), []
    for row in comparison.figures:
        labels = ", ".join(f"{key} {row[key]}" for key in row if key not in ("book", "figure", *numbers))
        if everything or not labels:
            lines.append((row["book"], row["figure"], labels, *(_number(row[key]) for key in numbers)))
    if lines:
        print_table(("book", "figure", "", comparison.first, comparison.second, "change"), lines, right=(3, 4, 5))
    pair = f"{comparison.first} and {comparison.second}"
    say(f"{len(comparison.figures):,} of {comparison.compared:,} figures differ between {pair}.")


def _number(value: float | None) -> str:
    return "none" if value is None else f"{value:z,.2f}" if abs(value) >= 100 else f"{value:z.6g}"
