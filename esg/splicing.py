"""Paths that are real-world up to a date and risk-neutral after it.

A model sees only its draws, so giving it the past's draws, shifted by the past's prices of risk, retraces the past.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from esg.definition import SetDefinition
from esg.numerics import Array, Indices
from esg.numerics.philox import normals
from esg.paths import Paths
from esg.sampling import Sampling
from esg.simulation import Simulation, run
from storage.faults import ThieleError
from storage.settings import digest


class _Past(Simulation):
    """A real-world simulation. Each path's shocks drift by `spread` times a normal of its own."""

    def __init__(self, definition: SetDefinition, paths: range, spread: Array | None = None) -> None:
        super().__init__(replace(definition, measure="real_world"), paths)
        self._spread = spread
        for name, component in self.economy.components.items():
            self.factors.update(component.simulate(name, self))

    def normals(self, driver: str, *, matched: bool = True) -> Array:
        draws = super().normals(driver, matched=matched)
        if self._spread is None or ":" in driver:  # jumps, and the shape of a shock within its step
            return draws
        return draws + self._spread * normals(self.key(f"{driver}:widening"), self.first_path, self.count, 1)

    def shift(self, name: str) -> Array:
        """What the risk-neutral dynamics subtract from a shock, by (step, path)."""
        shift = self._prices_of_risk.get(name, 0.0) * math.sqrt(self.grid.step)
        return np.broadcast_to(shift, (self.grid.steps, self.count))


class _Spliced(Simulation):
    def __init__(self, definition: SetDefinition, paths: range, past: _Past, dates: Indices) -> None:
        super().__init__(definition, paths)
        self._past, self._steps = past, int(dates.max())
        self._before = np.arange(self._steps)[:, None] < dates

    def normals(self, driver: str, *, matched: bool = True) -> Array:
        known = driver in self._draws
        draws = super().normals(driver, matched=matched)
        if not known:
            earlier = self._past.normals(driver, matched=matched)
            np.copyto(draws[: self._steps], earlier[: self._steps], where=self._before)
        return draws

    def shock(self, name: str, order: int = 0) -> Array:
        if order:
            return super().shock(name, order)
        shock = super().shock(name).copy()
        shock[: self._steps] -= self._past.shift(name)[: self._steps] * self._before
        return shock


def with_fresh_draws(definition: SetDefinition, *purpose: object) -> SetDefinition:
    """The same model, on independent paths that no stored set shares."""
    seed = int(digest(definition.seed, *purpose), 16) % 2**31
    return replace(definition, seed=seed, sampling=Sampling(), precision="float64")


def widened(definition: SetDefinition, paths: range, dates: Indices, widening: float) -> Paths:
    """Each path is real-world until its date, where its shocks' sums are `widening` times as wide as usual.

    `definition` is risk-neutral. Its deflator is right between any two later dates.
    """
    if not dates.any():
        return run(Simulation(definition, paths))
    spread = np.sqrt((widening**2 - 1) / np.maximum(dates, 1))
    past = _Past(replace(definition, grid=definition.grid.until(int(dates.max()))), paths, spread)
    return run(_Spliced(definition, paths, past, dates))


def continued(definition: SetDefinition, paths: range, real_world: SetDefinition, path: int, date: int) -> Paths:
    """Risk-neutral paths of `definition` that all follow one path of a real-world set until `date`."""
    past = _Past(real_world, range(path, path + 1))
    simulation = _Spliced(definition, paths, past, np.array([date]))
    block = run(simulation)
    factors = {factor.name: block[factor.name] for factor in definition.factors}
    if mortality := definition.economy.mortality:
        # Its steps also use draws that are not normals.
        factors["mortality"] = mortality.continued("mortality", simulation, past.factors["mortality"][: date + 1, 0])
    for name, values in factors.items():
        if np.ptp(values[date]) > 1e-9 * (1 + abs(values[date, 0])):
            raise ThieleError(f"The model of {name} cannot be continued from a date. Set regression.nested_paths = 0.")
    return block.like(definition, factors.__getitem__)
