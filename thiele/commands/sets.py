"""`thiele scenarios ...`"""

import re
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from storage.faults import refuse
from thiele.commands.options import Assignments, Json, Scheduler, StoreUrl, Workers
from thiele.commands.output import print_json, print_table, reporting_errors, say
from thiele.defaults import STORE

app = typer.Typer(
    name="scenarios",
    help="Find, share and look after stored scenario sets.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

SetId = Annotated[str, Argument(metavar="ID", help="A scenario set's id or name.")]
Name = Annotated[str, Argument(metavar="NAME", help="A name such as eur/2025-12/base.")]
NewName = Annotated[str | None, Option("--name", metavar="NAME", help="Give the set this name.")]
VALIDATION = {True: "passed", False: "FAILED", None: "no tests"}


@app.command("list")
def list_sets(
    date: Annotated[str | None, Option(help="A valuation date, or its start, as in 2025-12.")] = None,
    measure: Annotated[str | None, Option(help="risk_neutral or real_world.")] = None,
    model: Annotated[str | None, Option(help="A rates model, or imported.")] = None,
    name: Annotated[str | None, Option(help="A name, or a pattern such as 'eur/*'.")] = None,
    store: StoreUrl = STORE,
    as_json: Json = False,
) -> None:
    """List the finished sets."""
    from thiele.sets import list_scenarios

    with reporting_errors(as_json):
        sets = list_scenarios(store=store, date=date, measure=measure, model=model, name=name)
    if as_json:
        print_json({"sets": [reference.to_dict() for reference in sets]})
    elif not sets:
        say(f"{store} holds no {'such ' if date or measure or model or name else ''}scenario sets.")
    else:
        rows = [
            (
                *(s.id, s.valuation_date, s.measure, s.model, s.paths, f"{s.years:g}"),
                *(VALIDATION[s.validated], s.created_by, ", ".join(s.names)),
            )
            for s in sets
        ]
        print_table(("id", "date", "measure", "model", "paths", "years", "validation", "by", "names"), rows, (4, 5))


@app.command()
def show(set_id: SetId, store: StoreUrl = STORE, as_json: Json = False) -> None:
    """Show a set's model, inputs and validation."""
    from pipeline.stages.imported_validation import set_outcome
    from thiele.sets import find, with_names

    with reporting_errors(as_json):
        opened, stored = find(set_id, store)
        manifest, reference = stored.manifest, with_names(opened, [stored])[0].to_dict()
    if as_json:
        print_json(reference | {"manifest": manifest.model_dump(mode="json")})
        return
    economy = {name: part for name, part in manifest.definition["economy"].items() if part and name != "curve"}
    described = reference | {key: ", ".join(reference[key]) for key in ("factors", "names")}
    inputs = {record.key: f"{record.file} (SHA-256 {record.sha256})" for record in manifest.inputs}
    outcome = set_outcome(manifest)
    for name, content in (described | economy | inputs | {gate.name: gate.detail for gate in outcome.gates}).items():
        say(f"{name:<17} {content}")
    for note in outcome.notes:
        say(f"Note: {note}")


@app.command("name")
def give_name(
    set_id: SetId,
    name: Name,
    note: Annotated[str, Option(help="Why, for the history.")] = "",
    store: StoreUrl = STORE,
    as_json: Json = False,
) -> None:
    """Point a name at a set."""
    from thiele.sets import name_scenarios

    with reporting_errors(as_json):
        entry = name_scenarios(set_id, name, store=store, note=note)
    if as_json:
        print_json(entry.to_dict())
    else:
        say(f"{entry.name} is {entry.id} (version {entry.version}).")


@app.command()
def history(name: Name, store: StoreUrl = STORE, as_json: Json = False) -> None:
    """Show the sets that a name has pointed at."""
    from thiele.sets import scenario_history

    with reporting_errors(as_json):
        entries = scenario_history(name, store=store)
    if as_json:
        print_json({"history": [entry.to_dict() for entry in entries]})
    else:
        rows = [(e.version, e.id, f"{e.published:%Y-%m-%d %H:%M} UTC", e.published_by, e.note) for e in entries]
        print_table(("version", "id", "since", "by", "note"), rows)


@app.command()
def verify(
    set_id: SetId, store: StoreUrl = STORE, workers: Workers = None, scheduler: Scheduler = None, as_json: Json = False
) -> None:
    """Reread a set against its checksums."""
    from thiele.sets import verify_scenarios

    with reporting_errors(as_json):
        damage = verify_scenarios(set_id, store=store, workers=workers, scheduler=scheduler, progress=True)
    if as_json:
        print_json({"id": set_id, "whole": not damage, "damage": damage})
    else:
        say("\n".join(damage) or f"Set {set_id} is whole.")
    if damage:
        raise typer.Exit(1)


@app.command()
def repair(
    set_id: SetId, store: StoreUrl = STORE, workers: Workers = None, scheduler: Scheduler = None, as_json: Json = False
) -> None:
    """Rebuild a set's damaged parts from its manifest."""
    from thiele.sets import repair_scenarios

    with reporting_errors(as_json):
        damage = repair_scenarios(set_id, store=store, workers=workers, scheduler=scheduler, progress=True)
    if as_json:
        print_json({"id": set_id, "repaired": damage})
    else:
        say("\n".join([*(f"Repaired: {found}" for found in damage), f"Set {set_id} is whole."]))


@app.command()
def copy(
    set_id: SetId,
    to: Annotated[str, Argument(metavar="TO", help="The store to copy it to.")],
    name: NewName = None,
    store: StoreUrl = STORE,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Copy a set to another store, and verify it there."""
    from thiele.sets import copy_scenarios

    with reporting_errors(as_json):
        made = copy_scenarios(set_id, to, store=store, name=name, workers=workers, scheduler=scheduler, progress=True)
    if as_json:
        print_json(made.to_dict())
    else:
        say(f"Copied and verified: {made.url}")


@app.command()
def clean(
    unused: Annotated[bool, Option("--unused", help="Also sets and results that no name or close uses.")] = False,
    older_than: Annotated[float, Option(metavar="HOURS", help="Leave whatever was written since.")] = 24.0,
    delete: Annotated[bool, Option("--delete", help="Remove them. Without this it is a dry run.")] = False,
    store: StoreUrl = STORE,
    as_json: Json = False,
) -> None:
    """List abandoned writes and unused sets, and remove them on request."""
    from thiele.sets import clean_store

    with reporting_errors(as_json):
        removals = clean_store(store=store, unused=unused, older_than_hours=older_than, delete=delete)
    if as_json:
        print_json({"deleted": delete, "removals": [asdict(removal) for removal in removals]})
    elif not removals:
        say("There is nothing to remove.")
    else:
        print_table(("place", "reason", "MB"), [(r.place, r.reason, f"{r.bytes / 1e6:,.1f}") for r in removals], (2,))
        say("Removed." if delete else "This was a dry run. Add --delete to remove them.")


@app.command("import")
def import_set(
    description: Annotated[Path, Argument(metavar="FILE", help="The import file, which describes the set's files.")],
    name: NewName = None,
    store: StoreUrl = STORE,
    workers: Workers = None,
    assignments: Assignments = None,
    as_json: Json = False,
) -> None:
    """Read, store and validate another generator's set."""
    from pipeline.inputs.run_file import parse_overrides
    from pipeline.stages.imported_validation import set_outcome
    from thiele.exchange import import_scenarios
    from thiele.sets import find

    with reporting_errors(as_json):
        overrides = parse_overrides(assignments or ())
        made = import_scenarios(
            description, store=store, name=name, overrides=overrides, workers=workers, progress=True
        )
        outcome = set_outcome(find(made.id, store)[1].manifest)
    for note in outcome.notes:
        say(f"Note: {note}", error=True)
    for gate in outcome.gates:
        say(f"Gate {gate.name} {VALIDATION[gate.passed]}. {gate.detail}", error=True)
    if as_json:
        print_json(made.to_dict() | {"gates": [asdict(gate) for gate in outcome.gates], "notes": outcome.notes})
    else:
        say(f"{made.measure.replace('_', '-')} set {made.id}: {made.paths:,} paths of {made.years:g} years")
    if not all(gate.passed for gate in outcome.gates):
        raise typer.Exit(1)


@app.command()
def export(
    set_id: SetId,
    folder: Annotated[Path, Argument(metavar="DIR", help="A new folder for the files.")],
    layout: Annotated[str, Option(help="wide, matrix, simbel, academy, dnb, parquet or netcdf.")] = "wide",
    factors: Annotated[str | None, Option(metavar="NAMES", help="Such as deflator,equity; all by default.")] = None,
    years: Annotated[float | None, Option(help="End at this date.")] = None,
    steps_per_year: Annotated[int | None, Option(help="Take fewer dates.")] = None,
    paths: Annotated[str | None, Option(metavar="N", help="The first N, or from 1 on as in 1001-2000.")] = None,
    store: StoreUrl = STORE,
    as_json: Json = False,
) -> None:
    """Write a set as CSV, Parquet or NetCDF."""
    from thiele.exchange import export_scenarios

    with reporting_errors(as_json):
        match = re.fullmatch(r"(?:(\d{1,9})-)?(\d{1,9})", paths or "")
        if paths is not None and not match:
            raise refuse(f"--paths {paths} is neither a number nor a range such as 1001-2000")
        made = export_scenarios(
            set_id,
            folder,
            layout=layout,
            store=store,
            factors=factors,
            years=years,
            steps_per_year=steps_per_year,
            paths=range(int(match[1] or 1) - 1, int(match[2])) if match else None,
        )
    for note in made.notes:
        say(f"Note: {note}", error=True)
    if as_json:
        print_json({"folder": str(made.folder), "files": made.files, "notes": made.notes})
    else:
        say(f"Wrote {len(made.files)} files to {made.folder}.")
