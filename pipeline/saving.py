"""Saves results in a folder: results.json, report.html, arrays, tables and the solvency workbook."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import xarray as xr

from pipeline.results import Results
from pipeline.workbook import export_places, exports
from storage.datasets import to_objects
from storage.faults import ThieleError, refuse
from storage.portable import draft_folder
from storage.spreadsheets import csv_bytes


def check_folder(folder: Path) -> None:
    """Refuse, before any computing, a folder that could not be made."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise refuse(f"{existing} is a file, so results cannot be saved in {folder}", "Choose another --out.")


def rendered(results: Results) -> dict[str, bytes]:
    """Every file of a results folder, by its place in it."""
    from pipeline.report import render_report  # slow to import, and a check renders nothing

    listing = results.to_dict()
    files: dict[str, bytes] = {}
    for array, place in listing["arrays"].items():
        files |= {f"{place}/{part}": data for part, data in to_objects(results.arrays[array]).items()}
    files |= {place: _csv(results.arrays[array]) for array, place in listing["tables"].items()}
    report = render_report(results).encode()
    return files | exports(results) | {"report.html": report, "results.json": _json(results)}


def save_results(results: Results, folder: Path, files: Mapping[str, bytes] | None = None) -> Results:
    """Replace the results of an earlier run in `folder`, and leave any other file alone.

    Everything is written aside first, and results.json is moved in last. `files` saves rendering them again.
    """
    files = rendered(results) if files is None else {**files, "results.json": _json(results)}
    arrays = [f"{place}/" for place in results.to_dict()["arrays"].values()]
    places = [*arrays, *(place for place in files if not place.startswith(tuple(arrays)))]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with draft_folder(folder) as draft:
            for place, data in files.items():
                _write(draft / place, data)
            _set_aside([folder / place for place in ("results.json", *_earlier_places(folder), *places)], draft)
            for place in places:
                (folder / place).parent.mkdir(parents=True, exist_ok=True)
                (draft / place).replace(folder / place)
    except OSError as error:
        cure = f" Is {error.filename} open in another program?" if isinstance(error, PermissionError) else ""
        raise ThieleError(f"Cannot save the results in {folder}: {error.strerror or error}.{cure}") from error
    return replace(results, folder=folder)


def _json(results: Results) -> bytes:
    return json.dumps(results.to_dict(), indent=1, allow_nan=False).encode()


def _csv(array: xr.Dataset) -> bytes:
    return csv_bytes(array.to_dataframe(array.attrs["dimensions"]).reset_index())


def _earlier_places(folder: Path) -> list[str]:
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        earlier = json.loads((folder / "results.json").read_bytes())
        places = [place for group in ("arrays", "tables") for place in earlier[group].values()]
        listed = [place for place in places if place.startswith(("arrays/", "tables/")) and ".." not in place]
        return listed + export_places(earlier["arrays"])
    return []


def _write(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)


def _set_aside(paths: list[Path], draft: Path) -> None:
    """Move all of them into `draft`, or none: Windows will not move a file that is open in Excel."""
    with ExitStack() as undoing:
        for number, path in enumerate(paths):
            with suppress(FileNotFoundError):
                undoing.callback(path.rename(draft / f"earlier-{number}").rename, path)
        undoing.pop_all()
