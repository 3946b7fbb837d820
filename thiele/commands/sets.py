"""`thiele scenarios ...`"""

from dataclasses import asdict

import typer

import thiele
from thiele.commands.options import Json, Scheduler, SetId, StoreUrl, Workers
from thiele.commands.output import print_json, print_table, reporting_errors, say
from thiele.defaults import STORE

app = typer.Typer(
    name="scenarios", help="Find, inspect and verify stored scenario sets.", no_args_is_help=True, rich_markup_mode=None
)


@app.command("list")
def list_sets(store: StoreUrl = STORE, as_json: Json = False) -> None:
    """List the finished sets."""
    with reporting_errors(as_json):
        sets = thiele.list_scenarios(store=store)
    if as_json:
        print_json({"sets": [asdict(reference) for reference in sets]})
    elif not sets:
        say(f"{store} holds no scenario sets.")
    else:
        rows = (
            (s.id, s.valuation_date, s.measure, s.model, s.paths, f"{s.years:g}", "passed" if s.validated else "FAILED")
            for s in sets
        )
        print_table(("id", "date", "measure", "model", "paths", "years", "validation"), rows, right=(4, 5))


@app.command()
def show(set_id: SetId, store: StoreUrl = STORE, as_json: Json = False) -> None:
    """Show a set's model, inputs and validation."""
    from pipeline.stages.validation import validation_outcome
    from storage.store import Store

    with reporting_errors(as_json):
        stored = Store.at(store).open(set_id)
    manifest, reference = stored.manifest, asdict(thiele.SetReference.of(stored))
    if as_json:
        print_json(reference | {"manifest": manifest.model_dump(mode="json")})
        return
    economy = {name: part for name, part in manifest.definition["economy"].items() if part and name != "curve"}
    described = reference | {
        "factors": ", ".join(reference["factors"]),
        "created": f"{manifest.created:%Y-%m-%d %H:%M} UTC",
    }
    inputs = {record.key: f"{record.file} (SHA-256 {record.sha256})" for record in manifest.inputs}
    gates = {gate.name: gate.detail for gate in validation_outcome(manifest).gates}
    for name, content in (described | economy | inputs | gates).items():
        say(f"{name:<18}{content}")


@app.command()
def verify(
    set_id: SetId, store: StoreUrl = STORE, workers: Workers = None, scheduler: Scheduler = None, as_json: Json = False
) -> None:
    """Reread a set against its checksums."""
    with reporting_errors(as_json):
        damage = thiele.verify_scenarios(set_id, store=store, workers=workers, scheduler=scheduler, progress=True)
    if as_json:
        print_json({"id": set_id, "whole": not damage, "damage": damage})
    else:
        say("\n".join(damage) or f"Set {set_id} is whole.")
    if damage:
        raise typer.Exit(1)
