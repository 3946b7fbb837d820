"""Solvency II provisions and capital, which `[solvency]` asks for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pipeline.inputs.curves import CurveSettings
from pipeline.study import Study
from storage.faults import Fault, Faults
from storage.settings import Settings, digest
from valuation.outcome import TOTAL, Outcome, exhibit
from valuation.solvency.capital import Capital
from valuation.solvency.rules import Rules, RuleSet, rule_set_on
from valuation.solvency.settings import SolvencySettings

if TYPE_CHECKING:
    from pipeline.inputs.run import Run
    from pipeline.session import Session


class SolvencyTable(SolvencySettings):
    """Solvency II provisions and capital. An amount that is not given counts as 0, and the notes name it."""

    other_curve: CurveSettings | None = None
    """The curve under the other rule set, with the keys of `[curve]`. By default it is derived from that."""


@dataclass(frozen=True)
class Solvency(Study):
    tables: ClassVar[Mapping[str, type[Settings]]] = {"solvency": SolvencyTable}
    stage = "capital"

    capital: Capital

    @classmethod
    def read(cls, settings: Mapping[str, Any], run: Run) -> Self | None:
        table: SolvencyTable | None = settings.get("solvency")
        if table is None:
            return None
        faults, definition = Faults(), run.scenarios.definitions["risk_neutral"]
        if not run.settings.get("books"):
            faults.add(Fault("capital is for a company with books", "Add one under [books].", key="solvency"))
        if run.assets and run.assets.mix and run.assets.value is None:
            faults.add(Fault("the standard formula needs the value of the mix", "Give it.", key="assets.value"))
        name = table.rules or rule_set_on(run.valuation_date)
        other: RuleSet = "2016" if name == "2027" else "2027"
        rules, other_rules, other_curve = Rules.of(name), Rules.of(other), None
        with faults.collecting("solvency.parameters"):
            rules = Rules.of(name, table.parameters)
        with faults.collecting("solvency.other_parameters"):
            other_rules = Rules.of(other, table.other_parameters)
        if table.other_curve:
            with faults.collecting("solvency.other_curve"):
                other_curve = table.other_curve.risk_free("solvency.other_curve", run.files, run.valuation_date)
                other_curve.curve.require(min(definition.economy.curve.reach, 150), "the run's own has prices")
        capital = Capital(
            table, rules, other_rules, run.books, run.assets, run.holdings, run.market, run.risk_free, other_curve
        )
        with faults.collecting("solvency"):
            capital.check(definition, list(run.settings.get("books", ())))
        faults.raise_any()
        return cls(capital)

    def run(self, session: Session) -> None:
        run, capital = session.run, self.capital
        files = [record.sha256 for record in run.files.under("solvency")]
        settings = {key: value for key, value in run.settings["solvency"].items() if key != "sensitivities"}
        inputs = [*run.book_keys.values(), run.key("assets", "curve"), digest(repr(settings), files)]
        session.outcome.extend(session.compute("capital", inputs, self.measures, capital.standard_formula))
        if capital.settings.sensitivities:
            inputs.append(run.key("solvency"))
            session.outcome.extend(session.compute("sensitivities", inputs, self.measures, capital.sensitivities))
        session.outcome.extend(_beside_simulation(session.outcome))


def _beside_simulation(outcome: Outcome) -> Outcome:
    """Only if the stage `risk` has run."""
    simulated = outcome.find(TOTAL, "own_funds_loss", horizon=1, level=0.995)
    if simulated is None:
        return Outcome()
    found = {
        "standard formula, SCR": outcome.find(TOTAL, "scr"),
        "standard formula, market risk, net": outcome.find(TOTAL, "scr", module="market"),
        "standard formula, life risk, net": outcome.find(TOTAL, "scr", module="life"),
        "simulated one-year VaR at 99.5%": simulated,
    }
    rows = {name: figure for name, figure in found.items() if figure}
    table = exhibit(
        "The standard formula beside the simulation",
        "capital",
        "table",
        {"measure": list(rows)},
        [figure.value for figure in rows.values()],
        standard_error=[figure.standard_error for figure in rows.values()],
    )
    note = (
        "The simulated one-year VaR covers the risks in the scenario set, before reinsurance. Unlike the SCR it has "
        "no shock to lapses or expenses, no catastrophe, and no default or operational risk."
    )
    return Outcome(arrays={f"{TOTAL}/scr_and_var": table}, notes=[note])
