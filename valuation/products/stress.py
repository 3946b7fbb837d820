"""A product of the user's own under a stress."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from esg.definition import SetDefinition
from esg.numerics import Array
from esg.paths import Paths, forward_path
from storage.faults import Fault, Faults, suggestion
from valuation.assets import Market, Returns
from valuation.book import Request
from valuation.products.portfolio import Portfolio
from valuation.products.projection import BY_POLICY, ProductProjector
from valuation.runner import Scenarios
from valuation.stress import (
    BookOptions,
    Chosen,
    Depth,
    Detail,
    Flows,
    Revaluation,
    Risk,
    Stress,
    Traits,
    Values,
    added,
    flows_of,
)

if TYPE_CHECKING:
    from valuation.products.book import SteppedBook

_GROUPS, _MANY_POLICIES, _MANY_PATHS = 4, 10_000, 2000


class _Jumped(Paths):
    """The same paths, on which some levels jump by a share just after today."""

    def __init__(self, source: Paths, jumps: Mapping[str, float]) -> None:
        later = np.arange(source.grid.steps + 1)[:, None] > 0
        super().__init__(source.definition, source.paths, lambda name: source[name] * (1 + later * jumps.get(name, 0)))
        self._source, self._jumps = source, jumps

    def zero_price(self, tenor: ArrayLike, date: int | None = None) -> Array:
        return self._source.zero_price(tenor, date)

    def until(self, date: int) -> Paths:
        return _Jumped(self._source.until(date), self._jumps)


@dataclass(frozen=True, slots=True)
class _RepricedBonds(Market):
    """Bonds whose first return includes today's change in price."""

    jumps: Mapping[str, float] = field(default_factory=dict)

    def returns(self, asset: str, paths: Paths) -> Returns:
        returns = Market.returns(self, asset, paths)
        first = np.arange(paths.grid.steps)[:, None] == 0
        return replace(returns, log_growth=returns.log_growth + first * np.log1p(self.jumps.get(asset, 0.0)))


@dataclass(frozen=True, slots=True)
class Simulated:
    by_type: Mapping[str, Array]
    """By path."""
    by_policy: Array
    flows: Flows
    """Empty if the policies ran in groups."""

    @property
    def best_estimate(self) -> Array:
        return np.asarray(np.sum(list(self.by_type.values()), axis=0))


def groups_for(book: SteppedBook, definition: SetDefinition) -> int:
    """Into how many groups of policies to deal a book for its stresses."""
    return _GROUPS if len(book.portfolio) >= _MANY_POLICIES and definition.paths >= _MANY_PATHS else 1


def simulated(
    book: SteppedBook,
    scenarios: Scenarios,
    groups: int = 1,
    jumps: Mapping[str, float] | None = None,
    market: Market | None = None,
) -> Simulated:
    """Each group of policies runs on its own share of the paths. Similar groups then lose little accuracy together."""
    definition, portfolio = scenarios.definition, book.portfolio
    market, grid = market or book.market(definition), definition.grid
    last = min(math.ceil(portfolio.years * grid.steps_per_year - 1e-9), grid.steps)
    rows = [np.arange(group, len(portfolio), groups) for group in range(groups)]
    projectors = [ProductProjector(book.product, portfolio.take(own), market, compiled=book.compiled) for own in rows]
    by_type = {kind: np.zeros(definition.paths) for kind in book.product.uses["pay"]}
    by_policy, group_of, flows = np.zeros(len(portfolio)), np.zeros(definition.paths, np.int64), []
    for block in map(scenarios.block, range(scenarios.blocks)):
        edges = [*(block.count * group // groups // 2 * 2 for group in range(groups)), block.count]  # whole pairs
        for group, columns in enumerate(map(slice, edges, edges[1:])):
            if columns.start == columns.stop:
                continue
            paths = block.until(last) if groups == 1 else _some(block.until(last), columns)
            paths = paths if scenarios.curve is None else paths.rebased(scenarios.curve)
            projection = projectors[group](_Jumped(paths, jumps) if jumps else paths)
            group_of[paths.paths] = group
            for kind, paid in projection.cash_flows.items():
                by_type[kind][paths.paths] = paid.deflated(paths["deflator"]).sum(axis=0)
            by_policy[rows[group]] += projection.totals[BY_POLICY]
            flows += [flows_of(projection, paths)] * (groups == 1)
    counts = np.bincount(group_of)
    for kind, values in by_type.items() if groups > 1 else ():
        means = np.bincount(group_of, values) / counts
        by_type[kind] = means.sum() + (values - means[group_of]) * (definition.paths / counts[group_of])
    return Simulated(by_type, by_policy / counts[np.arange(len(portfolio)) % groups], added(flows))


def _some(paths: Paths, columns: slice) -> Paths:
    return Paths(paths.definition, paths.paths[columns], lambda factor: paths[factor][:, columns])


@dataclass(frozen=True)
class ProductRevaluation(Revaluation):
    """Only the user knows what its parameters mean, and says so in the options."""

    book: SteppedBook
    options: BookOptions
    groups: int = 1

    def for_differences(self, definition: SetDefinition) -> Revaluation:
        groups = groups_for(self.book, definition)
        return self if groups == 1 else replace(self, groups=groups)

    def check(self) -> None:
        faults, options, portfolio = Faults(), self.options, self.book.portfolio
        known = [*portfolio.basis, *portfolio.tables]
        for key in ("mortality", "lapse", "expenses", "expense_inflation"):
            for name in getattr(options, key) or ():
                if name not in known:
                    faults.add(
                        Fault("the book has no such parameter or table", suggestion(name, known), key=key, value=name)
                    )
        numbers = [name for name, values in portfolio.columns.items() if values.dtype.kind == "f"]
        for key in ("surrender_value", "death_benefit"):
            if (name := getattr(options, key)) is not None and name not in numbers:
                faults.add(Fault("the product reads no such column", suggestion(name, numbers), key=key, value=name))
        faults.raise_any()

    @property
    def _assets(self) -> list[str]:
        """That its funds hold or whose growth it reads."""
        read = [argument for kind, argument in self.book.product.signals if kind == "growth"]
        return list(dict.fromkeys([*read, *(asset for fund in self.book.portfolio.funds for asset in fund.mix)]))

    @property
    def traits(self) -> Traits:
        options, mortal = self.options, self.book.portfolio.lives is not None
        name, key = self.book.name, f"solvency.books.{self.book.name}"
        risks = options.risks_of_policies(
            mortality=mortal or options.mortality, catastrophe=mortal, lapse=options.lapse, expenses=options.expenses
        )
        unknown: dict[Risk, tuple[object, str]] = {
            "mortality": ("mortality" not in risks, f"name its death rates in {key}.mortality"),
            "catastrophe": (not mortal, "its deaths do not come from a life table"),
            "lapse": (options.lapse is None, f"name its lapse rates in {key}.lapse"),
            "expenses": (options.expenses is None, f"name its expenses in {key}.expenses"),
            "revision": (options.revision, "it is not known which of its payments are annuities"),
        }
        beyond = {risk: cure for risk, (holds, cure) in unknown.items() if holds}
        if options.expenses and not options.expense_inflation:
            beyond["expenses"] = f"their level is stressed, but their inflation needs {key}.expense_inflation"
        notes = []
        if options.mass_lapse is None and not options.surrender_value:
            notes.append(
                f"The SCR may be too low: the mass lapse of {name} pays nothing to those who leave. "
                f"Give {key}.surrender_value, or set mass_lapse = true if nothing is due."
            )
        levels = [argument for kind, argument in self.book.product.signals if kind == "level"]
        return Traits(
            risks,
            options.line or "other",
            (*self._assets, *levels),
            beyond,
            not_supplied=("death_benefit",) if "mortality" in risks and options.death_benefit is None else (),
            notes=tuple(notes),
        )

    def _portfolio(self, stress: Stress) -> Portfolio:
        portfolio, options = self.book.portfolio, self.options
        basis, tables = dict(portfolio.basis), dict(portfolio.tables)
        changes: list[tuple[tuple[str, ...] | None, Callable[[Array], Array]]] = [
            (options.mortality, lambda rates: np.where(rates < 1, np.minimum(rates * stress.mortality, 1.0), rates)),
            (options.lapse, stress.lapse_rates),
            (options.expenses, partial(np.multiply, stress.expenses)),
            (options.expense_inflation, partial(np.add, stress.inflation)),
        ]
        for names, change in changes:
            for name in names or ():
                if name in basis:
                    basis[name] = change(basis[name])
                else:
                    tables[name] = replace(tables[name], values=change(tables[name].values))
        lives = None if portfolio.lives is None else portfolio.lives.stressed(stress.mortality, stress.catastrophe)
        return replace(portfolio, basis=basis, tables=tables, lives=lives)

    def value(self, stress: Stress, scenarios: Scenarios, chosen: Chosen = None, depth: Depth = "total") -> Values:
        book, before = replace(self.book, portfolio=self._portfolio(stress)), scenarios.definition
        market = book.market(before)
        bonds = [asset for asset in self._assets if market.bond_tenor(asset, before.grid)]
        jumps = {bond: stress.change_in({bond: 1.0}, market, before) for bond in bonds}
        scenarios = scenarios.rebased(stress.curve)
        result = simulated(
            book, scenarios, self.groups, stress.prices, _RepricedBonds(market.bonds, market.horizon, jumps)
        )
        detail = self._detail(result, scenarios.definition) if depth == "detail" else None
        return Values(result.best_estimate, result.by_policy, detail=detail)

    def _detail(self, result: Simulated, definition: SetDefinition) -> Detail:
        book, options, columns, time_value = self.book, self.options, self.book.portfolio.columns, None
        forward = [factor.name for factor in definition.factors if factor.traded or factor.linked]
        if all(name in (*forward, "deflator", "mortality") for kind, name in book.product.signals if kind == "level"):
            path = forward_path(definition)
            certain = book.projector(Request(path.definition))(path).deflated(path["deflator"]).sum()
            time_value = result.best_estimate - certain
        surrender_values = (
            columns[options.surrender_value] if options.surrender_value else np.zeros(len(book.portfolio))
        )
        return Detail(
            result.flows,
            time_value,
            bool(self.traits.indices or book.product.signals),
            surrender_values if "mass_lapse" in self.traits.risks else None,
            columns[options.death_benefit] if options.death_benefit else None,
        )
