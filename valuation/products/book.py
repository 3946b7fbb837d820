"""A book whose policies follow a product's step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from esg.definition import SetDefinition
from esg.numerics import Array
from esg.paths import Paths, forward_path
from storage.faults import Fault, Faults, InputError, suggestion
from valuation.assets import BondMarket, Market
from valuation.book import Book, Projector, Request
from valuation.census import Census, outlasting
from valuation.outcome import Outcome, exhibit
from valuation.products.interpreter import Interpreter
from valuation.products.language import Product
from valuation.products.portfolio import TINY, Portfolio
from valuation.products.projection import BY_POLICY, ProductProjector, deflated
from valuation.products.stress import ProductRevaluation
from valuation.products.timeline import Timeline
from valuation.runner import Runner
from valuation.stress import BookOptions, Revaluation

_POLICIES_IN_A_PART = 16_384  # enough that reading a block for each part costs little


@dataclass(frozen=True)
class SteppedBook(Book):
    name: str
    product: Product
    portfolio: Portfolio
    bond_market: BondMarket
    compiled: bool = True
    horizon: float | None = None
    """Of the risk-neutral set, beyond which `long_bond` does not reach."""

    def suited_to(self, definition: SetDefinition) -> Self:
        return replace(self, horizon=definition.grid.years)

    def market(self, definition: SetDefinition) -> Market:
        return Market(self.bond_market, self.horizon or definition.grid.years)

    def parts(self, most: int) -> Sequence[Self]:
        count = min(-(-len(self.portfolio) // _POLICIES_IN_A_PART), most)
        if count < 2 or self.has_closed_form:
            return ()
        edges = [len(self.portfolio) * part // count for part in range(count + 1)]
        return [replace(self, portfolio=self.portfolio.take(rows)) for rows in map(slice, edges, edges[1:])]

    def check(self, request: Request) -> None:
        faults, definition, portfolio = Faults(), request.definition, self.portfolio
        steps, periods = definition.grid.steps_per_year, portfolio.periods_per_year
        if steps % periods and periods % steps:
            faults.add(Fault(f"the set's steps do not fit {periods} periods a year", "Use 12 steps a year."))
        with faults.collecting():
            request.refuse_random_deaths()
        if definition.measure == "risk_neutral" and portfolio.years > definition.grid.years + TINY:
            with faults.collecting():
                self._check_beyond_horizon(definition)
        self._check_assets(definition, faults)
        faults.raise_any()
        if definition.measure == "risk_neutral":
            first = portfolio.take([int(np.argmax(portfolio.periods > 0))])
            timeline = Timeline(forward_path(definition), first, self.market(definition))
            if all(self._is_forward(signal, definition) for signal in self.product.signals):
                Interpreter(self.product, first, timeline).run(0, 0, totals=True)

    def _check_beyond_horizon(self, definition: SetDefinition) -> None:
        portfolio = self.portfolio
        problem = (
            f"policy {portfolio.ids[portfolio.periods.argmax()]!r} runs for {portfolio.years:.4g} years, the set for "
            f"{definition.grid.years:g}, and the book has no closed form for the rest"
        )
        raise InputError(Fault(problem, f"Set scenarios.years to {np.ceil(portfolio.years - TINY):g}."))

    @staticmethod
    def _is_forward(signal: tuple[str, object], definition: SetDefinition) -> bool:
        """Whether the forward path has this signal; it lacks the models' own states."""
        levels = [factor.name for factor in definition.factors if factor.traded or factor.linked]
        return signal[0] != "level" or signal[1] in (*levels, "deflator", "mortality")

    def _check_assets(self, definition: SetDefinition, faults: Faults) -> None:
        market, product = self.market(definition), self.product
        for fund in self.portfolio.funds:
            try:
                market.check_mix(fund.mix, definition)
            except InputError as error:
                for fault in error.faults:
                    if fund.row is None:
                        faults.add(replace(fault, key=".".join(filter(None, ("funds", fund.name, fault.key)))))
                    else:
                        cure, file = f"{fault.cure} Or add it to the book's funds.", self.portfolio.file
                        faults.add(Fault(fault.problem, cure, file, row=fund.row, column="fund", value=fund.name))
        factors = [factor.name for factor in definition.factors]
        for (kind, argument), line in product.signals.items():
            try:
                if kind == "growth":
                    market.check_mix({argument: 1.0}, definition)
                elif kind == "zero_price":
                    definition.economy.curve.require(definition.grid.years + argument, "this bond matures")
                elif argument not in factors:
                    raise InputError(Fault("the set has no such factor", suggestion(argument, factors)))
            except InputError as error:
                faults.add(*(product.fault(line, fault.problem, fault.cure) for fault in error.faults))

    def projector(self, request: Request) -> Projector:
        market = self.market(request.definition)
        return ProductProjector(self.product, self.portfolio, market, request.state, self.compiled, request.state_dates)

    def analyse(self, runner: Runner, per_path: Mapping[str, Array]) -> Outcome:
        definition = runner.definition()
        return self._by_policy(per_path[BY_POLICY] / definition.paths, definition)

    def _by_policy(self, values: Array, definition: SetDefinition) -> Outcome:
        name, portfolio, steps = self.name, self.portfolio, definition.grid.steps_per_year
        array = exhibit(f"Reserve of each policy of {name}", "books", "csv", {"policy_id": portfolio.ids}, values)
        notes = list(portfolio.notes)
        if steps < portfolio.periods_per_year and (portfolio.funds or self.product.signals):
            notes.append(
                f"the policies have {portfolio.periods_per_year} periods a year and the set {steps} steps, so "
                "simulated options that expire within a step miss its volatility. Use as many steps as periods."
            )
        return Outcome(arrays={f"{name}/reserve_by_policy": array}, notes=[f"{name}: {note}" for note in notes])

    def revaluation(self, definition: SetDefinition, options: BookOptions) -> Revaluation:
        return ProductRevaluation(self, options)

    def census(self, years: float) -> Census:
        portfolio = self.portfolio
        staying = outlasting(portfolio.periods / portfolio.periods_per_year, years)
        if portfolio.lives is not None:
            staying *= portfolio.lives.survival([years])[0]
        return Census(portfolio.ids, portfolio.columns.get("count", np.ones(len(portfolio))), staying)

    def explain(self, policy_id: str, path: Paths) -> pd.DataFrame | None:
        policy = self.portfolio.take(self.portfolio.ids == policy_id)
        if not len(policy):
            return None
        timeline = Timeline(path, policy, self.market(path.definition))
        for signal, line in self.product.signals.items():
            try:
                timeline.signal(*signal)
            except KeyError:
                fault = self.product.fault(line, "the forward path has no such factor", "Give --path.")
                raise InputError(fault) from None
        trace = Interpreter(self.product, policy, timeline).run(0, 0, working=True)
        deflator = timeline.deflator[:, 0]
        # A variable that only some periods set goes before the state, like the others.
        names = dict.fromkeys(name for row in trace.rows for name in row)
        order = sorted(names, key=lambda name: (name.startswith("pay."), name.startswith("state.")))
        totals = {
            "cash_flow": trace.flows.sum(axis=1),
            **({"deflator_at_start": deflator[:-1]} if self.product.at_start else {}),
            "deflator": deflator[1:],
            "deflated_cash_flow": deflated(self.product, trace.flows, deflator),
        }
        ours = {"time", "reserve", *totals}
        table = pd.DataFrame(trace.rows, columns=order).rename(columns={name: f"step.{name}" for name in ours})
        table.insert(0, "time", np.arange(1, timeline.periods + 1) / policy.periods_per_year)
        return table.assign(**totals)
