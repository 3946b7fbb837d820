"""Tail risk, which `[risk]` or `assets.mix` asks for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from esg.definition import Measure
from pipeline.inputs.stored_sets import beyond_the_set
from pipeline.studies.hedging import chosen_instruments
from pipeline.study import Study
from storage.faults import refuse
from storage.settings import Settings
from valuation.risk.settings import RiskSettings
from valuation.risk.study import RiskStudy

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
            raise refuse("tail risk depends on the assets", "Add [assets] with a mix or holdings.", key="risk")
        assets, sets = run.assets, run.scenarios.definitions
        if assets is None or not (assets.mix or "risk" in settings) or not run.settings.get("books"):
            return None
        risk = settings.get("risk", RiskSettings())
        study = RiskStudy(list(run.books.values()), run.market, assets, run.holdings, risk, run.regression)
        study.check(sets["risk_neutral"], sets["real_world"])
        for key, mix in study.mixes().items():
            faults = beyond_the_set(sets["real_world"], {}, assets.model_copy(update={"mix": mix}))
            run.files.faults.add(*(replace(f, key=(f.key or "").replace("assets.mix", key)) for f in faults))
        return cls(study)

    @property
    def measures(self) -> tuple[Measure, ...]:
        return ("risk_neutral", "real_world")

    def run(self, session: Session) -> None:
        inputs = [
            *session.run.book_keys.values(),
            session.run.key("assets", "risk", "regression", "hedging", "life_tables"),
        ]
        study = replace(self.study, instruments=chosen_instruments(session.run))
        session.outcome.extend(session.compute("tail risk", inputs, self.measures, study.run))
