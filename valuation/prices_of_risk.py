"""The market's prices of risk, where they do not depend on the path."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from esg.definition import SetDefinition
from esg.models.black_scholes import BlackScholes
from esg.models.deterministic import Deterministic
from esg.models.fitted_gaussian import FittedGaussian
from esg.numerics import Array
from storage.faults import Fault, Faults, refuse
from valuation.assets import Returns

_LARGEST_EXPONENT = 200.0


@dataclass(frozen=True, slots=True)
class PricesOfRisk:
    assets: tuple[str, ...]
    """The long bond and the indices."""
    spanned: bool
    """Whether they can hedge every shock."""
    exposures: dict[str, Array]
    """By shock and step: the volatility that the growth-optimal portfolio takes on."""
    squares: Array
    """The integral of |h|^2 up to each date."""

    @classmethod
    def of(cls, definition: SetDefinition) -> PricesOfRisk:
        """Refuses an economy whose prices of risk may depend on the path, or that charges for other risks too."""
        _check(definition)
        economy, grid = definition.economy, definition.grid
        middles, rates = grid.times[:-1] + grid.step / 2, economy.rates
        assert isinstance(rates, FittedGaussian | Deterministic)
        # A shock without volatility moves no asset, so nothing can be earned on it.
        parts = zip(rates.shocks("rates"), rates.prices_of_risk(), rates.volatilities(middles, ()), strict=True)
        shocks = {shock: (price + 0 * middles, (size > 0) & (middles > 0)) for shock, price, size in parts}
        for name, index in economy.indices.items():
            assert isinstance(index, BlackScholes)
            size = index.step_volatility(grid)[:, 0]
            shocks[name] = -index.risk_premium / np.where(size > 0, size, 1.0), size > 0
        prices, moving = (np.transpose(part) for part in zip(*shocks.values(), strict=True))
        correlation = np.array([[economy.correlation.between(a, b) for a in shocks] for b in shocks])
        inverse = np.linalg.pinv(correlation * moving[:, :, None] * moving[:, None], rcond=1e-10, hermitian=True)
        exposures = -np.einsum("sij,sj->si", inverse, prices)
        squares = np.append(0.0, np.cumsum(-(exposures * prices).sum(axis=1) * grid.step))
        if squares[-1] > _LARGEST_EXPONENT:
            raise refuse("the risk premiums are all but an arbitrage", "Lower them, or weaken the correlations.")
        by_shock = dict(zip(shocks, exposures.T, strict=True))
        return cls(("long_bond", *economy.indices), len(rates.shocks("rates")) == 1, by_shock, squares)

    @property
    def density_variance(self) -> float:
        """The real-world variance of the risk-neutral density: the square of the best Sharpe ratio to the horizon."""
        return math.expm1(max(0.0, self.squares[-1]))

    @property
    def weights(self) -> Array:
        """By date: the share of a cost's variance that trading until the horizon cannot remove."""
        return np.asarray(np.exp(self.squares - self.squares[-1]))

    def multiples(self, returns: Returns) -> Array:
        """As a column by date: an asset's growth-optimal weight over the next step, and 0 at the horizon."""
        assert returns.loadings is not None
        ((shock, loading),) = returns.loadings.items()
        size = np.broadcast_to(loading, (len(self.squares) - 1, 1))[:, 0]
        weights = np.divide(self.exposures[shock], size, out=np.zeros(len(size)), where=size != 0)
        return np.append(weights, 0.0)[:, None]


def _check(definition: SetDefinition) -> None:
    economy, faults = definition.economy, Faults()
    others = [name for name, index in economy.indices.items() if not isinstance(index, BlackScholes)]
    others += [*economy.credit, *economy.currencies]
    if not isinstance(economy.rates, FittedGaussian | Deterministic):
        others.insert(0, "rates")
    if others:
        cure = "Use deterministic, hull-white, g2++ or hjm rates and black-scholes indices only."
        faults.add(Fault(f"these prices have no formula with the model of {', '.join(others)}", cure))
    charged = "the loading is the charge for unhedgeable risk, and {} would charge for it twice"
    if economy.mortality and economy.mortality.market_price_of_risk:
        faults.add(Fault(charged.format("scenarios.mortality.market_price_of_risk"), "Remove that key."))
    if (bonds := economy.new_bonds) and bonds.curve.probability_up != bonds.real_world_probability_up:
        faults.add(Fault(charged.format("new_bonds.risk_neutral_probability_up"), "Remove that key."))
    faults.raise_any()
