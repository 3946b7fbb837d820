"""What `[close]` and `[gates]` ask of a close. Only `thiele close` has this stage."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pipeline.closing.settings import CloseSettings, GateSettings
from pipeline.study import Study
from storage.faults import Fault, Faults, suggestion
from storage.history import checked_name
from storage.settings import Settings

if TYPE_CHECKING:
    from pipeline.inputs.run import Run
    from pipeline.session import Session

DATA_KEYS = ("policies", "contracts", "file")
"""The keys under which the kinds of book name their data file."""


def data_files(run: Run) -> dict[str, str]:
    """The run-file key of the data file of each book, and of `holdings`."""
    books = run.settings.get("books")
    keys = [(name, f"books.{name}.{key}") for name in (books if isinstance(books, dict) else ()) for key in DATA_KEYS]
    return {name: key for name, key in [("holdings", "assets.holdings"), *keys] if key in run.files.tables}


@dataclass(frozen=True)
class ClosePlan(Study):
    tables: ClassVar[Mapping[str, type[Settings]]] = {"close": CloseSettings, "gates": GateSettings}
    stage = "close"

    close: CloseSettings
    gates: GateSettings

    @classmethod
    def of(cls, run: Run) -> Self:
        return next(study for study in run.studies if isinstance(study, cls))

    @classmethod
    def read(cls, settings: Mapping[str, Any], run: Run) -> Self:
        plan, faults = cls(settings.get("close", CloseSettings()), settings.get("gates", GateSettings())), Faults()
        with faults.collecting("close.name"):
            checked_name(plan.close.name)
        if isinstance(plan.close.previous, datetime.date) and plan.close.previous >= run.valuation_date:
            faults.add(Fault("this is not before the valuation date", "Name an earlier close.", key="close.previous"))
        files = data_files(run)
        for name, totals in plan.gates.control_totals.items():
            key = f"gates.control_totals.{name}"
            if name in files:
                known = ["rows", *run.files.tables[files[name]].sums]
                for column in sorted(totals.keys() - known):
                    faults.add(Fault("the file has no such numbers", suggestion(column, known), key=f"{key}.{column}"))
            elif not run.files.faults:
                faults.add(Fault("this is not a book or the holdings", suggestion(name, files), key=key))
        faults.raise_any()
        return plan

    def run(self, session: Session) -> None:
        """The analysis of change."""
        from pipeline.closing.change import analyse_change  # which reads runs, and so imports this module

        analyse_change(session)
