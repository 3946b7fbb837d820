"""A block of scenario paths: what valuation sees of a set, whether stored or in memory."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from esg.curves import Curve
from esg.definition import SetDefinition
from esg.economy import zero_price_name
from esg.grid import Grid
from esg.models.deterministic import Deterministic
from esg.numerics import Array
from esg.sampling import Moments


class Paths:
    """Factors by (date, path), loaded when first used. Do not change them in place."""

    def __init__(
        self, definition: SetDefinition, paths: range, load: Callable[[str], Array], fitted_to: Curve | None = None
    ) -> None:
        self.definition = definition
        self.economy = definition.economy
        self.grid = definition.grid
        self.paths = paths
        self.count = len(paths)
        self._load = load
        self._loaded: dict[str, Array] = {}
        self._fitted_to = fitted_to or self.economy.curve

    def __getitem__(self, factor: str) -> Array:
        if factor not in self._loaded:
            self._loaded[factor] = self._load(factor)
        return self._loaded[factor]

    def moments(self, values: Array) -> Moments:
        """This block's share of a mean over paths, which are on the last axis."""
        return self.definition.sampling.moments(values, self.paths.start)

    def rates_state(self, date: int | None = None) -> list[Array]:
        """The rates model's state by (date, path), or by (1, path) at one date."""
        dates = slice(None) if date is None else slice(date, date + 1)
        return [self[factor.name][dates] for factor in self.economy.rates.factors("rates")]

    def zero_price(self, tenor: ArrayLike, date: int | None = None) -> Array:
        """Prices of 1 due `tenor` years later.

        By (date, path) for one tenor, or one for each date. With `date`, by (tenor, path) at that date.
        """
        time, tenors = self._axes(tenor, date)
        prices = self.economy.rates.zero_price(self._fitted_to, time, tenors, self.rates_state(date))
        if self._fitted_to is not self.economy.curve:
            prices = prices * (self._rebasing(time + tenors) / self._rebasing(time))
        return np.broadcast_to(prices, (max(len(time), len(tenors)), self.count))

    def linked_price(self, index: str, tenor: ArrayLike, date: int | None = None) -> Array:
        """The value of an index's level paid `tenor` years later, shaped like `zero_price`."""
        time, tenors = self._axes(tenor, date)
        dates = slice(None) if date is None else slice(date, date + 1)
        prices = self[index][dates]
        for name, component in self.economy.components.items():
            if any(factor.name == index and not factor.traded for factor in component.factors(name)):
                prices = component.linked_price(name, index, self, time, tenors, dates)
        return np.broadcast_to(prices, (max(len(time), len(tenors)), self.count))

    def sensitivities(self, tenor: ArrayLike, date: int | None = None) -> Sequence[Array]:
        """For each source of rate risk, the change in the log of `zero_price`; broadcasts against it."""
        return self.economy.rates.sensitivities(*self._axes(tenor, date), self.rates_state(date))

    def _axes(self, tenor: ArrayLike, date: int | None) -> tuple[Array, Array]:
        time = self.grid.times[:, None] if date is None else np.array([[date / self.grid.steps_per_year]])
        tenors = np.asarray(tenor, np.float64).reshape(-1, 1)
        self.economy.curve.require(float((time + tenors).max()), "a bond is priced that matures")
        return time, tenors

    def _rebasing(self, times: Array) -> Array:
        return np.exp(self.economy.curve.log_discount(times) - self._fitted_to.log_discount(times))

    def until(self, date: int) -> Paths:
        """The same paths, ending at `date`."""
        definition = replace(self.definition, grid=self.grid.until(date))
        return Paths(definition, self.paths, lambda factor: self[factor][: date + 1], self._fitted_to)

    def rebased(self, curve: Curve) -> Paths:
        """The same random numbers on another curve: every forward rate moves by the curve's change."""
        definition = replace(self.definition, economy=replace(self.economy, curve=curve))
        times = self.grid.times[:, None]
        traded = {factor.name for factor in definition.factors if factor.traded}
        tenors = {zero_price_name(tenor): tenor for tenor in definition.tenors}

        def ratio(at: Array) -> Array:
            return curve.discount(at) / self.economy.curve.discount(at)

        def load(factor: str) -> Array:
            if factor == "deflator":
                return self[factor] * ratio(times)
            if factor in tenors:
                return self[factor] * (ratio(times + tenors[factor]) / ratio(times))
            return self[factor] / ratio(times) if factor in traded else self[factor]

        return Paths(definition, self.paths, load, self._fitted_to)


def forward_path(definition: SetDefinition, grid: Grid | None = None) -> Paths:
    """The one path on which every traded asset earns today's forward rates and mortality follows its mean."""
    economy, grid = definition.economy, grid or definition.grid
    growth = 1 / economy.curve.discount(grid.times)[:, None]
    factors = {factor.name: growth for factor in economy.factors() if factor.traded} | {"deflator": 1 / growth}
    if economy.mortality:
        factors["mortality"] = economy.mortality.mean(grid.times)[:, None]
    certain = replace(economy, rates=Deterministic(), correlations={})
    forward = replace(definition, economy=certain, grid=grid, paths=1, measure="risk_neutral", tenors=())
    return Paths(forward, range(1), factors.__getitem__)
