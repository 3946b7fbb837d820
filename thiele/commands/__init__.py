"""The command line. Each module's `app` is added. None imports the working packages until a command runs."""

import importlib
import pkgutil

import typer

app = typer.Typer(
    help="Economic scenarios, market reserves, hedges and tail risk for life insurers and pension funds.\n\n"
    "Exit status: 0 done; 1 failed, or a gate or verification did not pass; 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _module in sorted(pkgutil.iter_modules(__path__), key=lambda module: module.name != "runs"):  # the order of --help
    if _commands := getattr(importlib.import_module(f"{__name__}.{_module.name}"), "app", None):
        app.add_typer(_commands)


def _show_version(wanted: bool) -> None:
    if wanted:
        from storage.version import VERSION

        typer.echo(f"thiele {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_show_version, is_eager=True, help="Show the version."),
) -> None:
    pass
