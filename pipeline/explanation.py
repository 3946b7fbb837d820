"""One policy's working on one path, as a table or a spreadsheet."""

from __future__ import annotations

import io
from pathlib import Path

import pandas as pd

from esg.definition import Measure
from esg.paths import Paths
from pipeline.inputs.run import Run
from pipeline.session import Session
from pipeline.stages.definitions import definition_of
from storage.faults import ThieleError, refuse, suggestion
from storage.portable import draft_folder
from storage.spreadsheets import csv_bytes

_FORMATS = (".csv", ".xlsx")


def stored_path(session: Session, measure: Measure, number: int) -> Paths:
    """One path of the run's set, which is generated unless a store has it."""
    count = session.run.scenarios.definitions[measure].paths
    if not 0 <= number < count:
        raise refuse(f"the set has no path {number}", f"Its paths are numbered from 0 to {count - 1}.", key="path")
    stored = session.scenario_set(measure)
    block, place = divmod(number, stored.cube.layout.paths_per_block)
    return Paths(
        definition_of(stored), range(number, number + 1), lambda factor: stored.read(block, factor)[:, [place]]
    )


def explain_policy(run: Run, policy_id: str, book: str | None, path: Paths) -> pd.DataFrame:
    """The table's `attrs` name the book and the policy."""
    if book is not None and book not in run.books:
        raise refuse(f"the run has no book {book!r}", suggestion(book, run.books), key="book")
    names = list(run.books) if book is None else [book]
    found = {name: table for name in names if (table := run.books[name].explain(policy_id, path)) is not None}
    if not found:
        cure = f"Look in the column policy_id of: {', '.join(names)}." if names else "The run has no books."
        raise refuse(f"no policy has the id {policy_id!r}", cure, key="policy")
    if len(found) > 1:
        raise refuse(f"several books have a policy {policy_id!r}", f"Name one of: {', '.join(found)}.", key="book")
    ((name, table),) = found.items()
    table.attrs = {"book": name, "policy_id": policy_id}
    return table


def check_file(file: Path) -> None:
    if file.suffix.lower() not in _FORMATS:
        raise refuse(f"{file.name} is not a spreadsheet's name", f"End it with {' or '.join(_FORMATS)}.", key="out")


def save_explanation(table: pd.DataFrame, file: Path) -> None:
    data = csv_bytes(table) if file.suffix.lower() == ".csv" else _workbook(table)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with draft_folder(file.parent) as folder:
            draft = folder / file.name
            draft.write_bytes(data)
            draft.replace(file)
    except OSError as error:
        raise ThieleError(f"Cannot save {file}: {error.strerror or error}. Is it open in another program?") from error


def _workbook(table: pd.DataFrame) -> bytes:
    buffer, options = io.BytesIO(), {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    about = pd.Series({**table.attrs, "value": float(table["deflated_cash_flow"].sum())})
    with pd.ExcelWriter(buffer, engine="xlsxwriter", engine_kwargs={"options": options}) as writer:
        table.to_excel(writer, sheet_name="working", index=False, freeze_panes=(1, 1))
        about.to_excel(writer, sheet_name="policy", header=False)
        for sheet in writer.sheets.values():
            sheet.autofit()
    return buffer.getvalue()
