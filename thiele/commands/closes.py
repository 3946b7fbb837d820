"""`thiele closes ...`"""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import thiele
from thiele.commands.options import COMPUTING, Json, command
from thiele.commands.output import gate_line, print_json, print_table, say

if TYPE_CHECKING:
    from pipeline.closing.comparison import Comparison

app = typer.Typer(name="closes", help="Published closes.", no_args_is_help=True, rich_markup_mode=None)

Reference = Annotated[str, Argument(metavar="CLOSE", help="As in company/2025-12-31, or with @1 for a version.")]


@command(app, "store", name="list")
def list_(
    name: Annotated[str | None, Option(help="Only the closes of this name.")] = None,
    as_json: Json = False,
    *,
    store: str,
) -> None:
    """List every version of every close."""
    found = thiele.list_closes(name=name, store=store)
    if as_json:
        print_json({"closes": [close.to_dict() for close in found]})
    elif found:
        rows = [
            (c.reference, f"{c.published:%Y-%m-%d %H:%M}", c.published_by, ", ".join(c.gate_overrides), c.correction)
            for c in found
        ]
        print_table(("close", "published (UTC)", "by", "gates overridden", "correction"), rows)
    else:
        say(f"No close is published in {store}.")


@command(app, "store")
def show(
    close: Reference,
    out: Annotated[Path | None, Option(metavar="DIR", help="Copy its report, results and inputs here.")] = None,
    as_json: Json = False,
    *,
    store: str,
) -> None:
    """Show a close: who published it, its gates, inputs, sets, software and figures."""
    found = thiele.open_close(close, store=store)
    if out:
        found.save(out)
    record = found._record
    software = found.software if record.has_inputs else {}
    if as_json:
        settings = json.loads(json.dumps(found.settings, default=str)) if record.has_inputs else None
        print_json(
            record.results | found.to_dict() | {"close": found.reference, "settings": settings, "software": software}
        )
        return
    for key, value in found.to_dict().items():
        if value and key not in ("name", "valuation_date", "version", "gate_overrides"):
            say(f"{key.replace('_', ' ')}: {value}")
    say(f"software: {', '.join(f'{name} {version[:12]}' for name, version in software.items())}")
    say(f"sets: {', '.join(record.entry.sets)}")
    for gate in found.gates:
        say(gate_line(gate, found.gate_overrides))
    if record.has_inputs:
        print_table(("key", "file", "SHA-256"), [(file.key, file.file, file.sha256[:16]) for file in found.inputs])
    shown = [f for f in found.figures if f.book == "total" and set(f.labels) <= {"step"}]
    rows = [(f.figure, f.labels.get("step", ""), _number(f.value)) for f in shown]
    print_table(("figure of the company", "", "value"), rows, right=(2,))


@command(app, "store")
def diff(
    first: Reference,
    second: Reference,
    everything: Annotated[bool, Option("--all", help="Also print the figures that have labels.")] = False,
    as_json: Json = False,
    *,
    store: str,
) -> None:
    """Show what differs between two closes or versions."""
    _print(thiele.diff_closes(first, second, store=store), everything, as_json)


@command(app, "store", *COMPUTING)
def reproduce(
    close: Reference,
    products: Annotated[Path, Option(metavar="DIR", help="The folder with your own product files.")] = Path(),
    scratch: Annotated[str | None, Option(metavar="URL", help="An empty store that a cluster can see.")] = None,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Compute a close again from its record, and exit with 1 if a figure differs."""
    comparison = thiele.reproduce_close(close, products=products, scratch=scratch, progress=True, **shared)
    _print(comparison, True, as_json)
    if not comparison.same_figures:
        raise typer.Exit(1)


def _print(comparison: "Comparison", everything: bool, as_json: bool) -> None:
    if as_json:
        print_json(asdict(comparison) | {"same_figures": comparison.same_figures})
        return
    for title in ("settings", "inputs", "scenarios", "software"):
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
