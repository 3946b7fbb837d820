"""Regression hedges and their back-test, which `[hedging]` asks for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

from esg.life_tables import LifeTable
from pipeline.inputs.life_tables import LifeTableSettings
from pipeline.study import Study
from storage.faults import Faults, InputError, refuse, suggestion
from storage.settings import Settings
from valuation.hedging.instruments import Asset
from valuation.hedging.settings import HedgingSettings
from valuation.hedging.study import HedgingStudy

if TYPE_CHECKING:
    from pipeline.inputs.run import Run
    from pipeline.session import Session


@dataclass(frozen=True)
class Hedging(Study):
    tables: ClassVar[Mapping[str, type[Settings]]] = {"hedging": HedgingSettings}
    stage = "hedges"

    study: HedgingStudy

    @classmethod
    def read(cls, settings: Mapping[str, Any], run: Run) -> Self | None:
        if "hedging" not in settings:
            return None
        if not run.settings.get("books"):
            raise refuse("there is no book to hedge", "Add one under [books].", key="hedging")
        hedging: HedgingSettings = settings["hedging"]
        definition, faults = run.scenarios.definitions["risk_neutral"], Faults()
        assets: tuple[Asset, ...] = ()
        with faults.collecting("hedging"):
            assets = hedging.assets(run.market, definition, partial(_life_table, run))
        books = list(run.books.values())
        study = HedgingStudy(books, run.market, assets, hedging, run.regression, run.assets, run.holdings)
        with faults.collecting("hedging"):
            study.check(definition)
        faults.raise_any()
        return cls(study)

    def run(self, session: Session) -> None:
        inputs = [*session.run.book_keys.values(), session.run.key("hedging", "regression", "assets", "life_tables")]
        session.outcome.extend(session.compute("regression hedges", inputs, self.measures, self.study.run))


def chosen_instruments(run: Run) -> tuple[Asset, ...]:
    """Those of `[hedging]`, if the run has it. Call it once all studies have been read."""
    return next((tuple(study.study.assets) for study in run.studies if isinstance(study, Hedging)), ())


def _life_table(run: Run, name: str) -> LifeTable:
    tables = run.settings.get("life_tables")
    known = tables if isinstance(tables, dict) else {}
    if name not in known:
        raise refuse("this is not under [life_tables]", suggestion(name, known), key="life_table")
    try:
        return LifeTableSettings.parse(known[name]).build(f"life_tables.{name}", run.files)
    except InputError:
        raise refuse("this life table has faults", "Cure those first.", key="life_table") from None
