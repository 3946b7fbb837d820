"""The `[hedging]` table of the run file, and the instruments that it describes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from esg.definition import SetDefinition
from esg.economy import NAME
from esg.life_tables import LifeTable
from esg.models.imported import ImportedRates
from storage.faults import Faults, refuse, suggestion
from storage.settings import Number, Settings, Whole
from valuation.assets import Market
from valuation.book import Deaths, Request
from valuation.books.longevity.rows import check_terms
from valuation.hedging.instruments import Asset, Bond, IndexUnit, SurvivorSwap, Swap
from valuation.indexation.indices import linked_reach
from valuation.lives import cohort

_KEYS = {  # those that a kind needs, and those that it may have
    "zero": ((), ("maturity", "term")),
    "linker": (("index",), ("maturity", "term")),
    "long-bond": ((), ()),
    "swap": (("maturity",), ("fixed_rate",)),
    "index": ((), ("index",)),
    "survivor-swap": (("life_table", "age", "maturity"), ()),
}
_USUAL_FREQUENCIES = (1, 4, 12)
_MOST_INSTRUMENTS = 12


class InstrumentSettings(Settings):
    """Something that the hedge may hold."""

    kind: Literal["zero", "linker", "long-bond", "swap", "index", "survivor-swap"]
    """What it is. A linker pays a price index; a swap receives the fixed rate."""
    maturity: Number | None = Field(default=None, gt=0, le=150)
    """Years from today to its end."""
    term: Number | None = Field(default=None, gt=0, le=150)
    """For a bond, in place of `maturity`: at each issue it is replaced by a new one with this term, in years."""
    index: str | None = None
    """The price index of a linker, or the index that is held if that is not the instrument's name."""
    fixed_rate: Number | None = Field(default=None, ge=-0.1, le=0.5)
    """What a swap receives, per year. By default the rate that is fair today."""
    life_table: str | None = None
    """The life table of a survivor swap's cohort."""
    age: Number | None = Field(default=None, ge=0, le=130)
    """That cohort's age today, in years."""
    transaction_cost: Number | None = Field(default=None, ge=0, le=0.1)
    """A share of the amount traded, in place of `hedging.transaction_cost`."""
    held: Number = 0.0
    """Units that the company has today, besides `[assets]`."""

    @model_validator(mode="after")
    def _keys_of_its_kind(self) -> Self:
        needed, optional = _KEYS[self.kind]
        given = self.model_fields_set - {"kind", "transaction_cost", "held"}
        if missing := [key for key in needed if key not in given]:
            raise ValueError(f"the kind {self.kind} needs {' and '.join(missing)}. Add it.")
        if others := sorted(given - {*needed, *optional}):
            raise ValueError(f"the kind {self.kind} has no {' or '.join(others)}. Remove it.")
        if "term" in optional and (self.maturity is None) == (self.term is None):
            raise ValueError("a bond is kept to its maturity or rolled at a term. Give one of maturity and term.")
        return self

    def build(
        self, name: str, cost: float, market: Market, definition: SetDefinition, tables: Callable[[str], LifeTable]
    ) -> Asset:
        if not NAME.fullmatch(name) or name == "cash":
            raise refuse("an instrument cannot have this name", "Choose another, of letters, digits and _.")
        cost = cost if self.transaction_cost is None else self.transaction_cost
        common: dict[str, Any] = {"name": name, "transaction_cost": cost, "held": self.held}
        if self.kind == "index":
            index, traded = self.index or name, [f.name for f in definition.factors if f.traded and f.name != "cash"]
            if index not in traded:
                raise refuse(f"the set has no traded index {index!r}", suggestion(index, traded), key="index")
            return IndexUnit(index=index, **common)
        maturity = self._checked_maturity(market, definition)
        if self.kind == "swap":
            return Swap(maturity=maturity, fixed_rate=self.fixed_rate, **common)
        if self.kind != "survivor-swap":
            return Bond(market=market, maturity=maturity or None, term=self.term, index=self.index, **common)
        assert self.life_table is not None and self.age is not None
        if not (definition.economy.mortality and definition.economy.mortality.volatility):
            raise refuse("the set's mortality is not random, so this swap hedges nothing", "Add [scenarios.mortality].")
        if abs(maturity * 12 - round(maturity * 12)) > 1e-9:
            raise refuse("this is not a whole number of months", "Round it.", key="maturity")
        check_terms(np.array([name], object), np.array([maturity]), Request(definition), on_dates=True, insured=False)
        lives = cohort(tables(self.life_table), self.age, maturity, definition.valuation_date)
        return SurvivorSwap(cohort=lives, maturity=maturity, **common)

    def _checked_maturity(self, market: Market, definition: SetDefinition) -> float:
        """On the set's dates; 0 for a bond that is rolled."""
        economy, grid, bonds = definition.economy, definition.grid, market.bonds
        if not has_bonds(definition):
            raise refuse("the imported set has no bond prices", "Import it with its bonds.")
        if self.kind == "long-bond":
            return 0.0
        key, years = ("term", self.term) if self.term else ("maturity", self.maturity or 0.0)
        if bonds.longest_term and years > bonds.longest_term + 1e-9 and self.kind != "survivor-swap":
            raise refuse(f"the longest bond on offer runs for {bonds.longest_term:g} years", "Shorten it.", key=key)
        if self.term and self.term < bonds.issue_every:
            raise refuse("this bond would mature before the next issue", "Lengthen it.", key=key)
        if not (steps := grid.steps_in(years)):
            cure = f"Use a whole number of its {grid.steps_per_year} steps a year."
            raise refuse("this does not fall on a date of the set", cure, key=key)
        last = years + grid.years * bool(self.term)
        economy.curve.require(last, "this instrument ends")
        if self.index is not None:
            if self.index not in (linked := price_indices(definition)):
                problem = f"the set prices no bonds that are linked to {self.index!r}"
                raise refuse(problem, suggestion(self.index, linked), key="index")
            if last > (reach := linked_reach(self.index, economy)):
                problem = f"this bond ends in {last:g} years, and the prices of {self.index} in {reach:g}"
                raise refuse(problem, "Shorten it.", key=key)
        return 0.0 if self.term else steps / grid.steps_per_year


class HedgingSettings(Settings):
    """Hedges that are fitted by regression, and their back-test."""

    instruments: dict[str, InstrumentSettings] | None = Field(default=None, min_length=1, max_length=_MOST_INSTRUMENTS)
    """By name. Without them: the long bond, each traded index, and a linker on each price index."""
    rebalancing_per_year: tuple[Annotated[Whole, Field(ge=1, le=52)], ...] | None = Field(default=None, min_length=1)
    """The frequencies to back-test. Without them, those of 1, 4 and 12 that the set's steps allow."""
    transaction_cost: Number = Field(default=0.0, ge=0, le=0.1)
    """A share of the money traded, or of a swap's notional."""
    paths: Whole = Field(default=10_000, ge=500, le=500_000)
    """How many paths the hedge is fitted on. It is judged on those of the risk-neutral set."""
    deaths: Deaths = "expected"
    """With `random`, the back-test draws each life's death."""

    def frequencies(self, definition: SetDefinition) -> tuple[int, ...]:
        steps = definition.grid.steps_per_year
        if self.rebalancing_per_year is None:
            return tuple(frequency for frequency in _USUAL_FREQUENCIES if steps % frequency == 0)
        if wrong := [frequency for frequency in self.rebalancing_per_year if steps % frequency]:
            problem = f"{wrong[0]} dates a year are not among the set's {steps}"
            raise refuse(problem, "Use divisors of scenarios.steps_per_year.", key="rebalancing_per_year")
        return tuple(sorted(set(self.rebalancing_per_year)))

    def assets(
        self, market: Market, definition: SetDefinition, tables: Callable[[str], LifeTable]
    ) -> tuple[Asset, ...]:
        """`tables` gives a life table by its name."""
        faults, assets = Faults(), []
        for name, settings in (self.instruments or _usual_instruments(market, definition)).items():
            with faults.collecting(f"instruments.{name}"):
                assets.append(settings.build(name, self.transaction_cost, market, definition, tables))
        faults.raise_any()
        if not assets:
            raise refuse("the set has no bond or index to hedge with", "Import it with its bonds.")
        return tuple(assets)


def has_bonds(definition: SetDefinition) -> bool:
    rates = definition.economy.rates
    return not isinstance(rates, ImportedRates) or bool(rates.tenors)


def price_indices(definition: SetDefinition) -> list[str]:
    """The linked factors that are neither exchange rates nor the survival of a rating."""
    economy = definition.economy
    models = {"rates": economy.rates, **economy.indices}
    return [factor.name for name, model in models.items() for factor in model.factors(name) if factor.linked]


def _usual_instruments(market: Market, definition: SetDefinition) -> dict[str, InstrumentSettings]:
    economy, grid, usual = definition.economy, definition.grid, {}
    if has_bonds(definition):
        usual["long_bond"] = InstrumentSettings(kind="long-bond")
    for factor in definition.factors:
        if factor.traded and factor.name in economy.indices:
            usual[factor.name] = InstrumentSettings(kind="index")
        elif factor.bonds and factor.name in price_indices(definition) and has_bonds(definition):
            longest = min(market.bonds.longest_term or grid.years, grid.years, linked_reach(factor.name, economy))
            maturity = int(longest * grid.steps_per_year + 1e-9) / grid.steps_per_year
            usual[f"{factor.name}_linker"] = InstrumentSettings(kind="linker", index=factor.name, maturity=maturity)
    return usual
