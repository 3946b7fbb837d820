"""The `[scenarios.bond_market]` table."""

from __future__ import annotations

from esg.economy import Economy
from esg.new_bonds import NewBondPrices
from valuation.assets import BondMarket


class BondMarketSettings(BondMarket):
    new_bonds: NewBondPrices | None = None
    """Random prices for new issues. With them, the bond market is part of the scenario set and of its id."""

    def joined_to(self, economy: Economy) -> Economy:
        return economy.with_new_bonds(self.new_bonds, self.longest_term, self.issue_every)
