"""The bundled examples. Their policies and assets are synthetic."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from storage.faults import ThieleError, refuse, suggestion
from thiele.defaults import STORE, Place

if TYPE_CHECKING:
    from pipeline.results import Results

_EXAMPLES = Path(__file__).parent


def init(folder: Place, *, example: str = "life-insurer") -> Path:
    """Copy an example into `folder`, with the schema for editors, and return its run file.

    No file of yours is overwritten.
    """
    from thiele.editing import SCHEMA_FILE, schema_text

    return _copy(example, Path(folder), {SCHEMA_FILE: schema_text().encode()})


def _copy(example: str, folder: Path, generated: Mapping[str, bytes]) -> Path:
    """`generated` are further files by name, which replace their earlier versions."""
    names = sorted(run.parent.name for run in _EXAMPLES.glob("*/run.toml"))
    if example not in names:
        raise refuse(f"no example is called {example!r}", suggestion(example, names))
    files = {path.name: path.read_bytes() for path in (_EXAMPLES / example).iterdir() if path.is_file()}
    try:
        for name, data in files.items():
            target = folder / name
            if target.exists() and target.read_bytes() != data:
                raise refuse("this file exists, and is not the example's", "Choose another folder.", file=str(target))
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in {**files, **generated}.items():
            (folder / name).write_bytes(data)
    except OSError as error:
        raise ThieleError(f"Cannot write in {folder}: {error.strerror or error}.") from error
    return folder / "run.toml"


def demo(
    out: Place = "thiele-demo",
    *,
    store: Place | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Results:
    """Close the example company. `out` receives its report, results, inputs and, by default, its store.

    A demo that differs from an earlier one in the same store is published as its next version.
    """
    from thiele.runs import close

    return close(
        _copy("life-insurer", Path(out) / "inputs", {}),
        store=store or Path(out) / STORE,
        out=out,
        overrides=overrides,
        correction="The demo was run again with other settings or software.",
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
