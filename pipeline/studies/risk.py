"""Tail risk, which `[assets]` asks for and `[risk]` refines."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

from esg.definition import Measure
from pipeline.study import Study
from storage.faults import refuse
from storage.settings import Settings
from valuation.risk import RiskSettings, RiskStudy

if TYPE_CHECKING:
    from pipeline.inputs.run import Run
    from pipeline.session import Session


@dataclass(frozen=True)
class TailRisk(Study):
    tables: ClassVar[Mapping[str, type[Settings]]] = {"risk": RiskSettings}
    stage = "risk"

    study: RiskStudy

    @classmethod
    def read(cls, settings: Mapping[str, Any], run: Run) -> Self | None:
        if "risk" in settings and "assets" not in run.settings:
            raise refuse("tail risk is for an asset mix", "Add [assets] with a mix.", key="risk")
        if run.assets is None or not run.assets.mix or not run.settings.get("books"):
            return None
        study = RiskStudy(list(run.books.values()), run.market, run.assets, settings.get("risk", RiskSettings()))
        study.check(run.scenarios.definitions["real_world"])
        return cls(study)

    @property
    def measures(self) -> tuple[Measure, ...]:
        return ("real_world",)

    def run(self, session: Session) -> None:
        inputs = [*session.run.book_keys.values(), session.run.key("assets", "risk")]
        session.outcome.extend(session.compute("tail risk", inputs, self.measures, self.study.run))
