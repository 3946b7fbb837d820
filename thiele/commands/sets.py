"""`thiele scenarios ...`"""

import re
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import thiele
from storage.faults import refuse
from thiele.commands.options import COMPUTING, Json, command
from thiele.commands.output import describe, gate_line, print_json, print_table, say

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


@command(app, "store", name="list")
def list_sets(
    date: Annotated[str | None, Option(help="A valuation date, or its start, as in 2025-12.")] = None,
    measure: Annotated[str | None, Option(help="risk_neutral or real_world.")] = None,
    model: Annotated[str | None, Option(help="A rates model, or imported.")] = None,
    name: Annotated[str | None, Option(help="A name, or a pattern such as 'eur/*'.")] = None,
    as_json: Json = False,
    *,
    store: str,
) -> None:
    """List the finished sets."""
    sets = thiele.list_scenarios(date=date, measure=measure, model=model, name=name, store=store)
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


@command(app, "store")
def show(set_id: SetId, as_json: Json = False, *, store: str) -> None:
    """Show a set's model, inputs and validation."""
    from pipeline.stages.set_outcome import set_outcome
    from thiele.sets import find, with_names

    opened, stored = find(set_id, store)
    manifest, reference = stored.manifest, with_names(opened, [stored])[0].to_dict()
    if as_json:
        print_json(reference | {"manifest": manifest.model_dump(mode="json")})
        return
    economy = {name: part for name, part in manifest.definition["economy"].items() if part and name != "curve"}
    described = reference | {key: ", ".join(reference[key]) for key in ("factors", "names")}
    inputs = {record.key: f"{record.file} (SHA-256 {record.sha256})" for record in manifest.inputs}
    outcome = set_outcome(manifest)
    facts = described | economy | inputs
    width = max(map(len, facts))
    for name, content in facts.items():
        say(f"{name:<{width}}  {describe(content)}")
    for gate in outcome.gates:
        say(gate_line(gate, {}))
    for note in outcome.notes:
        say(f"Note: {note}")


@command(app, "store", name="name")
def give_name(
    set_id: SetId,
    name: Name,
    note: Annotated[str, Option(help="Why, for the history.")] = "",
    as_json: Json = False,
    *,
    store: str,
) -> None:
    """Point a name at a set."""
    entry = thiele.name_scenarios(set_id, name, note=note, store=store)
    if as_json:
        print_json(entry.to_dict())
    else:
        say(f"{entry.name} is {entry.id} (version {entry.version}).")


@command(app, "store")
def history(name: Name, as_json: Json = False, *, store: str) -> None:
    """Show the sets that a name has pointed at."""
    entries = thiele.scenario_history(name, store=store)
    if as_json:
        print_json({"history": [entry.to_dict() for entry in entries]})
    else:
        rows = [(e.version, e.id, f"{e.published:%Y-%m-%d %H:%M} UTC", e.published_by, e.note) for e in entries]
        print_table(("version", "id", "since", "by", "note"), rows)


@command(app, "store", *COMPUTING)
def verify(set_id: SetId, as_json: Json = False, **shared: Any) -> None:
    """Reread a set against its checksums."""
    damage = thiele.verify_scenarios(set_id, progress=True, **shared)
    if as_json:
        print_json({"id": set_id, "whole": not damage, "damage": damage})
    else:
        say("\n".join(damage) or f"Set {set_id} is whole.")
    if damage:
        raise typer.Exit(1)


@command(app, "store", *COMPUTING)
def repair(set_id: SetId, as_json: Json = False, **shared: Any) -> None:
    """Rebuild a set's damaged parts from its manifest."""
    damage = thiele.repair_scenarios(set_id, progress=True, **shared)
    if as_json:
        print_json({"id": set_id, "repaired": damage})
    else:
        say("\n".join([*(f"Repaired: {found}" for found in damage), f"Set {set_id} is whole."]))


@command(app, "store", *COMPUTING)
def copy(
    set_id: SetId,
    to: Annotated[str, Argument(metavar="TO", help="The store to copy it to.")],
    name: NewName = None,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Copy a set to another store, and verify it there."""
    made = thiele.copy_scenarios(set_id, to, name=name, progress=True, **shared)
    if as_json:
        print_json(made.to_dict())
    else:
        say(f"Copied and verified: {made.url}")


@command(app, "store")
def clean(
    unused: Annotated[bool, Option("--unused", help="Also sets and results that no name or close uses.")] = False,
    older_than: Annotated[float, Option(metavar="HOURS", help="Leave whatever was written since.")] = 24.0,
    delete: Annotated[bool, Option("--delete", help="Remove them. Without this it is a dry run.")] = False,
    as_json: Json = False,
    *,
    store: str,
) -> None:
    """List abandoned writes and unused sets, and remove them on request."""
    removals = thiele.clean_store(unused=unused, older_than_hours=older_than, delete=delete, store=store)
    if as_json:
        print_json({"deleted": delete, "removals": [asdict(removal) for removal in removals]})
    elif not removals:
        say("There is nothing to remove.")
    else:
        print_table(("place", "reason", "MB"), [(r.place, r.reason, f"{r.bytes / 1e6:,.1f}") for r in removals], (2,))
        say("Removed." if delete else "This was a dry run. Add --delete to remove them.")


@command(app, "store", "workers", "overrides", name="import")
def import_set(
    description: Annotated[Path, Argument(metavar="FILE", help="The import file, which describes the set's files.")],
    name: NewName = None,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Read, store and validate another generator's set."""
    from pipeline.stages.set_outcome import set_outcome
    from thiele.sets import find

    made = thiele.import_scenarios(description, name=name, progress=True, **shared)
    outcome = set_outcome(find(made.id, shared["store"])[1].manifest)
    for note in outcome.notes:
        say(f"Note: {note}", error=True)
    for gate in outcome.gates:
        say(gate_line(gate, {}), error=True)
    if as_json:
        print_json(made.to_dict() | {"gates": [asdict(gate) for gate in outcome.gates], "notes": outcome.notes})
    else:
        say(f"{made.measure.replace('_', '-')} set {made.id}: {made.paths:,} paths of {made.years:g} years")
    if not all(gate.passed for gate in outcome.gates):
        raise typer.Exit(1)


@command(app, "store")
def export(
    set_id: SetId,
    folder: Annotated[Path, Argument(metavar="DIR", help="A new folder for the files.")],
    layout: Annotated[str, Option(help="wide, matrix, simbel, academy, dnb, parquet or netcdf.")] = "wide",
    factors: Annotated[str | None, Option(metavar="NAMES", help="Such as deflator,equity; all by default.")] = None,
    years: Annotated[float | None, Option(help="End at this date.")] = None,
    steps_per_year: Annotated[int | None, Option(help="Take fewer dates.")] = None,
    paths: Annotated[str | None, Option(metavar="N", help="The first N, or from 1 on as in 1001-2000.")] = None,
    as_json: Json = False,
    *,
    store: str,
) -> None:
    """Write a set as CSV, Parquet or NetCDF."""
    match = re.fullmatch(r"(?:(\d{1,9})-)?(\d{1,9})", paths or "")
    if paths is not None and not match:
        raise refuse(f"--paths {paths} is neither a number nor a range such as 1001-2000")
    made = thiele.export_scenarios(
        set_id,
        folder,
        layout=layout,
        factors=factors,
        years=years,
        steps_per_year=steps_per_year,
        paths=range(int(match[1] or 1) - 1, int(match[2])) if match else None,
        store=store,
    )
    for note in made.notes:
        say(f"Note: {note}", error=True)
    if as_json:
        print_json({"folder": str(made.folder), "files": made.files, "notes": made.notes})
    else:
        say(f"Wrote {len(made.files)} files to {made.folder}.")
