"""The `unit-linked` book."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import resources
from typing import Literal, Self

import numpy as np
import pandas as pd

from esg.definition import SetDefinition
from esg.numerics import Array
from esg.paths import Paths
from esg.sampling import Estimate
from valuation.book import BOOKS, Backing, Book, MatchedByBonds, Projection, Projector, Request, Sources
from valuation.books.unit_linked.census import expected_accounts, with_lapses
from valuation.books.unit_linked.claims import obstacle
from valuation.books.unit_linked.closed_form import ClosedForm
from valuation.books.unit_linked.policies import read_portfolio
from valuation.books.unit_linked.settings import UnitLinkedAssumptions
from valuation.books.unit_linked.stress import GUARANTEES, NOT_PAID, UnitLinkedRevaluation
from valuation.census import Census
from valuation.outcome import Figure, Outcome, exhibit, figure_of
from valuation.products.book import SteppedBook
from valuation.products.language import read_product
from valuation.products.projection import BY_POLICY
from valuation.runner import Runner, Scenarios
from valuation.stress import BookOptions, Flows, Revaluation, forward_flows

_EVENTS = ("maturity", "death")
_BEYOND_ACCOUNTS = "cash flows less the sales of units"


@BOOKS.register
class UnitLinkedSettings(UnitLinkedAssumptions):
    """Accounts invested in funds, with guarantees at maturity and on death."""

    kind: Literal["unit-linked"] = "unit-linked"
    """Accounts invested in funds."""

    def build(self, name: str, sources: Sources) -> UnitLinkedBook:
        text = resources.files(__package__).joinpath("contract.py").read_text(encoding="utf-8")
        portfolio = read_portfolio(self, sources)
        contract = read_product("the unit-linked contract", text)
        book = UnitLinkedBook(name, contract, portfolio, sources.bond_market, wants_closed_form=self.closed_form)
        riders = [portfolio.columns[f"{event}_{key}"] for event in _EVENTS for key in ("type", "guarantee_of_premium")]
        costs = portfolio.basis["commission"].any() or portfolio.basis["per_claim"].any()
        plain = not np.any(riders) and not costs and self.death_benefit == "account"
        return book.switched(RIDERS=not plain)


@dataclass(frozen=True)
class UnitLinkedBook(SteppedBook, MatchedByBonds):
    wants_closed_form: bool = True
    obstacle: str | None = "its scenario set is not known"
    """Why it has no closed form."""

    def suited_to(self, definition: SetDefinition) -> Self:
        reason = obstacle(self.portfolio, definition) if self.wants_closed_form else "it is switched off"
        return replace(super().suited_to(definition), obstacle=reason)

    @property
    def has_closed_form(self) -> bool:
        return self.obstacle is None

    @property
    def hedge_indices(self) -> tuple[str, ...]:
        return tuple(asset for asset in self._assets() if asset != "cash")

    def own_assets(self, paths: Paths) -> float:
        return float(self.accounts.sum())

    @property
    def accounts(self) -> Array:
        """By policy, for all its lives."""
        return np.asarray(self.portfolio.columns["count"] * self.portfolio.columns["account_value"])

    def _assets(self) -> list[str]:
        return list({asset: None for fund in self.portfolio.funds for asset, weight in fund.mix.items() if weight})

    def _check_beyond_horizon(self, definition: SetDefinition) -> None:
        if not self.has_closed_form:
            super()._check_beyond_horizon(definition)
        definition.economy.curve.require(self.portfolio.years, "the book's last payment falls")

    def _types(self) -> tuple[str, ...]:
        """The cash flows that this book can have."""
        columns, basis = self.portfolio.columns, self.portfolio.basis
        premiums = columns["premium"].any()
        possible = {
            "premiums": premiums,
            "death_benefits": basis["pays_on_death"].any(),
            "surrenders": basis["lapse_rate"].any(),
            "maturity_benefits": True,
            **{
                f"{event}_guarantee": any(
                    columns[f"{event}_{name}"].any() for name in ("guarantee", "guarantee_of_premium", "type")
                )
                for event in _EVENTS
            },
            "expenses": any(basis[name].any() for name in ("per_policy", "per_claim", "of_premium")),
            "commission": premiums and basis["commission"].any(),
        }
        return tuple(name for name, occurs in possible.items() if occurs)

    def switched(self, **switches: bool) -> Self:
        """With other values for the constants at the top of its contract."""
        text = self.product.text
        for name, value in switches.items():
            text = text.replace(f"{name} = {not value}", f"{name} = {value}")
        return replace(self, product=read_product(self.product.file, text))

    def projector(self, request: Request) -> Projector:
        closed_form = ClosedForm(self.portfolio, request.definition) if self.has_closed_form else None
        steps = SteppedBook.projector(self.switched(BACKING=request.state, CONTROL=not request.state), request)
        return _Projector(steps, self._types(), closed_form, request.exposures)

    def analyse(self, runner: Runner, per_path: Mapping[str, Array]) -> Outcome:
        name, portfolio, definition = self.name, self.portfolio, runner.definition()
        types, accounts = [kind for kind in self._types() if kind in GUARANTEES], self.accounts
        if self.has_closed_form:
            by_policy, exact = ClosedForm(portfolio, definition).today()
            outcome = self._by_policy(by_policy, definition)
            costs = {kind: Estimate(exact[kind]) for kind in types}
            whole = Estimate(sum(exact.values()))
        else:
            outcome = self._by_policy(accounts + per_path[BY_POLICY] / definition.paths, definition)
            by_path, paths = accounts.sum() + per_path[_BEYOND_ACCOUNTS], {"path": np.arange(definition.paths)}
            outcome.figures.append(figure_of(name, "reserve", definition.sampling.estimate(by_path)))
            title = f"Reserve of {name} by path"
            outcome.arrays[f"{name}/reserve_by_path"] = exhibit(title, "books", "none", paths, by_path)
            outcome.notes.append(f"{name} is valued by simulation, not in closed form: {self.obstacle}.")
            costs = {kind: definition.sampling.estimate(per_path[kind]) for kind in types}
            whole = definition.sampling.estimate(sum((per_path[kind] for kind in types), np.zeros(definition.paths)))

        outcome.figures.append(figure_of(name, "account_value", accounts.sum()))
        for asset in self._assets():
            money = (accounts * portfolio.share_in(asset)).sum()
            outcome.figures.append(figure_of(name, "account_value", money, asset=asset))
        if types:
            jobs = [part._intrinsic_values for part in self.parts(len(portfolio)) or [self]]
            shares = runner.each(f"Guarantees of {name} on the forward path", jobs)
            intrinsic = {kind: sum(share[kind] for share in shares) for kind in types}
            outcome.figures += _guarantee_cost(name, whole, sum(intrinsic.values()))
            for kind in types:
                outcome.figures += _guarantee_cost(name, costs[kind], intrinsic[kind], type=kind)
        return outcome

    def on_forward_path(self, definition: SetDefinition) -> Flows:
        """Its cash flows if every fund earns today's forward rates."""
        # Funds are then all alike, and cash needs no bond prices beyond the last payment.
        funds = tuple(replace(fund, mix={"cash": 1.0}) for fund in self.portfolio.funds)
        certain = replace(self, portfolio=replace(self.portfolio, funds=funds), obstacle="it has one path")
        return forward_flows(certain, definition, self.portfolio.years)

    def _intrinsic_values(self, scenarios: Scenarios) -> dict[str, float]:
        flows = self.on_forward_path(scenarios.definition)
        return {kind: flows[kind][0].sum() if kind in flows else 0.0 for kind in GUARANTEES}

    def revaluation(self, definition: SetDefinition, options: BookOptions) -> Revaluation:
        return UnitLinkedRevaluation(self, options)

    def census(self, years: float) -> Census:
        return with_lapses(super().census(years), self.portfolio, years)

    def before_markets(self, earlier: Book, years: float, growth: float) -> Book:
        if not (years and isinstance(earlier, UnitLinkedBook)):
            return self
        accounts = {"account_value": expected_accounts(self.portfolio, earlier.portfolio, years, growth)}
        return replace(self, portfolio=replace(self.portfolio, columns={**self.portfolio.columns, **accounts}))

    def reserve_today(self, definition: SetDefinition) -> float:
        return float(ClosedForm(self.portfolio, definition).today()[0].sum())

    def bonds_today(self, definition: SetDefinition) -> tuple[Array, Array]:
        return ClosedForm(self.portfolio, definition).bonds_today()

    def explain(self, policy_id: str, path: Paths) -> pd.DataFrame | None:
        table = SteppedBook.explain(self.switched(CONTROL=False), policy_id, path)
        if table is None:
            return None
        table = table.drop(columns=["period.fund_price", "state.units", *(f"pay.{name}" for name in NOT_PAID)])
        policy = self.portfolio.take(self.portfolio.ids == policy_id)
        if not self.has_closed_form or policy.years <= path.grid.years:
            return table
        value = ClosedForm(policy, path.definition).along(path, exposed=False)[0][-1, 0]
        deflator = path["deflator"][-1, 0]
        rest = {"time": path.grid.years, "beyond_horizon": value, "deflator": deflator}
        table = pd.concat([table, pd.DataFrame([rest | {"deflated_cash_flow": value * deflator}])], ignore_index=True)
        table.insert(len(table.columns) - 3, "beyond_horizon", table.pop("beyond_horizon"))
        return table


def _guarantee_cost(book: str, cost: Estimate, intrinsic: float, **labels: str) -> list[Figure]:
    time_value = Estimate(cost.value - intrinsic, cost.standard_error)
    parts = {
        "guarantee_cost": cost,
        "guarantee_intrinsic_value": Estimate(intrinsic),
        "guarantee_time_value": time_value,
    }
    return [figure_of(book, figure, estimate, **labels) for figure, estimate in parts.items()]


@dataclass(frozen=True, slots=True)
class _Projector:
    steps: Projector
    types: tuple[str, ...]
    closed_form: ClosedForm | None
    exposed: bool

    def __call__(self, paths: Paths) -> Projection:
        projection = self.steps(paths)
        flows = {kind: projection.cash_flows[kind] for kind in self.types}
        values = {kind: paid.deflated(paths["deflator"]).sum(axis=0) for kind, paid in projection.cash_flows.items()}
        per_path = {kind: values[kind] for kind in GUARANTEES} | {_BEYOND_ACCOUNTS: np.sum([*values.values()], axis=0)}
        reserve, exposures = self.closed_form.along(paths, exposed=self.exposed) if self.closed_form else (None, None)
        if projection.state:  # policies' values would include what is released
            backing = Backing(projection.state["account"], projection.cash_flows["released"])
            projection = replace(projection, backing=backing, totals={})
        return replace(projection, cash_flows=flows, reserve=reserve, exposures=exposures, per_path=per_path)
