"""Fitted reserves on the risk-neutral paths, which `regression.along_paths` asks for."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pipeline.study import Study
from storage.settings import Settings
from valuation.regression.along_paths import fitted_reserves
from valuation.regression.samples import Samples

if TYPE_CHECKING:
    from pipeline.inputs.run import Run
    from pipeline.session import Session


class FittedReserves(Study):
    tables: ClassVar[Mapping[str, type[Settings]]] = {}
    stage = "reserves"

    @classmethod
    def read(cls, settings: Mapping[str, Any], run: Run) -> Self | None:
        if not (run.regression.along_paths and any(map(run.regression.applies_to, run.books.values()))):
            return None
        with run.files.faults.collecting("regression.along_paths"):
            Samples(run.scenarios.definitions["risk_neutral"], run.regression).check()
        return cls()

    def run(self, session: Session) -> None:
        run = session.run
        for name, book in run.books.items():
            if run.regression.applies_to(book):
                inputs, fit = (
                    [run.book_keys[name], run.key("regression")],
                    partial(fitted_reserves, book, run.regression),
                )
                session.outcome.extend(session.compute(f"fitted reserves of {name}", inputs, self.measures, fit))
