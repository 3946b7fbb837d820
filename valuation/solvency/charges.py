"""From the losses under each stress to the charges of the modules."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from valuation.solvency.formulas import Amount, aggregated, amount, basic_charge, positive, total
from valuation.solvency.losses import Loss
from valuation.solvency.rules import LIFE, MARKET, Rules
from valuation.solvency.settings import SolvencySettings
from valuation.solvency.stresses import Scenario

Basis: TypeAlias = Literal["net", "gross"]
BASES: tuple[Basis, ...] = ("net", "gross")


@dataclass(frozen=True)
class Charges:
    """Net or gross of discretionary benefits, and always after reinsurance."""

    scenarios: Sequence[Scenario]
    losses: Mapping[str, Mapping[str, Loss]]
    settings: SolvencySettings
    rules: Rules

    def by_book(self, scenario: str, basis: Basis) -> dict[str, Amount]:
        return {name: amount(getattr(loss, basis)) for name, loss in self.losses[scenario].items()}

    def loss(self, scenario: str, basis: Basis) -> Amount:
        return total(self.by_book(scenario, basis).values())

    def _worst(self, names: Sequence[str]) -> str:
        """It is chosen on the net charges. If they are all 0, the gross ones decide."""
        return max(names, key=lambda name: [max(self.loss(name, basis)[0], 0.0) for basis in BASES])

    def biting(self, module: str) -> str:
        return self._worst([scenario.name for scenario in self.scenarios if scenario.module == module])

    def of(self, basis: Basis) -> dict[str, Amount]:
        """By module and sub-module. `basic` is their aggregate."""
        rules, settings = self.rules, self.settings

        def charge(scenario: str) -> Amount:
            return positive(self.loss(scenario, basis))

        charges = {module: charge(self.biting(module)) for module in ("interest", "property", "spread", *LIFE)}
        between = rules["equity_correlation"]
        types = [charge("equity type 1"), charge("equity type 2")]
        charges["equity"] = aggregated(types, np.array([[1, between], [between, 1]]))
        moves = [scenario.name for scenario in self.scenarios if scenario.module == "currency"]
        charges["currency"] = total(charge(self._worst(moves[up : up + 2])) for up in range(0, len(moves), 2))
        charges["concentration"] = amount(settings.concentration or 0.0)
        charges["default"] = amount(settings.counterparty_default or 0.0)
        direction = self.biting("interest").removeprefix("interest ")
        charges["market"] = aggregated(
            [charges[name] for name in MARKET], rules.array(f"market_correlation_{direction}")
        )
        charges["life"] = aggregated([charges[name] for name in LIFE], rules.array("life_correlation"))
        charges["basic"] = basic_charge(charges["market"], charges["default"], charges["life"], rules)
        return {name: charges[name] for name in (*MARKET, "market", *LIFE, "life", "default", "basic")}
