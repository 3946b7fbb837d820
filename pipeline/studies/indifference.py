"""Indifference prices and the mean-variance hedge, which `[indifference]` asks for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

from esg.definition import Measure
from pipeline.study import Study
from storage.faults import Fault, refuse
from storage.settings import Settings
from valuation.indifference import IndifferenceSettings, IndifferenceStudy

if TYPE_CHECKING:
    from pipeline.inputs.run import Run
    from pipeline.session import Session


@dataclass(frozen=True)
class Indifference(Study):
    tables: ClassVar[Mapping[str, type[Settings]]] = {"indifference": IndifferenceSettings}
    stage = "hedges"

    study: IndifferenceStudy

    @classmethod
    def read(cls, settings: Mapping[str, Any], run: Run) -> Self | None:
        if "indifference" not in settings:
            return None
        if not run.settings.get("books"):
            raise refuse("indifference prices are for books", "Add one.", key="indifference")
        if not run.books:
            return None
        for name in run.books:
            if run.settings["books"][name].get("unsystematic_price_of_risk"):
                problem = "an indifference price's loading is the charge for mortality risk, and this is a second one"
                run.files.faults.add(
                    Fault(problem, "Remove one of the two.", key=f"books.{name}.unsystematic_price_of_risk")
                )
        study = IndifferenceStudy(list(run.books.values()), run.market, settings["indifference"])
        study.check(run.scenarios.definitions["real_world"])
        return cls(study)

    @property
    def measures(self) -> tuple[Measure, ...]:
        return ("real_world",)

    def run(self, session: Session) -> None:
        inputs = [*session.run.book_keys.values(), session.run.key("indifference")]
        session.outcome.extend(session.compute("indifference prices", inputs, self.measures, self.study.run))
