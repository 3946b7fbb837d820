"""The options that commands share, and the decorator that makes a function a command with some of them."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from thiele.commands.output import reporting_errors
from thiele.defaults import OUT, STORE

RunFile = Annotated[Path, Argument(metavar="RUN", help="The run file.")]
Out = Annotated[Path, Option("--out", metavar="DIR", help="Where results.json and the report are saved.")]
Assignments = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a key of the run file.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
_Store = Annotated[str, Option(metavar="URL", envvar="THIELE_STORE", help="A folder or an fsspec URL.")]
_Workers = Annotated[int | None, Option(metavar="N", min=1, help="Local threads; one a core by default.")]
_Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this dask.distributed cluster.")]

# By the names of the Python functions' arguments.
_SHARED: dict[str, tuple[object, object]] = {
    "store": (_Store, STORE),
    "out": (Out, Path(OUT)),
    "workers": (_Workers, None),
    "scheduler": (_Scheduler, None),
    "overrides": (Assignments, None),
}
COMPUTING = ("workers", "scheduler")
RUNNING = ("store", "out", *COMPUTING, "overrides")

Command = Callable[..., None]


def command(app: Typer, *shared: str, name: str | None = None) -> Callable[[Command], Command]:
    """Register a command that also has the `shared` options, and ends with a message in place of a traceback.

    The function gets those options as keyword arguments, ready to pass on to the Python function.
    """

    def register(function: Command) -> Command:
        @functools.wraps(function)
        def run(**arguments: Any) -> None:
            with reporting_errors(arguments.get("as_json", False)):
                if "overrides" in shared:
                    from pipeline.inputs.run_file import parse_overrides

                    arguments["overrides"] = parse_overrides(arguments["overrides"] or ())
                function(**arguments)

        keyword = inspect.Parameter.KEYWORD_ONLY
        declared = inspect.signature(function).parameters.values()
        own = [each for each in declared if each.kind != each.VAR_KEYWORD and each.name not in shared]
        added = [inspect.Parameter(key, keyword, annotation=_SHARED[key][0], default=_SHARED[key][1]) for key in shared]
        run.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in (*own, *added)}
        return app.command(name)(run)

    return register
