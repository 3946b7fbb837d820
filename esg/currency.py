"""A foreign economy, seen from home through its exchange rate."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer

from esg.components import INDICES, RATES, Component, Factor, IndexModel, RatesModel
from esg.curves.quotient import AnyCurve
from esg.grid import Grid
from esg.lognormal import Lognormal
from esg.numerics import Array
from storage.faults import refuse
from storage.settings import Number

if TYPE_CHECKING:
    from esg.economy import Economy
    from esg.paths import Paths
    from esg.simulation import Simulation

_Rates = Annotated[
    RatesModel,
    BeforeValidator(lambda raw: raw if isinstance(raw, RatesModel) else RATES.parse(raw)),
    PlainSerializer(lambda model: RATES.dump(model)),
]
_Index = Annotated[
    IndexModel,
    BeforeValidator(lambda raw: raw if isinstance(raw, IndexModel) else INDICES.parse(raw)),
    PlainSerializer(lambda model: INDICES.dump(model)),
]


class ExchangeRate(Lognormal):
    """dX / X = (home rate - foreign rate + premium) dt + volatility dW."""

    spot: Number = Field(gt=0)
    """Home money for one unit of the foreign."""


class Currency(Component):
    """Its models are written for their own risk-neutral measure, and their names take the prefix `NAME_`."""

    curve: AnyCurve
    """Today's foreign curve."""
    rates: _Rates
    """The model of foreign rates."""
    exchange_rate: ExchangeRate
    """Today's exchange rate and its volatility."""
    indices: tuple[tuple[str, _Index], ...] = ()
    """Pairs of name and model, because their order decides how draws are shared."""

    @property
    def _models(self) -> dict[str, Component]:
        return {"rates": self.rates, **dict(self.indices)}

    @property
    def _own_factors(self) -> list[Factor]:
        cash = Factor("cash", "level", "Bank account", traded=True)
        return [cash, *(factor for local, model in self._models.items() for factor in model.factors(local))]

    def economy(self, name: str, home: Economy) -> Economy:
        """As its own residents see it."""
        return home.abroad(f"{name}_", self.curve, self.rates, dict(self.indices))

    def algorithms(self) -> object:
        return [self.algorithm, *(model.algorithms() for model in self._models.values())]

    def shocks(self, name: str) -> tuple[str, ...]:
        return (name, *(f"{name}_{shock}" for local, model in self._models.items() for shock in model.shocks(local)))

    def own_correlations(self, name: str) -> Mapping[tuple[str, str], float]:
        return {
            (f"{name}_{first}", f"{name}_{second}"): value
            for local, model in self._models.items()
            for (first, second), value in model.own_correlations(local).items()
        }

    def factors(self, name: str) -> tuple[Factor, ...]:
        def at_home(factor: Factor) -> Factor:
            description = f"{factor.description} ({name}{', in home money' if factor.traded else ''})"
            return Factor(f"{name}_{factor.name}", factor.unit, description, traded=factor.traded)

        rate = Factor(name, "level", f"Home money for one {name}, over today's rate", linked=True)
        return (rate, *map(at_home, self._own_factors))

    def on_grid(self, grid: Grid) -> Self:
        indices = tuple((local, index.on_grid(grid)) for local, index in self.indices)
        return self.model_copy(update={"rates": self.rates.on_grid(grid), "indices": indices})

    def check(self, name: str, economy: Economy, grid: Grid) -> None:
        self.economy(name, economy).check(grid)

    def require_reach(self, economy: Economy, years: float) -> None:
        if years > self.curve.reach + 1e-9:
            problem = f"the foreign curve ends at {self.curve.reach:g} years, and {years:g} are needed"
            raise refuse(problem, 'Give a longer one, or add extrapolate = "flat-forward" to it.')

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        volatility = self.exchange_rate.step_volatility(simulation.grid)
        own = simulation.abroad(f"{name}_", self.economy(name, simulation.economy), name, volatility)
        rate = self.exchange_rate.growth(name, simulation, simulation.factors["cash"])
        rate /= own["cash"]
        converted = {f"{name}_{f.name}": own[f.name] * rate if f.traded else own[f.name] for f in self._own_factors}
        return {name: rate, **converted}

    def paths(self, name: str, home: Paths) -> Paths:
        """The foreign factors in their own money, to price from. They have no deflator."""
        traded = {factor.name for factor in self._own_factors if factor.traded}

        def load(factor: str) -> Array:
            return home[f"{name}_{factor}"] / home[name] if factor in traded else home[f"{name}_{factor}"]

        return home.like(replace(home.definition, economy=self.economy(name, home.economy)), load)

    def linked_zero_price(self, name: str, index: str, paths: Paths, time: Array, tenor: Array, dates: slice) -> Array:
        self.require_reach(paths.economy, float((time + tenor).max()))
        return self.paths(name, paths).zero_price(tenor, dates.start)

    def linked_sensitivities(
        self, name: str, index: str, paths: Paths, time: Array, tenor: Array, dates: slice
    ) -> Mapping[str, Array]:
        slopes = zip(self.rates.shocks("rates"), self.paths(name, paths).sensitivities(tenor, dates.start), strict=True)
        return {name: np.ones(()), **{f"{name}_{shock}": slope for shock, slope in slopes}}

    def rebasing(self, name: str, index: str, paths: Paths, ratio: Callable[[Array], Array], times: Array) -> Array:
        """The foreign curve stays, so forward exchange rates move with the home one."""
        return 1 / ratio(times)

    def loadings(self, name: str, paths: Paths) -> Mapping[str, Array] | None:
        currency = paths.economy.model_of(name)[0]
        own = self.paths(currency, paths).loadings(name.removeprefix(f"{currency}_"))
        if own is None:
            return None
        rate = self.exchange_rate.step_volatility(paths.grid)
        return {currency: rate, **{f"{currency}_{shock}": loading for shock, loading in own.items()}}
