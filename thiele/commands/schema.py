"""The command that gives the run file's schema."""

from pathlib import Path
from typing import Annotated

import typer

from storage.faults import ThieleError
from thiele.commands.options import command

app = typer.Typer()


@command(app)
def schema(
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save it, as run.schema.json for example.")] = None,
) -> None:
    """Print the run file's JSON schema, for editors."""
    from thiele.editing import schema_text

    if out is None:
        typer.echo(schema_text(), nl=False)
        return
    try:
        out.write_text(schema_text(), encoding="utf-8")
    except OSError as error:
        raise ThieleError(f"Cannot write {out}: {error.strerror or error}.") from error
