"""Assets and own funds today, which `[assets]` asks for with `holdings` or `value`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

from esg.sampling import Estimate
from pipeline.study import Study
from storage.settings import Settings
from valuation.holdings.balance_sheet import value_assets
from valuation.outcome import TOTAL, figure_of

if TYPE_CHECKING:
    from pipeline.inputs.run import Run
    from pipeline.session import Session


@dataclass(frozen=True)
class AssetsToday(Study):
    tables: ClassVar[Mapping[str, type[Settings]]] = {}
    stage = "reserves"

    value: float | None

    @classmethod
    def read(cls, settings: Mapping[str, Any], run: Run) -> Self | None:
        return cls(run.assets.value) if run.assets and (run.holdings or run.assets.value is not None) else None

    def run(self, session: Session) -> None:
        run, outcome = session.run, session.outcome
        calculation = partial(value_assets, run.holdings, self.value, list(run.books.values()))
        outcome.extend(
            session.compute("assets", [*run.book_keys.values(), run.key("assets")], self.measures, calculation)
        )
        assets, reserve = outcome.find(TOTAL, "assets"), outcome.find(TOTAL, "reserve")
        if assets and reserve:
            own_funds = Estimate(assets.value - reserve.value, reserve.standard_error)
            outcome.figures.append(figure_of(TOTAL, "own_funds", own_funds))
