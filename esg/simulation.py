"""Steps every model of an economy over one block of paths, and joins them with the deflator."""

from __future__ import annotations

import math

import numpy as np

from esg.curves import Curve
from esg.definition import SetDefinition
from esg.economy import zero_price_name
from esg.numerics import Array
from esg.numerics.philox import stream_key
from esg.numerics.sums import running_sum
from esg.paths import Paths
from storage.faults import ThieleError, refuse


class Simulation:
    """What a model sees while it steps: its random numbers, and the factors of the models before it.

    A model is written for the risk-neutral measure. For the real-world one it shifts its shocks by
    their price of risk and declares that price, from which the deflator follows exactly.
    """

    def __init__(self, definition: SetDefinition, paths: range) -> None:
        self.definition = definition
        self.economy = definition.economy
        self.curve: Curve = definition.economy.curve
        self.grid = definition.grid
        self.real_world = definition.measure == "real_world"
        self.first_path, self.count = paths.start, len(paths)
        self.factors: dict[str, Array] = {}
        self.paths = Paths(definition, paths, self.factors.__getitem__)
        """The factors so far, to price from."""
        self._draws: dict[str, Array] = {}
        self._prices_of_risk: dict[str, Array | float] = {}

    def key(self, driver: str) -> np.uint64:
        """For a model that draws something other than normals in its own kernel."""
        return stream_key(self.definition.seed, driver)

    def normals(self, driver: str) -> Array:
        """Independent standard normals by (step, path). Do not change them in place."""
        if driver not in self._draws:
            sampling, seed = self.definition.sampling, self.definition.seed
            self._draws[driver] = sampling.normals(seed, driver, self.first_path, self.count, self.grid.steps)
        return self._draws[driver]

    def shock(self, name: str, order: int = 0) -> Array:
        """A shock's correlated standard normals under the set's measure. Do not change them in place.

        Order 0 is the Brownian increment over each step. Higher orders are the further terms of its
        expansion within the step, which integrals of the shock need; they are correlated alike.
        """
        correlation = self.economy.correlation
        loadings = correlation.factor[correlation.shocks.index(name)]
        terms = [
            (loading, self.normals(f"{other}:{order}" if order else other))
            for other, loading in zip(correlation.shocks, loadings, strict=True)
            if loading
        ]
        if len(terms) == 1 and terms[0][0] == 1:
            return terms[0][1]
        # Not a matrix product, whose rounding would depend on the size of the block.
        total: Array = terms[0][0] * terms[0][1]
        for loading, draws in terms[1:]:
            total += loading * draws
        return total

    def risk_neutral_shock(self, name: str, price_of_risk: Array | float) -> Array:
        """The shock as the risk-neutral dynamics see it: dW(risk-neutral) = dW(real-world) - h dt."""
        if not self.real_world:
            return self.shock(name)
        self.declare_price_of_risk(name, price_of_risk)
        return self.shock(name) - price_of_risk * math.sqrt(self.grid.step)

    def declare_price_of_risk(self, name: str, price_of_risk: Array | float) -> None:
        """For a model that shifts its shock itself, because h by (step, path) depends on the step's start."""
        self._prices_of_risk[name] = price_of_risk

    def density(self) -> Array:
        """The risk-neutral measure's density with respect to the real-world one, by (date, path)."""
        correlation, step = self.economy.correlation, self.grid.step
        increments = np.zeros((self.grid.steps, self.count))
        independent: list[Array | float] = []
        for row, name in enumerate(correlation.shocks):
            loadings = correlation.factor[row]
            explained = sum(loading * price for loading, price in zip(loadings, independent, strict=False))
            rest = self._prices_of_risk.get(name, 0.0) - explained
            if not loadings[row] and np.abs(rest).max() > 1e-9:
                raise refuse(
                    f"the other shocks determine {name}, but its risk premium does not follow from theirs",
                    "That is an arbitrage: weaken the correlations.",
                    key="scenarios.correlations",
                )
            price = rest / loadings[row] if loadings[row] else 0.0
            independent.append(price)
            if np.any(price):
                increments += price * math.sqrt(step) * self.normals(name) - price**2 * step / 2
        return np.exp(running_sum(increments))


def simulate(definition: SetDefinition, paths: range) -> Paths:
    """A block of paths, rounded to the precision at which the set is stored."""
    simulation = Simulation(definition, paths)
    factors, block = simulation.factors, simulation.paths
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        for name, component in definition.economy.components.items():
            factors.update(component.simulate(name, simulation))
        factors["deflator"] = (simulation.density() if simulation.real_world else 1.0) / factors["cash"]
        for tenor in definition.tenors:
            factors[zero_price_name(tenor)] = block.zero_price(tenor)
        for name, (index, tenor) in definition.economy.linked_bonds(definition.tenors).items():
            factors[name] = block.linked_zero_price(index, tenor)
        stored = {
            factor.name: factors[factor.name].astype(definition.precision, copy=False).astype(np.float64, copy=False)
            for factor in definition.factors
        }
    for name, values in stored.items():
        if not np.isfinite(values).all():
            raise ThieleError(f"The factor {name} overflows on some paths. Lower its volatility or the horizon.")
    return Paths(definition, paths, stored.__getitem__)
