"""A stress, and what a book gives when it is valued today under one."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from esg.curves import Curve
from esg.definition import SetDefinition
from esg.grid import Grid
from esg.numerics import Array
from esg.paths import Paths, forward_path
from storage.faults import Fault, Faults
from storage.settings import Settings
from valuation.assets import Market
from valuation.book import Book, Projection, Request
from valuation.holdings.pricing import Priced
from valuation.runner import Scenarios

Line: TypeAlias = Literal["with-profit", "unit-linked", "other"]
Risk: TypeAlias = Literal[
    "rates", "spreads", "mortality", "catastrophe", "lapse", "mass_lapse", "expenses", "disability", "revision"
]
Depth: TypeAlias = Literal["total", "policies", "detail"]
Chosen: TypeAlias = NDArray[np.bool_] | None
"""By policy; None is all."""
Flows: TypeAlias = dict[str, Array]
"""By type of payment: the value today and the expected amount, each by year from the first. Outgo is positive."""


@dataclass(frozen=True, slots=True)
class Stress:
    """Inputs that change at once and for good. The default changes nothing."""

    curve: Curve | None = None
    foreign_curves: Mapping[str, Curve] = field(default_factory=dict)
    prices: Mapping[str, float] = field(default_factory=dict)
    """The relative change in factors of the set: traded indices, foreign cash and exchange rates."""
    holdings: Callable[[Priced], float] | None = None
    """The relative change in a holding's value, besides that from the curves."""
    spreads: Callable[[Priced], float] | None = None
    """The same, from its credit spread."""
    mortality: float = 1.0
    """Multiplies every q."""
    catastrophe: float = 0.0
    """Adds to the q of the next twelve months."""
    lapse: float = 1.0
    lapse_limit: float = 1.0
    """The most by which a yearly lapse rate falls."""
    mass_lapse: float = 0.0
    """The share of policies that surrender today."""
    expenses: float = 1.0
    inflation: float = 0.0
    """Adds to the yearly growth of expenses."""
    disability: tuple[float, float] = (1.0, 1.0)
    """Multiplies the rates of disablement in the first year, and later."""
    recovery: float = 1.0
    revision: float = 1.0
    """Multiplies annuities."""

    @property
    def risks(self) -> frozenset[Risk]:
        changed: dict[Risk, object] = {
            "rates": self.curve,
            "spreads": self.spreads,
            "mortality": self.mortality != 1,
            "catastrophe": self.catastrophe,
            "lapse": self.lapse != 1,
            "mass_lapse": self.mass_lapse,
            "expenses": self.expenses != 1 or self.inflation,
            "disability": self.disability != (1, 1) or self.recovery != 1,
            "revision": self.revision != 1,
        }
        return frozenset(risk for risk, given in changed.items() if given)

    def lapse_rates(self, rates: Array) -> Array:
        return np.minimum(np.maximum(self.lapse * rates, rates - self.lapse_limit), 1.0)

    def change_in(self, mix: Mapping[str, float], market: Market, before: SetDefinition) -> float:
        """The relative change in the value of a mix of the set's assets."""
        change = 0.0
        for asset, weight in mix.items():
            tenor = market.bond_tenor(asset, before.grid)
            if tenor is None:
                change += weight * self.prices.get(asset, 0.0)
            elif self.curve is not None:
                change += weight * float(self.curve.discount(tenor) / before.economy.curve.discount(tenor) - 1)
        return change


class BookOptions(Settings):
    """What a stress has to know of a book, beyond its own keys."""

    group_pension: bool = False
    """Whether it manages group pension funds, whose mass lapse is larger."""
    revision: bool = False
    """Whether its annuities are open to revision."""
    mass_lapse: bool | None = None
    """Whether its policies can be given up today. By default they can, even if no lapses are expected."""
    line: Line | None = None
    """For a product: its line of business."""
    mortality: tuple[str, ...] = ()
    """For a product without a life table: the parameters and tables that are yearly probabilities of death."""
    lapse: tuple[str, ...] | None = None
    """For a product: the parameters and tables that are yearly lapse rates. `[]` says that it has none."""
    expenses: tuple[str, ...] | None = None
    """For a product: the parameters and tables that are expenses. `[]` says that it has none."""
    expense_inflation: tuple[str, ...] = ()
    """For a product: the parameters and tables that are the yearly growth of expenses."""
    surrender_value: str | None = None
    """For a product: the column with what a row's policies get if they all lapse today."""
    death_benefit: str | None = None
    """For a product: the column with what a row's policies get if they all die today."""

    def revised(self, stress: Stress) -> float:
        """What multiplies the book's annuities."""
        return stress.revision if self.revision else 1.0

    def risks_of_policies(self, **borne: object) -> frozenset[Risk]:
        """Those of every book of policies, and those of `borne` that are true."""
        risks = {"rates": True, "mortality": True, "catastrophe": True, "mass_lapse": self.mass_lapse is not False}
        return frozenset(risk for risk in get_args(Risk) if (risks | borne).get(risk))


_OF_ANY_BOOK: dict[str, Risk] = {"revision": "revision", "mass_lapse": "mass_lapse", "group_pension": "mass_lapse"}


@dataclass(frozen=True, slots=True)
class Detail:
    """What the risk margin, the MCR and the templates need of an unstressed book."""

    flows: Flows
    time_value: Array | None = field(default_factory=lambda: np.zeros(1))
    """Of options and guarantees, by path or as one number. None if it cannot be told."""
    has_options: bool = False
    surrender_values: Array | None = None
    """By policy, if all its lives lapse today; NaN where they cannot."""
    sums_at_risk: Array | None = None
    """By policy, what is due if all its lives die or become disabled today."""
    assets: Mapping[str, float] = field(default_factory=dict)
    """The book's own assets by class: government, corporate, equity, property, cash, funds or accounts."""
    longevity: Array | None = None
    """By year from today: the relative rise in the value of later benefits on survival, if mortality falls then."""


@dataclass(frozen=True, slots=True)
class Values:
    best_estimate: Array
    """By path, or one number if it is exact."""
    by_policy: Array | None = None
    """Present at least for the depths `policies` and `detail`."""
    discretionary: Array = field(default_factory=lambda: np.zeros(1))
    """The part of the best estimate that is future discretionary benefits, shaped like it."""
    assets: float = 0.0
    """The book's own."""
    premiums: Array | None = None
    expenses: Array | None = None
    """With `premiums`, parts of `by_policy`, for books that can be reinsured."""
    detail: Detail | None = None

    @property
    def policies(self) -> Array:
        assert self.by_policy is not None
        return self.by_policy


@dataclass(frozen=True, slots=True)
class Traits:
    """How a book takes stresses."""

    risks: frozenset[Risk]
    """Those that move it."""
    line: Line = "other"
    indices: tuple[str, ...] = ()
    """The factors whose price moves it."""
    beyond: Mapping[Risk, str] = field(default_factory=dict)
    """Risks that it may bear and cannot be stressed for, each with the reason."""
    selection: Literal["independent", "together", "none"] = "independent"
    """Whether each policy has its value alone, or the chosen ones have to be valued anew. Contracts that hedge
    are not chosen at all, so that their gains count."""
    not_supplied: tuple[str, ...] = ()
    """Keys of its options that would add to a figure, and count as 0."""
    notes: tuple[str, ...] = ()


class Revaluation(ABC):
    """Values one book today, without the tables for future dates. It must be picklable, and cheap to make."""

    options: BookOptions

    @property
    @abstractmethod
    def traits(self) -> Traits: ...

    def check(self) -> None:
        """Raise the options that do not fit the book."""
        faults, risks = Faults(), self.traits.risks
        for key in sorted(self.options.model_fields_set - set(_OF_ANY_BOOK)):
            faults.add(Fault("this key is for a product of your own", "Remove it.", key=key))
        for key, risk in _OF_ANY_BOOK.items():
            if getattr(self.options, key) and risk not in risks:
                faults.add(Fault(f"the book is not stressed for {risk.replace('_', ' ')}", "Remove it.", key=key))
        faults.raise_any()

    @abstractmethod
    def value(self, stress: Stress, scenarios: Scenarios, chosen: Chosen = None, depth: Depth = "total") -> Values:
        """Under a stress of the market in `scenarios`.

        Only a book whose policies are valued `together` is given `chosen` policies, or a mass lapse.
        """

    def for_differences(self, definition: SetDefinition) -> Revaluation:
        """Itself, or a cheaper copy whose error all but cancels between a stress and its own base."""
        return self

    def sums_insured(self) -> Array | None:
        """Per life, by policy, for a surplus treaty. None if the book cannot be reinsured."""
        return None

    def moved_by(self, stress: Stress) -> bool:
        traits = self.traits
        return bool(stress.risks & traits.risks) or any(stress.prices.get(index) for index in traits.indices)


def revaluation_of(book: Book, definition: SetDefinition, options: BookOptions | None = None) -> Revaluation:
    """For a book that is held on this risk-neutral set. Raises the options that do not fit it."""
    revaluation = book.suited_to(definition).revaluation(definition, options or BookOptions())
    revaluation.check()
    return revaluation


def flows_at(times: Array, amounts: Array, values: Array) -> Array:
    """An entry of `Flows`. A payment at a year's end belongs to that year."""
    year = np.maximum(np.ceil(times - 1e-9).astype(np.int64) - 1, 0)
    return np.array([np.bincount(year, values, 1), np.bincount(year, amounts, 1)], np.float64)


def flows_of(projection: Projection, paths: Paths) -> Flows:
    """This block's part of the means over the set."""
    flows, deflator = {}, paths["deflator"]
    for kind, payments in projection.cash_flows.items():
        amounts = np.broadcast_to(payments.amount, deflator[1:].shape).sum(axis=1)
        flows[kind] = flows_at(paths.grid.times[1:], amounts, payments.deflated(deflator).sum(axis=1))
    return {kind: sums / paths.definition.paths for kind, sums in flows.items()}


def added(parts: Iterable[Flows]) -> Flows:
    total: Flows = {}
    for part in parts:
        total = {kind: total.get(kind, 0.0) + flows for kind, flows in part.items()}
    return total


def forward_flows(book: Book, definition: SetDefinition, years: float) -> Flows:
    """On the forward path, until the last payment."""
    path = forward_path(definition, Grid(math.ceil(years * 12 - 1e-6), 12))
    return flows_of(book.projector(Request(path.definition))(path), path)
