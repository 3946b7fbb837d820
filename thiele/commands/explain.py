"""The command that shows one policy's working."""

import json
import shutil
from pathlib import Path
from typing import Annotated, Any

import typer

import thiele
from thiele.commands.options import Json, RunFile, command
from thiele.commands.output import print_json, say

app = typer.Typer()


@command(app, "store", "overrides")
def explain(
    run: RunFile,
    policy: Annotated[str, typer.Option(metavar="ID", help="The policy's id.")],
    path: Annotated[
        int | None, typer.Option(metavar="N", help="A stored path, from 0. By default, the forward path.")
    ] = None,
    book: Annotated[str | None, typer.Option(metavar="NAME", help="If several books have this id.")] = None,
    real_world: Annotated[bool, typer.Option("--real-world", help="Take the path from the real-world set.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the table as .csv or .xlsx.")] = None,
    as_json: Json = False,
    **shared: Any,
) -> None:
    """Show every intermediate value of one policy on one path."""
    table = thiele.explain(run, policy, book=book, path=path, real_world=real_world, out=out, progress=True, **shared)
    value = float(table["deflated_cash_flow"].sum())
    if as_json:
        columns = table.astype(object).where(table.notna(), None)
        rows = json.loads(json.dumps(columns.to_dict("records"), default=str))
        print_json({**table.attrs, "value": value, "rows": rows})
        return
    if out is None:
        width = shutil.get_terminal_size((120, 0)).columns
        say(table.set_index("time").to_string(line_width=width, float_format=_number, na_rep="") + "\n")
    say(f"Policy {policy} of {table.attrs['book']} is worth {value:,.2f} on the path: {table.attrs['path']}.")
    if out is not None:
        say(f"Working: {out}")


def _number(value: float) -> str:
    return f"{value:,.2f}" if 1e4 <= abs(value) < 1e15 else f"{value + 0.0:.6g}"
