"""The scenario sets between two closes, all on the same random numbers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from esg.curves import CURVES, Curve
from esg.definition import SetDefinition
from esg.economy import Economy
from esg.imported import ImportedDefinition
from esg.paths import Paths
from esg.simulation import simulate
from pipeline.stages.definitions import definition_of
from pipeline.stages.generate import layout_of
from storage.cube import Layout
from storage.faults import InputError
from storage.settings import digest
from storage.store import StoredSet
from valuation.change.run_off import forward_curve
from valuation.runner import Scenarios

Model = TypeVar("Model")


@dataclass(frozen=True, slots=True)
class MarketState:
    """A stored set or one that is simulated as it is needed, which may be rebased on another curve."""

    fitted: SetDefinition
    stored: StoredSet | None = None
    curve: Curve | None = None

    @classmethod
    def of(cls, stored: StoredSet) -> MarketState:
        return cls(definition_of(stored), stored.without_validation())

    @property
    def key(self) -> str:
        """Markets with the same key give the same values. The date decides no number of a set."""
        raw = self.fitted.dump()
        economy = raw["economy"] | {"curve": CURVES.dump(self.curve or self.fitted.economy.curve)}
        return digest(raw | {"valuation_date": None, "economy": economy})

    def on(self, curve: Curve) -> MarketState:
        return replace(self, curve=None if curve == self.fitted.economy.curve else curve)

    def scenarios(self) -> Scenarios:
        layout = self.stored.cube.layout if self.stored else layout_of(self.fitted)
        return Scenarios(self.fitted, layout.blocks, partial(_block, self.fitted, self.stored, layout), self.curve)


def _block(definition: SetDefinition, stored: StoredSet | None, layout: Layout, block: int) -> Paths:
    rows = layout.paths_of(block)
    return Paths(definition, rows, partial(stored.read, block)) if stored else simulate(definition, rows)


def markets_between(before: MarketState, after: MarketState, years: float) -> dict[str, MarketState]:
    """By state, for a book that has aged by `years`. Models cannot be mixed if either set is imported."""
    old, new = before.fitted.economy, after.fitted.economy

    def mixed(economy: Economy, otherwise: MarketState) -> MarketState:
        """With today's grid, paths and seed."""
        if isinstance(before.fitted, ImportedDefinition) or isinstance(after.fitted, ImportedDefinition):
            return otherwise
        try:
            economy.check(after.fitted.grid, after.fitted.tenors)
        except InputError:
            return otherwise
        market = MarketState(replace(after.fitted, economy=economy))
        return next((known for known in (before, after) if known.key == market.key), market)

    opening = mixed(old, before)
    # New policies may need an index that the last close did not have.
    widened = replace(
        old,
        indices=_with_added(old.indices, new.indices),
        credit=_with_added(old.credit, new.credit),
        currencies=_with_added(old.currencies, new.currencies),
    )
    data = mixed(widened, opening)
    assumptions = mixed(replace(widened, mortality=new.mortality), data)
    prices = {name: index for name, index in old.indices.items() if any(f.linked for f in index.factors(name))}
    volatilities = replace(
        new,
        indices={name: prices.get(name, index) for name, index in new.indices.items()},
        credit={name: old.credit.get(name, model) for name, model in new.credit.items()},
        currencies={name: old.currencies.get(name, model) for name, model in new.currencies.items()},
    )
    rolled = forward_curve(old.curve, years)
    return {
        "opening": opening,
        "policy_data": data.on(rolled),
        "assumptions": assumptions.on(rolled),
        "curve": assumptions.on(new.curve),
        "volatilities": mixed(volatilities, after),
        "other_markets": after,
    }


def _with_added(old: Mapping[str, Model], new: Mapping[str, Model]) -> dict[str, Model]:
    return {**old, **{name: model for name, model in new.items() if name not in old}}
