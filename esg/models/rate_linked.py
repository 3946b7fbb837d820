"""A price, wage or claims index that grows with the one-year rate (Alm and Lindskog 2015)."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from esg.components import INDICES, Factor, IndexModel, RatesModel
from esg.grid import Grid
from esg.models.gaussian import GaussianRates
from esg.numerics import Array
from esg.numerics.sums import running_sum
from storage.faults import refuse
from storage.settings import Number

if TYPE_CHECKING:
    from esg.economy import Economy
    from esg.paths import Paths
    from esg.simulation import Simulation


@INDICES.register
class RateLinked(IndexModel):
    """At each year end the log level gains the one-year log rate fixed then, plus an independent normal spread.

    Its closed forms need a Gaussian rates model.
    """

    model: Literal["rate-linked"] = "rate-linked"
    """An index whose log gains the one-year rate and a normal spread at each year end."""
    trend: Number = Field(default=0.0, gt=-0.5, lt=0.5)
    """The spread's mean per year, under both measures."""
    volatility: Number = Field(default=0.0, ge=0, le=0.5)
    """The standard deviation of a year's spread."""

    def factors(self, name: str) -> tuple[Factor, ...]:
        return (Factor(name, "level", "Index linked to the one-year rate", linked=True),)

    def check(self, name: str, economy: Economy, grid: Grid) -> None:
        _gaussian(economy.rates)
        reason = "a rate-linked index's spread is independent of rates"
        economy.require_uncorrelated(name, economy.rates.shocks("rates"), reason)

    def require_reach(self, economy: Economy, years: float) -> None:
        economy.curve.require(int(years + 1e-9) + 1, "the index's last rate ends")

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        grid = simulation.grid
        ends = slice(grid.steps_per_year, None, grid.steps_per_year)
        times = grid.times[ends, None]
        rates, state = simulation.economy.rates, [level[ends] for level in simulation.paths.rates_state()]
        prices = rates.zero_price(simulation.curve, times, np.ones((1, 1)), state)
        levels = np.zeros((len(times) + 1, simulation.count))
        levels[1:] = self.volatility * np.sqrt(grid.step) * running_sum(simulation.shock(name))[ends]
        levels[1:] += self.trend * times - np.cumsum(np.log(prices), axis=0)
        return {name: np.exp(levels)[np.arange(grid.steps + 1) // grid.steps_per_year]}

    def linked_zero_price(self, name: str, index: str, paths: Paths, time: Array, tenor: Array, dates: slice) -> Array:
        """A payment within a year gets the level of the year end before it."""
        rates, frequency = _gaussian(paths.economy.rates), paths.grid.steps_per_year
        due, now = np.broadcast_arrays(np.round(time + tenor, 9), np.round(time * frequency).astype(np.int64))
        pairs = zip(map(_convexities(rates, frequency), due.ravel().tolist()), now.ravel().tolist(), strict=True)
        convexity = np.reshape([tail[date] if date < len(tail) else 0.0 for tail, date in pairs], due.shape)
        first, last = _year_ends_after(time, tenor)
        carry = paths.zero_price(first, dates.start) / paths.zero_price(last, dates.start)
        known = np.exp(convexity + self._log_spread * (last - first))
        return paths.zero_price(tenor, dates.start) * carry * known

    def linked_sensitivities(
        self, name: str, index: str, paths: Paths, time: Array, tenor: Array, dates: slice
    ) -> Mapping[str, Array]:
        rates = paths.economy.rates
        slopes = [rates.sensitivities(time, term, ()) for term in (tenor, *_year_ends_after(time, tenor))]
        parts = zip(rates.shocks("rates"), *slopes, strict=True)
        return {shock: due + first - last for shock, due, first, last in parts}

    def rebasing(self, name: str, index: str, paths: Paths, ratio: Callable[[Array], Array], times: Array) -> Array:
        return ratio(np.ones_like(times)) / ratio(np.floor(times + 1e-9) + 1)

    def real_world_mean(self, economy: Economy, grid: Grid, times: ArrayLike) -> Array:
        """The expected level at `times`. Times the discount factor, it is the paper's E[exp D] B."""
        rates, years = _gaussian(economy.rates), np.floor(np.asarray(times, np.float64) + 1e-9)
        prices = rates.prices_of_risk()
        if prices is None:
            raise refuse("the index's real-world mean needs a constant price of risk", "Remove risk_slope.")
        convexity = np.zeros(years.shape)
        for year in np.unique(years):
            _, weights, far, ahead = _exposures(rates, grid.steps_per_year, int(year))
            convexity[years == year] = (weights * (far - np.reshape(prices, (-1, 1, 1))) * ahead).sum()
        carry = economy.curve.discount(1.0) / economy.curve.discount(years + 1)
        return np.asarray(carry * np.exp(convexity + self._log_spread * years))

    def price_of_risk_effects(self, economy: Economy, grid: Grid, year: int) -> Array:
        """The fall in the log of `real_world_mean` per unit of each rates shock's price of risk."""
        _, weights, _, ahead = _exposures(_gaussian(economy.rates), grid.steps_per_year, year)
        return np.asarray((weights * ahead).sum(axis=(1, 2)))

    @property
    def _log_spread(self) -> float:
        return self.trend + self.volatility**2 / 2


def _gaussian(rates: RatesModel) -> GaussianRates:
    if not isinstance(rates, GaussianRates):
        raise refuse(
            "a rate-linked index needs Gaussian rates",
            "Choose deterministic, hull-white, g2++, hjm, discrete-vasicek or affine-inflation.",
        )
    return rates


def _year_ends_after(time: Array, tenor: Array) -> tuple[Array, Array]:
    """The terms to the first year end after `time`, and to the first after the payment."""
    return np.floor(time + 1e-9) + 1 - time, np.floor(time + tenor + 1e-9) + 1 - time


@functools.lru_cache(maxsize=16)
def _exposures(rates: GaussianRates, frequency: int, year: int) -> tuple[Array, Array, Array, Array]:
    """Nodes up to `year` and their weights; there, by shock, the next year's bond's volatility and the index's."""
    nodes, weights = rates.nodes(Grid(year * frequency, frequency))
    far = rates.bond_volatilities(nodes, year + 1.0)
    return nodes, weights, far, far - rates.bond_volatilities(nodes, np.ceil(nodes))


@functools.lru_cache(maxsize=4)
def _convexities(rates: GaussianRates, frequency: int) -> Callable[[float], Array]:
    """For a payment's maturity: the log price's convexity term at each date up to the index's last move."""

    @functools.lru_cache(maxsize=4096)
    def tail(maturity: float) -> Array:
        year = int(maturity)
        nodes, weights, far, ahead = _exposures(rates, frequency, year)
        parts = (weights * (far - rates.bond_volatilities(nodes, maturity)) * ahead).sum(axis=(0, 2))
        by_step = np.bincount((nodes.mean(axis=1) * frequency).astype(np.int64), parts, year * frequency + 1)
        return np.asarray(np.cumsum(by_step[::-1])[::-1], np.float64)

    return tail
