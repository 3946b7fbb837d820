"""The command that shows one policy's working."""

import json
import shutil
from pathlib import Path
from typing import Annotated

import typer

from thiele.commands.options import Assignments, Json, RunFile, StoreUrl
from thiele.commands.output import print_json, reporting_errors, say
from thiele.commands.runs import overrides
from thiele.defaults import STORE
from thiele.packages import require_ours

app = typer.Typer()


@app.command()
def explain(
    run: RunFile,
    policy: Annotated[str, typer.Option(metavar="ID", help="The policy's id.")],
    path: Annotated[
        int | None, typer.Option(metavar="N", help="A stored path, from 0. By default, the forward path.")
    ] = None,
    book: Annotated[str | None, typer.Option(metavar="NAME", help="If several books have this id.")] = None,
    real_world: Annotated[bool, typer.Option("--real-world", help="Take the path from the real-world set.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the table as .csv or .xlsx.")] = None,
    store: StoreUrl = STORE,
    assignments: Assignments = None,
    as_json: Json = False,
) -> None:
    """Show every intermediate value of one policy on one path."""
    with reporting_errors(as_json):
        require_ours()
        from thiele import explanation

        table = explanation.explain(
            run,
            policy,
            book=book,
            path=path,
            real_world=real_world,
            store=store,
            out=out,
            overrides=overrides(assignments),
            progress=True,
        )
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
