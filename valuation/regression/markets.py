"""What a regression sees of the scenarios: variables that explain the reserve, and instruments that hedge it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from esg.definition import SetDefinition
from esg.lognormal import Lognormal
from esg.models.imported import ImportedRates
from esg.new_bonds import UPS
from esg.numerics import Array, Indices
from esg.paths import Paths
from valuation.indexation.indices import linked_reach

RISKLESS = 1e-6  # the standard deviation of a gain that is only rounding
_TENORS = (10.0, 1.0, 30.0)  # as many are used as the model has sources of risk


class Instrument(Protocol):
    """Something whose gains have a risk-neutral mean of 0. It must be picklable."""

    @property
    def name(self) -> str: ...

    @property
    def traded(self) -> bool:
        """Whether it can be held. Others only take noise out of the fit."""
        ...

    def gains(self, paths: Paths, bought: Indices) -> Array:
        """By (date, path): the gain over cash of one unit held since the date `bought[date]`, in money of that date."""
        ...


def over_cash(now: Array, then: Array, paths: Paths, bought: Indices) -> Array:
    """The gain of 1 invested at the price `then`, which is by the date of purchase."""
    cash = paths["cash"]
    return np.asarray(now / cash * (cash / then)[bought] - 1)


@dataclass(frozen=True, slots=True)
class Index:
    name: str
    traded: ClassVar[bool] = True

    def gains(self, paths: Paths, bought: Indices) -> Array:
        return over_cash(paths[self.name], paths[self.name], paths, bought)


@dataclass(frozen=True, slots=True)
class Convexity:
    """What an option on a lognormal index earns beyond its hedge: the gain less its log, less the mean of that."""

    index: str
    traded: ClassVar[bool] = False

    @property
    def name(self) -> str:
        return f"{self.index}_convexity"

    def gains(self, paths: Paths, bought: Indices) -> Array:
        model, gains = paths.economy.indices[self.index], Index(self.index).gains(paths, bought)
        assert isinstance(model, Lognormal)
        variance = model.variance(paths.grid.times)[:, None]
        return np.asarray(gains - np.log1p(gains) - (variance - variance[bought]) / 2)


@dataclass(frozen=True, slots=True)
class Zero:
    """Bought with a term of `tenor`, a year or more, or else to mature at `latest` or with the longest bond."""

    tenor: float
    latest: float
    index: str | None = None
    """What it pays, if not money."""
    traded: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return f"{self.index or 'bond'}_{self.tenor:g}y"

    def gains(self, paths: Paths, bought: Indices) -> Array:
        times = paths.grid.times
        due = np.maximum(np.minimum(times + self.tenor, self.latest), times)
        if issues := paths.economy.new_bonds:  # a longer bond's price would jump at an issue
            longest = issues.curve.longest + issues.curve.issue_every * issues.curve.issued(times)
            due = np.minimum(due, np.maximum(longest, times + 1))
        terms = np.maximum(due[bought] - times, 0.0), due - times
        now, then = (paths.linked_price(self.index, term) if self.index else paths.zero_price(term) for term in terms)
        return over_cash(now, then, paths, bought)


@dataclass(frozen=True, slots=True)
class MortalitySurprise:
    name: ClassVar[str] = "mortality"
    traded: ClassVar[bool] = False

    def gains(self, paths: Paths, bought: Indices) -> Array:
        model, times = paths.economy.mortality, paths.grid.times[:, None]
        assert model is not None
        excess = paths["mortality"] - model.mean(times)
        return np.asarray(excess - np.exp(-model.delta * (times - times[bought])) * excess[bought])


@dataclass(frozen=True, slots=True)
class IssueSurprise:
    """How many more bond issues came with higher rates than expected."""

    name: ClassVar[str] = "new bonds"
    traded: ClassVar[bool] = False

    def gains(self, paths: Paths, bought: Indices) -> Array:
        model = paths.economy.new_bonds
        assert model is not None
        issues = np.searchsorted(model.dates(paths.grid), np.arange(paths.grid.steps + 1), side="right")
        excess = paths[UPS] - model.curve.probability_up * issues[:, None]
        return np.asarray(excess - excess[bought])


@dataclass(frozen=True, slots=True)
class Markets:
    """The parts of an economy that a book depends on."""

    tenors: tuple[float, ...]
    traded: tuple[str, ...]
    linked: tuple[str, ...]
    levels: tuple[str, ...]
    """The models' own states, such as variances, spreads and mortality."""
    outlasts_set: bool = False
    """Whether the book still has a reserve at the set's end, so that its bonds must not have matured by then."""

    @classmethod
    def of(cls, definition: SetDefinition, read: Collection[str]) -> Markets:
        """`read` are the factors that the book's projection loads."""
        economy = definition.economy
        rates, sources = economy.rates, _sources(definition)
        if economy.new_bonds:  # every price depends on them
            sources, read = len(_TENORS), {*read, UPS}
        factors = [
            factor
            for name, model in economy.components.items()
            if name != "rates" and any(factor.name in read for factor in model.factors(name))
            for factor in model.factors(name)
        ]
        factors += [factor for factor in rates.factors("rates") if factor.linked and factor.name in read]
        return cls(
            _TENORS[:sources],
            tuple(factor.name for factor in factors if factor.traded and factor.name in read),
            tuple(factor.name for factor in factors if factor.linked and factor.name in read),
            tuple(factor.name for factor in factors if not (factor.traded or factor.linked)),
        )

    def variables(self, paths: Paths, *, levels: bool) -> list[Array]:
        """By (date, path). Indices' `levels` are wanted only if the book has no state that sums them up."""
        left = np.maximum(paths.economy.curve.reach - paths.grid.times, 0.0)
        variables = [np.log(paths.zero_price(np.minimum(tenor, left))) for tenor in self.tenors]
        variables += [paths[name] for name in self.levels]
        if levels and "mortality" in self.levels:  # its past tells how many have survived
            variables.append(np.cumsum(paths["mortality"], axis=0))
        return variables + [paths[name] for name in (*self.traded, *self.linked) if levels]

    def instruments(self, definition: SetDefinition) -> tuple[Instrument, ...]:
        economy = definition.economy
        end = economy.curve.reach if self.outlasts_set else definition.grid.years
        bonds = [Zero(max(tenor, 2.0), end) for tenor in self.tenors[: _sources(definition)]]
        linked = [Zero(_TENORS[0], min(end, linked_reach(name, economy)), name) for name in self.linked]
        mortality = [MortalitySurprise()] if economy.mortality and "mortality" in self.levels else []
        convex = [Convexity(name) for name in self.traded if isinstance(economy.indices.get(name), Lognormal)]
        issues = [IssueSurprise()] if economy.new_bonds else []
        return (*bonds, *map(Index, self.traded), *(linked if self.tenors else ()), *convex, *mortality, *issues)


def _sources(definition: SetDefinition) -> int:
    rates = definition.economy.rates
    return len(rates.tenors) if isinstance(rates, ImportedRates) else max(len(rates.factors("rates")), 1)
