"""A price index after Jarrow and Yildirim (2003), and wages over any price index."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from esg.components import INDICES, Factor, IndexModel, Moves
from esg.curves.quotient import AnyCurve, Quotient
from esg.grid import Grid
from esg.lognormal import Lognormal
from esg.models.hull_white import HullWhite
from esg.numerics import Array
from esg.numerics.decay import decayed
from storage.faults import refuse, suggestion
from storage.settings import Number

if TYPE_CHECKING:
    from esg.economy import Economy
    from esg.paths import Paths
    from esg.simulation import Simulation


@INDICES.register
class JarrowYildirim(IndexModel, Lognormal):
    """dI / I = (nominal rate - real rate + premium) dt + volatility dW, with Hull-White real rates.

    The real economy is a foreign one whose exchange rate is the index. So an indexed payment's price
    depends on the real rate alone, and holds with any model of nominal rates.
    """

    model: Literal["jarrow-yildirim"] = "jarrow-yildirim"
    """A lognormal price index with Hull-White real rates."""
    breakeven: AnyCurve
    """Nominal over real zero prices today: its yearly zero rates are those of zero-coupon inflation swaps."""
    real_rates: HullWhite
    """The Hull-White model of the real short rate."""

    def algorithms(self) -> object:
        return [self.algorithm, self.real_rates.algorithms()]

    def shocks(self, name: str) -> tuple[str, ...]:
        return (f"{name}_real_rates", name)

    def factors(self, name: str) -> tuple[Factor, ...]:
        state = Factor(f"{name}_real_rates_state", "per year", "Real short rate less its mean in the real economy")
        return (Factor(name, "level", "Price index", linked=True), state)

    def _real(self, name: str, economy: Economy) -> Economy:
        return economy.abroad(
            f"{name}_real_", Quotient(numerator=economy.curve, denominator=self.breakeven), self.real_rates
        )

    def check(self, name: str, economy: Economy, grid: Grid) -> None:
        self.real_rates.check("rates", self._real(name, economy), grid)

    def require_reach(self, economy: Economy, years: float) -> None:
        if years > self.breakeven.reach + 1e-9:
            raise refuse(
                f"the real curve or inflation swaps end at {self.breakeven.reach:g} years, and {years:g} are needed",
                'Give longer ones, or add extrapolate = "flat-forward" to them.',
            )

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        volatility = self.step_volatility(simulation.grid)
        real = simulation.abroad(f"{name}_real_", self._real(name, simulation.economy), name, volatility)
        level = self.growth(name, simulation, simulation.factors["cash"])
        level /= real["cash"]
        return {name: level, f"{name}_real_rates_state": real["rates_state"]}

    def linked_zero_price(self, name: str, index: str, paths: Paths, time: Array, tenor: Array, dates: slice) -> Array:
        self.require_reach(paths.economy, float((time + tenor).max()))
        state = [paths[f"{name}_real_rates_state"][dates]]
        return self.real_rates.zero_price(self._real(name, paths.economy).curve, time, tenor, state)

    def linked_sensitivities(
        self, name: str, index: str, paths: Paths, time: Array, tenor: Array, dates: slice
    ) -> Mapping[str, Array]:
        (real,) = self.real_rates.sensitivities(time, tenor, [paths[f"{name}_real_rates_state"][dates]])
        return {f"{name}_real_rates": real, name: np.ones(())}

    def moves(self, name: str, paths: Paths) -> Mapping[str, Moves]:
        """The real rate's innovation, and the return over cash of an indexed zero that matures within the step."""
        grid, a, shock = paths.grid, self.real_rates.mean_reversion, f"{name}_real_rates"
        state = paths[f"{shock}_state"]
        left, real = self.real_rates.within_steps(grid)
        bought = paths.linked_price(name, np.append(np.full(grid.steps, grid.step), 0.0))[:-1]
        returns = np.log(paths[name][1:] / bought) - np.diff(np.log(paths["cash"]), axis=0)
        return {
            shock: Moves.varying(state[1:] - math.exp(-a * grid.step) * state[:-1], shock, real * np.exp(-a * left)),
            name: Moves.varying(returns, shock, -real * decayed(a, left), {name: self.step_volatility(grid)}),
        }


@INDICES.register
class Wages(IndexModel):
    """Prices times a lognormal real wage, whose risk is not priced."""

    model: Literal["wages"] = "wages"
    """A price index times a lognormal real wage."""
    over: str
    """The name of the price index, which is defined above this one."""
    real_growth: Number = Field(gt=-0.1, lt=0.1)
    """The expected growth of wages over prices, compounded yearly."""
    volatility: Number = Field(default=0.0, ge=0, le=0.2)
    """Of the log of wages over prices, per square root of a year."""

    def factors(self, name: str) -> tuple[Factor, ...]:
        return (Factor(name, "level", "Wage index", linked=True),)

    def check(self, name: str, economy: Economy, grid: Grid) -> None:
        models = list(economy.components.items())
        earlier = {
            factor.name: model.shocks(owner)
            for owner, model in models[: list(economy.components).index(name)]
            for factor in model.factors(owner)
            if factor.linked and factor.bonds and not isinstance(model, Wages)
        }
        if self.over not in earlier:
            problem = f"no price index called {self.over!r} is defined above this one"
            raise refuse(problem, suggestion(self.over, earlier), key="over")
        reason = "payments tied to wages are priced as if real wages were independent of rates and prices"
        economy.require_uncorrelated(name, (*economy.rates.shocks("rates"), *earlier[self.over]), reason)

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        level = Lognormal(volatility=self.volatility).growth(name, simulation, simulation.factors[self.over])
        level *= (1 + self.real_growth) ** simulation.grid.times[:, None]
        return {name: level}

    def linked_zero_price(self, name: str, index: str, paths: Paths, time: Array, tenor: Array, dates: slice) -> Array:
        real = paths.linked_zero_price(self.over, tenor, dates.start)
        return np.asarray(real * (1 + self.real_growth) ** tenor)

    def linked_sensitivities(
        self, name: str, index: str, paths: Paths, time: Array, tenor: Array, dates: slice
    ) -> Mapping[str, Array]:
        return {**paths.linked_sensitivities(self.over, tenor, dates.start), name: np.ones(())}

    def moves(self, name: str, paths: Paths) -> Mapping[str, Moves]:
        real_wages = np.log(paths[name] / paths[self.over])
        return {name: Moves(np.diff(real_wages, axis=0), {name: np.asarray(self.volatility)})}

    def rebasing(self, name: str, index: str, paths: Paths, ratio: Callable[[Array], Array], times: Array) -> Array:
        owner, model, _ = paths.economy.model_of(self.over)
        return model.rebasing(owner, self.over, paths, ratio, times)
