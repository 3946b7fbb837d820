"""Steps every model of an economy over one block of paths, and joins them with the deflator."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from esg.curves import Curve
from esg.definition import SetDefinition
from esg.economy import Economy, zero_price_name
from esg.numerics import Array
from esg.numerics.linear import Term, combination, compounded
from esg.numerics.memory import reuse_freed_memory
from esg.numerics.philox import stream_key
from esg.numerics.sums import all_finite
from esg.paths import Paths
from storage.faults import ThieleError, refuse


class Simulation:
    """What a model sees while it steps: its random numbers, and the factors of the models before it.

    A model is written for the risk-neutral measure. For the real-world one it shifts its shocks by
    their price of risk and declares that price, from which the deflator follows exactly.
    """

    def __init__(self, definition: SetDefinition, paths: range) -> None:
        reuse_freed_memory()
        self.definition = definition
        self.economy = definition.economy
        self.curve: Curve = definition.economy.curve
        self.grid = definition.grid
        self.real_world = definition.measure == "real_world"
        self.first_path, self.count = paths.start, len(paths)
        self.factors: dict[str, Array] = {}
        self.paths = Paths(definition, paths, partial(_by_path, self.factors, self.count))
        """The factors so far, to price from."""
        self._draws: dict[str, Array] = {}
        self._prices_of_risk: dict[str, Array | float] = {}
        self._log_densities: list[Array] = []

    def key(self, driver: str) -> np.uint64:
        """For a model that draws something other than normals in its own kernel."""
        return stream_key(self.definition.seed, driver)

    def normals(self, driver: str, *, matched: bool = True) -> Array:
        """Independent standard normals by (step, path). Do not change them in place."""
        if driver not in self._draws:
            sampling, seed = self.definition.sampling, self.definition.seed
            self._draws[driver] = sampling.normals(seed, driver, self.paths.paths, self.grid, matched=matched)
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
        return terms[0][1] if len(terms) == 1 and terms[0][0] == 1 else combination(terms)

    def divided_shock(self, name: str, parts: int) -> Array:
        """A shock's standard normals over equal parts of each step, which add up to the step's increment."""
        if parts == 1:
            return self.shock(name)
        orders = [self.shock(name, order) for order in range(parts)]
        waves = np.cos(math.pi * np.outer(np.arange(parts) + 0.5, np.arange(parts)) / parts) * math.sqrt(2 / parts)
        waves[:, 0] = math.sqrt(1 / parts)
        divided = [combination(list(zip(wave, orders, strict=True))) for wave in waves]
        return np.stack(divided, axis=1).reshape(-1, self.count)

    def abroad(self, prefix: str, economy: Economy, exchange_shock: str, volatility: Array) -> dict[str, Array]:
        """The factors of a foreign or real economy in its own money, given its exchange rate's volatility by step."""
        foreign = _Abroad(self, prefix, economy, exchange_shock, volatility)
        for name, component in economy.components.items():
            foreign.factors.update(component.simulate(name, foreign))
        return foreign.factors

    def risk_neutral_shock(self, name: str, price_of_risk: Array | float) -> Array:
        """The shock as the risk-neutral dynamics see it: dW(risk-neutral) = dW(real-world) - h dt."""
        if not self.real_world:
            return self.shock(name)
        self.declare_price_of_risk(name, price_of_risk)
        return self.shock(name) - price_of_risk * math.sqrt(self.grid.step)

    def declare_price_of_risk(self, name: str, price_of_risk: Array | float) -> None:
        """For a model that shifts its shock itself, because h by (step, path) depends on the step's start."""
        self._prices_of_risk[name] = price_of_risk

    def declare_log_density(self, log_ratio: Array) -> None:
        """For a model independent of all shocks: log(risk-neutral / real-world density) of each (step, path)."""
        self._log_densities.append(log_ratio)

    def density(self) -> Array | float:
        """The risk-neutral measure's density with respect to the set's own, by (date, path)."""
        if not self.real_world:
            return 1.0
        correlation, step = self.economy.correlation, self.grid.step
        terms: list[Term] = [(1.0, log_ratio) for log_ratio in self._log_densities]
        drift: Array | float = 0.0
        independent: list[Array | float] = []
        for row, name in enumerate(correlation.shocks):
            loadings = correlation.factor[row]
            explained = sum(loading * price for loading, price in zip(loadings, independent, strict=False) if loading)
            rest = self._prices_of_risk.get(name, 0.0) - explained
            if not loadings[row] and np.abs(rest).max() > 1e-9:
                raise refuse(
                    f"the other shocks determine {name}, but its risk premium does not follow from theirs",
                    "That is an arbitrage: weaken the correlations.",
                    key="scenarios.correlations",
                )
            price = rest / loadings[row] if loadings[row] else 0.0
            independent.append(price)
            if not np.any(price):
                continue
            if np.ndim(price):  # by step, and perhaps by path
                terms.append((math.sqrt(step), price * (self.normals(name) - price * (math.sqrt(step) / 2))))
            else:
                terms.append((price * math.sqrt(step), self.normals(name)))
                drift = drift - price**2 * step / 2
        return compounded(terms, drift) if terms else 1.0


class _Abroad(Simulation):
    """Gives foreign models the shocks of their own measure: dW(foreign) = dW(home) - correlation x volatility dt."""

    def __init__(self, home: Simulation, prefix: str, economy: Economy, exchange_shock: str, volatility: Array) -> None:
        super().__init__(replace(home.definition, economy=economy), home.paths.paths)
        self._home, self._prefix = home, prefix
        between = home.economy.correlation.between
        self._quanto = {
            name: between(prefix + name, exchange_shock) * volatility for name in economy.correlation.shocks
        }
        for name in self._quanto:
            self.declare_price_of_risk(name, 0.0)

    def key(self, driver: str) -> np.uint64:
        return self._home.key(self._prefix + driver)

    def normals(self, driver: str, *, matched: bool = True) -> Array:
        return self._home.normals(self._prefix + driver, matched=matched)

    def shock(self, name: str, order: int = 0) -> Array:
        shock = self._home.shock(self._prefix + name, order)
        if order or self.real_world or not self._quanto[name].any():
            return shock
        return shock - self._quanto[name] * math.sqrt(self.grid.step)

    def declare_price_of_risk(self, name: str, price_of_risk: Array | float) -> None:
        self._home.declare_price_of_risk(self._prefix + name, price_of_risk - self._quanto[name])


def simulate(definition: SetDefinition, paths: range) -> Paths:
    """A block of paths, rounded to the precision at which the set is stored."""
    return run(Simulation(definition, paths))


def run(simulation: Simulation) -> Paths:
    """Step every model with the simulation's random numbers."""
    with np.errstate(all="ignore"):
        for name, component in simulation.economy.components.items():
            simulation.factors.update(component.simulate(name, simulation))
        density, exact = simulation.density(), simulation.paths
    return exact.like(exact.definition, partial(_finished, exact, simulation.factors, density))


def _finished(exact: Paths, stepped: Mapping[str, Array], density: Array | float, name: str) -> Array:
    """A factor is priced, rounded and checked when it is first used, so that its user finds it in the cache."""
    definition = exact.definition
    with np.errstate(all="ignore"):
        if name in stepped:
            values = _by_path(stepped, exact.count, name)
        elif name == "deflator":
            values = density / exact["cash"]
        elif bond := exact.economy.linked_bonds(definition.tenors).get(name):
            values = exact.linked_zero_price(*bond)
        else:
            values = exact.zero_price({zero_price_name(tenor): tenor for tenor in definition.tenors}[name])
        values = values.astype(definition.precision, copy=False).astype(np.float64, copy=False)
    if not all_finite(values):
        raise ThieleError(f"The factor {name} overflows on some paths. Lower its volatility or the horizon.")
    return values


def _by_path(factors: Mapping[str, Array], count: int, name: str) -> Array:
    """A column is spread over the paths when it is first used."""
    values = factors[name]
    return values if values.shape[1] == count else np.repeat(values, count, axis=1)
