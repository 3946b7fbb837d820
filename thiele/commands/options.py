"""Arguments and options that commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

RunFile = Annotated[Path, Argument(metavar="RUN", help="The run file.")]
SetId = Annotated[str, Argument(metavar="ID", help="A scenario set's id.")]
StoreUrl = Annotated[str, Option("--store", metavar="URL", envvar="THIELE_STORE", help="A folder or an fsspec URL.")]
Out = Annotated[Path, Option("--out", metavar="DIR", help="Where results.json and the report are saved.")]
Workers = Annotated[int | None, Option("--workers", metavar="N", min=1, help="Local threads; one a core by default.")]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this dask.distributed cluster.")
]
Assignments = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a key of the run file.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
