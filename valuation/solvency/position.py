"""The balance sheet and the capital requirements under one rule set."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from esg.curves.risk_free import RiskFree
from valuation.solvency import formulas
from valuation.solvency.charges import Charges
from valuation.solvency.formulas import Amount, amount, total
from valuation.solvency.losses import Company
from valuation.solvency.risk_margin import RiskMargin
from valuation.solvency.rules import Rules
from valuation.solvency.settings import SolvencySettings
from valuation.stress import Detail, Line, Values


@dataclass(frozen=True)
class Provisions:
    """Best estimates on one curve, by book."""

    company: Company
    values: Mapping[str, Values]
    settings: SolvencySettings

    def adjustment(self, item: str, book: str | None = None) -> float:
        return sum(entry.amount for entry in self.settings.adjustments if (entry.item, entry.book) == (item, book))

    @cached_property
    def best_estimates(self) -> dict[str, Amount]:
        """Gross of reinsurance, with the manual adjustments."""
        values = self.values.items()
        return {name: amount(of.best_estimate) + self.adjustment("best_estimate", name) for name, of in values}

    @cached_property
    def recoverables(self) -> dict[str, Amount]:
        books = self.company.books.items()
        return {name: amount(float(np.sum(held.cession.recoverables(self.values[name])))) for name, held in books}

    @cached_property
    def discretionary(self) -> dict[str, Amount]:
        return {name: amount(values.discretionary) for name, values in self.values.items()}

    @property
    def net(self) -> dict[str, Amount]:
        return {name: value - self.recoverables[name] for name, value in self.best_estimates.items()}

    def detail(self, name: str) -> Detail:
        detail = self.values[name].detail
        assert detail is not None
        return detail

    def names(self, *lines: Line) -> list[str]:
        return [name for name, held in self.company.books.items() if held.book.traits.line in lines]

    def of(self, by_book: Mapping[str, Amount], *lines: Line) -> Amount:
        return total(by_book[name] for name in self.names(*lines))

    @property
    def investments(self) -> float:
        """The market value of the general account and of the books' own assets."""
        account = self.company.account
        return sum(values.assets for values in self.values.values()) + (account.value if account else 0.0)

    def operational_base(self, rules: Rules) -> Amount:
        """The charge for operational risk before its cap."""
        given, others = self.settings.operational, self.of(self.best_estimates, "with-profit", "other")
        return formulas.operational_base(given.earned_premiums or 0.0, given.previous_earned_premiums, others, rules)

    @property
    def capital_at_risk(self) -> float:
        """After reinsurance."""
        at_risk = 0.0
        for name, held in self.company.books.items():
            if (sums := self.detail(name).sums_at_risk) is not None:
                kept = self.values[name].policies - held.cession.recoverables(self.values[name])
                at_risk += float(np.maximum(sums * (1 - held.cession.share) - kept, 0.0).sum())
        return at_risk


@dataclass(frozen=True)
class Position:
    provisions: Provisions
    charges: Charges
    risk_margin: RiskMargin
    risk_free: RiskFree
    classes: Mapping[str, str]
    """Of the set's traded indices."""

    @property
    def rules(self) -> Rules:
        return self.charges.rules

    @property
    def settings(self) -> SolvencySettings:
        return self.charges.settings

    @cached_property
    def net(self) -> dict[str, Amount]:
        return self.charges.of("net")

    @cached_property
    def gross(self) -> dict[str, Amount]:
        return self.charges.of("gross")

    @property
    def operational(self) -> Amount:
        expenses = self.settings.operational.unit_linked_expenses or 0.0
        base = self.provisions.operational_base(self.rules)
        return formulas.operational_charge(self.gross["basic"], base, expenses, self.rules)

    @property
    def absorbed_by_benefits(self) -> Amount:
        discretionary = total(self.provisions.discretionary.values())
        return formulas.absorbed_by_benefits(self.gross["basic"], self.net["basic"], discretionary)

    @property
    def _before_tax(self) -> Amount:
        return self.gross["basic"] + self.operational - self.absorbed_by_benefits

    @property
    def absorbed_by_tax(self) -> Amount:
        return np.minimum(self.settings.deferred_tax_relief or 0.0, self._before_tax)

    @cached_property
    def scr(self) -> Amount:
        return self._before_tax - self.absorbed_by_tax + self.settings.capital_add_on

    @property
    def mcr_provisions(self) -> list[Amount]:
        provisions = self.provisions
        net, discretionary = provisions.net, provisions.of(provisions.discretionary, "with-profit")
        parts = (provisions.of(net, "with-profit") - discretionary, discretionary)
        return [*map(formulas.positive, (*parts, provisions.of(net, "unit-linked"), provisions.of(net, "other")))]

    @cached_property
    def linear_mcr(self) -> Amount:
        return formulas.linear_minimum(self.mcr_provisions, self.provisions.capital_at_risk, self.rules)

    @property
    def combined_mcr(self) -> Amount:
        return np.clip(self.linear_mcr, self.rules["mcr_floor"] * self.scr, self.rules["mcr_cap"] * self.scr)

    @property
    def mcr(self) -> Amount:
        return np.maximum(self.combined_mcr, self.rules["mcr_absolute_floor"])

    @property
    def technical_provisions(self) -> Amount:
        return total(self.provisions.best_estimates.values()) + self.risk_margin.total

    @property
    def assets(self) -> Amount:
        sheet, provisions = self.settings.balance_sheet, self.provisions
        others = (sheet.other_assets or 0.0) + (sheet.deferred_tax_assets or 0.0) + provisions.adjustment("assets")
        return provisions.investments + total(provisions.recoverables.values()) + others

    @property
    def liabilities(self) -> Amount:
        sheet = self.settings.balance_sheet
        others = (sheet.deferred_tax_liabilities, sheet.subordinated_liabilities, sheet.other_liabilities)
        return self.technical_provisions + sum(filter(None, others)) + self.provisions.adjustment("liabilities")

    @property
    def basic_own_funds(self) -> Amount:
        subordinated = self.settings.balance_sheet.subordinated_liabilities or 0.0
        return self.assets - self.liabilities + subordinated - self.settings.own_funds.foreseeable_dividends

    @property
    def eligible_own_funds(self) -> tuple[Amount, Amount]:
        """For the SCR, and for the MCR."""
        tiers, taxes = self.settings.own_funds, self.settings.balance_sheet.deferred_tax_assets or 0.0
        tiers = tiers.model_copy(update={"tier_3": tiers.tier_3 + taxes})
        return formulas.eligible(self.basic_own_funds, tiers, self.scr, self.mcr, self.rules)
