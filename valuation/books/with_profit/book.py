"""The `with-profit` book."""

from __future__ import annotations

import pickle
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from esg.curves import Curve
from esg.definition import SetDefinition
from esg.numerics import Array
from esg.paths import Paths, forward_path
from storage.faults import Fault, Faults, suggestion
from valuation.assets import beyond_longest_bond
from valuation.book import BOOKS, Book, BookSettings, Projector, Request, Sources
from valuation.books.with_profit.analysis import Analysis
from valuation.books.with_profit.explanation import explain_policy
from valuation.books.with_profit.fund import BondAccount
from valuation.books.with_profit.holdings import BondSchedule, Holdings, read_holdings
from valuation.books.with_profit.market import Market
from valuation.books.with_profit.new_business import SalesPlan, read_sales_plan
from valuation.books.with_profit.policies import Portfolio, in_policy_year, read_portfolio
from valuation.books.with_profit.projection import Model, WithProfitProjector
from valuation.books.with_profit.settings import WithProfitAssumptions
from valuation.books.with_profit.stress import WithProfitRevaluation
from valuation.books.with_profit.values import Valuation
from valuation.census import Census
from valuation.fair_bonus import Company, fair_bonus_outcome
from valuation.outcome import Outcome
from valuation.runner import Runner
from valuation.stress import BookOptions, Revaluation


@BOOKS.register
class WithProfitSettings(WithProfitAssumptions, BookSettings):
    """Endowments whose bonus follows the book return of a segregated fund."""

    kind: Literal["with-profit"] = "with-profit"
    """The kind of book."""

    def build(self, name: str, sources: Sources) -> WithProfitBook:
        holdings = read_holdings(self.fund, sources)
        sales = self.new_business
        if sales and sales.invested_in == "bonds" and self.fund.strategy == "roll-over":
            problem = "a roll-over fund holds no bonds"
            sources.faults.add(Fault(problem, 'Set invested_in = "cash".', key="new_business.invested_in"))
        plan = read_sales_plan(name, sales, self.mortality_multiplier, sources) if sales else None
        return WithProfitBook(name, read_portfolio(name, self, sources), holdings, plan, self)


@dataclass(frozen=True)
class WithProfitBook(Book):
    """Plain data throughout: a stress is a copy with another `portfolio` or other `holdings`."""

    name: str
    portfolio: Portfolio
    holdings: Holdings
    plan: SalesPlan | None
    settings: WithProfitAssumptions

    @property
    def needs_real_world(self) -> bool:
        return self.settings.real_world_returns

    @property
    def hedge_indices(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(position.index for position in self.holdings.positions.values()))

    def check(self, request: Request) -> None:
        faults, definition = Faults(), request.definition
        economy, years = definition.economy, max(self.portfolio.years, self.plan.years if self.plan else 0)
        if definition.measure == "risk_neutral" and definition.grid.years < years:
            problem = f"the set ends after {definition.grid.years:g} years, and the last policy after {years}"
            faults.add(Fault(problem, f"Set scenarios.years to {years} or more."))
        lapse, sales = self.portfolio.behaviour.lapse, self.plan.terms if self.plan else None
        reaches = {
            "the fund's last one-year rate ends": years + 1,
            "the fund's longest bond matures": self.holdings.bonds.months.max(initial=0) / 12,
            "the last market rate for lapses ends": years + lapse.market_tenor if lapse.gap_slope else 0,
            "the last par rate for new business ends": sales.years + sales.technical_tenor if sales else 0,
        }
        reason = max(reaches, key=reaches.__getitem__)
        with faults.collecting():
            economy.curve.require(reaches[reason], reason)
        traded = [factor.name for factor in definition.factors if factor.traded and factor.name in economy.indices]
        for asset, position in self.holdings.positions.items():
            if position.index not in traded:
                problem = f"the set has no total-return index {position.index!r}"
                faults.add(Fault(problem, suggestion(position.index, traded), key=f"fund.{asset}"))
        for rating in sorted(set(self.holdings.bonds.rating) - {"", *economy.credit}):
            problem = f"the set has no spread for the rating {rating!r}"
            cure = f"{suggestion(rating, economy.credit)} Leave the cell empty for a bond without credit risk."
            faults.add(Fault(problem, cure, key="fund.bonds"))
        if economy.new_bonds:
            self._check_purchases(economy.new_bonds.curve.longest, years, faults)
        with faults.collecting():
            request.refuse_random_deaths()
        if not faults:
            with faults.collecting("fair_bonus"):
                self._company(definition)
        faults.raise_any()

    def _check_purchases(self, longest: float, years: int, faults: Faults) -> None:
        """A fund that bought bonds beyond the longest on offer would escape the reinvestment risk."""
        fund, sales = self.settings.fund, self.settings.new_business
        problem = f"the fund would buy bonds beyond the longest on offer, of {longest:g} years"
        if fund.mix and fund.mix.get("bonds") and min(fund.bond_term, years - 1) > longest:
            faults.add(Fault(problem, "Lower it.", key="fund.bond_term"))
        if sales and sales.invested_in == "bonds" and sales.term > longest:
            faults.add(Fault(problem, 'Set invested_in = "cash".', key="new_business.invested_in"))

    def own_assets(self, paths: Paths) -> float:
        """All the fund's holdings, free surplus included."""
        others = sum(position.market_value for position in self.holdings.positions.values()) + self.holdings.cash
        return float(self._bond_values(paths).sum()) + others

    def _bond_values(self, paths: Paths) -> Array:
        bonds = self.holdings.bonds
        return BondAccount(bonds, BondSchedule.of(bonds, 0), Market(paths, 0, slice(1)), 0).price[:, 0]

    def at_market_values(self, definition: SetDefinition, market: Curve, curve: Curve) -> WithProfitBook:
        """Each lot's payments are scaled, and its book value stays."""
        bonds, path = self.holdings.bonds, forward_path(definition)
        scale = self._bond_values(path.rebased(market)) / self._bond_values(path.rebased(curve))
        return replace(self, holdings=replace(self.holdings, bonds=replace(bonds, face=bonds.face * scale)))

    def model(self, definition: SetDefinition) -> Model:
        return Model.of(self.portfolio, self.holdings, self.settings.fund, self.plan, definition)

    def projector(self, request: Request) -> Projector:
        return WithProfitProjector(self.model(request.definition), request.definition, request.state)

    def analyse(self, runner: Runner, per_path: Mapping[str, Array]) -> Outcome:
        settings, definition = self.settings, runner.definition()
        valuation = Valuation(self.model(definition), settings.capital, settings.sensitivities)
        analysis = Analysis(self.name, valuation, runner)
        analysis.values()
        analysis.leakage(settings.leakage)
        analysis.margins()
        analysis.sensitivities()
        analysis.arrays(self.portfolio)
        if settings.real_world_returns:
            analysis.real_world()
        outcome = analysis.outcome
        outcome.notes += [*self.portfolio.notes, *self._funding_notes()]
        outcome.notes += beyond_longest_bond(self.name, self.holdings.bonds.months / 12, definition)
        if company := self._company(definition):
            outcome.extend(fair_bonus_outcome(self.name, company))
        return outcome

    def explain(self, policy_id: str, path: Paths) -> pd.DataFrame | None:
        rows = np.flatnonzero(self.portfolio.ids == policy_id)
        return explain_policy(self.model(path.definition), self.portfolio.take(rows), path) if len(rows) else None

    def revaluation(self, definition: SetDefinition, options: BookOptions) -> Revaluation:
        return WithProfitRevaluation(self, options)

    def census(self, years: float) -> Census:
        """Its payments all fall on year ends, so each year's exits are spread over that year."""
        portfolio, policies = self.portfolio, self.portfolio.policies
        rate = in_policy_year(portfolio.behaviour.lapse_rate, policies["elapsed"])
        kept = (1 - rate) ** np.minimum(years, policies["term"] - 1) * np.clip(policies["term"] - years, 0, 1)
        return Census(portfolio.ids, policies["count"], kept * portfolio.lives.survival([years])[0])

    def expected_outgo(self, definition: SetDefinition, years: float) -> float:
        """The projection moves every payment to a year end, whereas policies pay all through the year."""
        return self._forward_outgo(definition, years, months=12)

    def before_markets(self, earlier: Book, years: float, growth: float) -> Book:
        if not isinstance(earlier, WithProfitBook) or pickle.dumps(self.holdings) == pickle.dumps(earlier.holdings):
            return self
        return replace(self, holdings=earlier.holdings)

    def _company(self, definition: SetDefinition) -> Company | None:
        study = self.settings.fair_bonus
        if study is None:
            return None
        rate = -float(np.log(definition.economy.curve.discount(study.period))) / study.period
        return study.company(self.portfolio.reserve, rate)

    def _funding_notes(self) -> list[str]:
        smoothing = self.settings.fund.smoothing
        needed, held = self.portfolio.reserve + (smoothing.opening if smoothing else 0.0), self.holdings.book_value
        if abs(held - needed) <= 1e-6 * needed:
            return []
        start = f"{self.name}: the holdings' book value is {held:,.2f} and the reserves need {needed:,.2f}"
        if held > needed:
            return [f"{start}, so {1 - needed / held:.2%} of each holding is free surplus."]
        return [f"{start}, so the shareholder pays in {needed - held:,.2f} of cash, which is negative free surplus."]
