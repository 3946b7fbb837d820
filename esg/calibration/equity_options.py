"""European options on an index's price level, under stochastic rates.

Strikes and prices are shares of today's level. Under Gaussian rates the formulas are exact, unless a Heston
index is correlated with rates. Otherwise bonds are taken as lognormal, with their mean volatility.
"""

from __future__ import annotations

import datetime
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expm1, log1p, ndtr

from esg.components import IndexModel
from esg.definition import SetDefinition
from esg.economy import Economy
from esg.grid import Grid
from esg.models.black_scholes import BlackScholes
from esg.models.equity import Equity
from esg.models.gaussian import GaussianRates, quadrature
from esg.models.heston import LEAST_VOLATILITY_OF_VARIANCE, Heston
from esg.numerics import Array
from esg.simulation import simulate
from storage.faults import refuse, suggestion

_PILOT_PATHS = 512  # for the mean volatility of bonds, where it depends on the state
_WIDEST = 8.0  # the largest standard deviation that is implied


def out_of_the_money(log_moneyness: Array, deviation: Array | float) -> Array:
    """Black's put below the forward and call above it, per unit of discounted forward. Moneyness is K / F."""
    side, spread = np.where(log_moneyness > 0, 1.0, -1.0), np.maximum(deviation, 1e-100)
    upper = spread / 2 - log_moneyness / spread
    return np.asarray(side * (ndtr(side * upper) - np.exp(log_moneyness) * ndtr(side * (upper - spread))))


def implied_deviation(log_moneyness: Array, prices: Array) -> Array:
    """The inverse of `out_of_the_money`, by bisection."""
    deviation, move = np.full(np.shape(prices), _WIDEST / 2), _WIDEST / 4
    for _ in range(52):
        deviation += np.where(out_of_the_money(log_moneyness, deviation) < prices, move, -move)
        move /= 2
    return deviation


def equity_of(economy: Economy, index: str) -> Equity:
    equities = {name: model for name, model in economy.indices.items() if isinstance(model, Equity)}
    if index not in equities:
        raise refuse(f"no equity or property index is called {index!r}", suggestion(index, equities))
    return equities[index]


@dataclass(frozen=True, slots=True, eq=False)
class Expiry:
    """What options of one expiry need of rates. It serves any parameters of the index, so a fit builds it once."""

    time: float
    discount: float
    bond_variance: float
    nodes: Array
    covariances: Array
    """At the `nodes`: the covariance that the index's shock has with the bond's log price, times the node's weight."""
    gaussian: bool

    @classmethod
    def of(cls, economy: Economy, index: str, time: float, steps_per_year: int = 12) -> Expiry:
        rates, model = economy.rates, equity_of(economy, index)
        gaussian = isinstance(rates, GaussianRates) or not rates.factors("rates")
        grid = Grid(math.ceil(time * steps_per_year - 1e-9), steps_per_year)
        breaks = [
            *(rates.breaks() if isinstance(rates, GaussianRates) else ()),
            *getattr(model, "volatility_breaks", ()),
        ]
        edges = np.unique(np.minimum(np.concatenate([grid.times, breaks]), time))
        nodes, weights = (part.reshape(-1, 1) for part in quadrature(edges, 3))
        state = [np.zeros((1, 1)) for _ in rates.factors("rates")]
        if not gaussian:
            alone = SetDefinition(datetime.date.min, Economy(economy.curve, rates), grid, _PILOT_PATHS, 0)
            dates = (nodes[:, 0] * steps_per_year).astype(np.int64)
            state = [factor[dates] for factor in simulate(alone, range(_PILOT_PATHS)).rates_state()]
        slopes, volatilities = rates.sensitivities(nodes, time - nodes, state), rates.volatilities(nodes, state)
        bond = {
            shock: slope * volatility
            for shock, slope, volatility in zip(rates.shocks("rates"), slopes, volatilities, strict=True)
        }
        between = economy.correlation.between
        variance = weights * sum(between(a, b) * bond[a] * bond[b] for a in bond for b in bond)
        covariances = weights * sum(between(index, shock) * loading for shock, loading in bond.items())
        discount = float(economy.curve.discount(time))
        return cls(time, discount, float(variance.mean(axis=1).sum()), nodes[:, 0], covariances.mean(axis=1), gaussian)

    def forward(self, model: Equity) -> float:
        return math.exp(-(model.dividend_yield or 0.0) * self.time) / self.discount

    def exact_for(self, model: IndexModel) -> bool:
        return self.gaussian and (isinstance(model, BlackScholes) or not self.covariances.any())

    def volatilities(self, model: Equity, strikes: ArrayLike) -> Array:
        """Black's implied volatilities."""
        log_moneyness = np.log(np.atleast_1d(np.asarray(strikes, np.float64)) / self.forward(model))
        if isinstance(model, BlackScholes):
            variance = np.full(len(log_moneyness), model.variance(self.time) + self.bond_variance)
            volatility = model.volatility_at(self.nodes)
        elif isinstance(model, Heston):
            prices = _heston_prices(model, self.time, self.bond_variance, log_moneyness)
            variance = implied_deviation(log_moneyness, prices) ** 2
            volatility = model.mean_volatility(model.volatility**2, self.nodes)
        else:
            raise refuse("this index's model has no formula for options")
        total: Array = variance - 2 * (volatility * self.covariances).sum()
        return np.sqrt(np.maximum(total, 0.0) / self.time)


def option_prices(
    economy: Economy, index: str, expiry: float, strikes: ArrayLike, steps_per_year: int = 12
) -> tuple[Array, Array]:
    """Today's prices of calls and of puts."""
    model, terms = equity_of(economy, index), Expiry.of(economy, index, expiry, steps_per_year)
    forward, levels = terms.forward(model), np.atleast_1d(np.asarray(strikes, np.float64))
    deviations = terms.volatilities(model, levels) * math.sqrt(expiry)
    time_value = forward * out_of_the_money(np.log(levels / forward), deviations)
    calls, puts = (time_value + np.maximum(side * (forward - levels), 0.0) for side in (1, -1))
    return terms.discount * calls, terms.discount * puts


def _transform(model: Heston, time: float, bond_variance: float, u: Array) -> NDArray[np.complex128]:
    """E[(S / F)^(iu + 1/2)], in the form without a branch cut (Albrecher and others 2007)."""
    kappa, xi = model.mean_reversion, max(model.volatility_of_variance, LEAST_VOLATILITY_OF_VARIANCE)
    power, square = 1j * u + 0.5, u**2 + 0.25
    pull = kappa - model.correlation * xi * power
    root = np.sqrt(pull**2 + xi**2 * square)
    limit = -square / (pull + root)
    ratio, faded = xi**2 * limit / (pull + root), -expm1(-root * time)
    exponent = model.volatility**2 * limit * faded / (1 - ratio * (1 - faded)) - square * bond_variance / 2
    exponent += kappa * model.long_run_volatility**2 * (limit * time - 2 * log1p(ratio * faded / (1 - ratio)) / xi**2)
    if jumps := model.jumps:
        size = expm1(power * jumps.mean + (power * jumps.volatility) ** 2 / 2)
        exponent += time * (jumps.intensity * size - power * jumps.drift)
    return np.asarray(np.exp(exponent))


def _heston_prices(model: Heston, time: float, bond_variance: float, log_moneyness: Array) -> Array:
    """Like `out_of_the_money`, by Lewis's (2001) integral."""
    probes = np.asarray(8 * 2 ** np.arange(10), np.float64)
    matters = np.abs(_transform(model, time, bond_variance, probes)) > 1e-12 * probes
    end = 2 * probes[matters].max(initial=4.0)
    u, weights = (part.ravel() for part in quadrature([0, 0.5, 1, 2, 4, *np.arange(8, end + 1, 8)], 12))
    terms = _transform(model, time, bond_variance, u) * weights / (u**2 + 0.25)
    integral = (np.exp(-1j * np.outer(log_moneyness, u)) * terms).real.sum(axis=1)
    return np.asarray(np.minimum(np.exp(log_moneyness), 1.0) - np.exp(log_moneyness / 2) * integral / math.pi)
