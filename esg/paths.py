"""A block of scenario paths: what valuation sees of a set, whether stored or in memory."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from esg.credit import survival_name
from esg.curves import Curve
from esg.definition import SetDefinition
from esg.economy import zero_price_name
from esg.grid import Grid
from esg.models.deterministic import Deterministic
from esg.new_bonds import UPS, IssueHistory
from esg.numerics import Array, Indices
from esg.sampling import Moments, Sampling
from storage.faults import refuse


class Paths:
    """Factors by (date, path), loaded when first used. Do not change them in place."""

    def __init__(self, definition: SetDefinition, paths: range, load: Callable[[str], Array]) -> None:
        self.definition = definition
        self.economy = definition.economy
        self.grid = definition.grid
        self.paths = paths
        self.count = len(paths)
        self._load = load
        self._loaded: dict[str, Array] = {}
        self._before_issues = False

    def __getitem__(self, factor: str) -> Array:
        if factor not in self._loaded:
            self._loaded[factor] = self._load(factor)
        return self._loaded[factor]

    def moments(self, values: Array) -> Moments:
        """This block's share of a mean over paths, which are on the last axis."""
        return self.definition.sampling.moments(values, self.paths.start)

    def rates_state(self, date: int | None = None) -> list[Array]:
        """The rates model's state by (date, path), or by (1, path) at one date."""
        return [self[factor.name][_dates(date)] for factor in self.economy.rates.factors("rates")]

    def zero_price(self, tenor: ArrayLike, date: int | None = None) -> Array:
        """Prices of 1 due `tenor` years later.

        By (date, path) for one tenor, or one for each date. With `date`, by (tenor, path) at that date.
        """
        time, tenors = self._axes(tenor, date)
        prices = self.economy.rates.zero_price(self.economy.curve, time, tenors, self.rates_state(date))
        if self.economy.new_bonds:
            prices = prices * self.issues.price_ratio(self.issues_seen(time[:, 0]), time[:, 0], tenors[:, 0])
        return np.broadcast_to(prices, (max(len(time), len(tenors)), self.count))

    @cached_property
    def issues(self) -> IssueHistory:
        """For an economy with `new_bonds`."""
        assert self.economy.new_bonds
        return IssueHistory(self.economy.new_bonds, self[UPS], self.grid)

    def issues_seen(self, times: Array) -> Indices:
        """How many issues of `new_bonds` the prices at these times reflect."""
        assert self.economy.new_bonds
        return self.economy.new_bonds.curve.issued(np.maximum(times - self._before_issues * self.grid.step / 2, 0.0))

    def before_issues(self) -> Paths:
        """The same paths with each date's prices taken just before its bond issue. Stored factors stay as they are."""
        view = copy.copy(self)
        view._before_issues = True
        return view

    def linked_price(self, index: str, tenor: ArrayLike, date: int | None = None) -> Array:
        """The value of an index's level paid `tenor` years later, shaped like `zero_price`."""
        unit = self.linked_zero_price(index, tenor, date)
        level = self[index][_dates(date)]
        return np.broadcast_to(level, unit.shape) if self.economy.is_traded(index) else level * unit

    def linked_zero_price(self, index: str, tenor: ArrayLike, date: int | None = None) -> Array:
        """`linked_price` per unit of the index's level now: for a price index, the price of a real zero."""
        time, tenors = self._axes(tenor, date)
        prices = 1.0 if self.economy.is_traded(index) else self._linked_zero_price(index, time, tenors, date)
        return np.broadcast_to(prices, (max(len(time), len(tenors)), self.count))

    def credit_survival(self, rating: str) -> Array:
        """The share of today's face value that a pool of this rating has left, by (date, path)."""
        return self[survival_name(rating)]

    def risky_price(self, rating: str, tenor: ArrayLike, date: int | None = None) -> Array:
        """Prices of a rating's zeros per unit of face value still alive, shaped like `zero_price`."""
        return self.linked_zero_price(survival_name(rating), tenor, date)

    def foreign_zero_price(self, currency: str, tenor: ArrayLike, date: int | None = None) -> Array:
        """Prices in home money of 1 of a currency due `tenor` years later, shaped like `zero_price`."""
        return self.economy.currencies[currency].exchange_rate.spot * self.linked_price(currency, tenor, date)

    def loadings(self, asset: str) -> Mapping[str, Array] | None:
        """A traded factor's log volatility on each shock by (step, path), or None if it is not a diffusion."""
        if asset == "cash":
            return {}
        return self.economy.model_of(asset)[1].loadings(asset, self)

    def bond_loadings(self, tenor: float) -> Mapping[str, Array]:
        """Like `loadings`, for a zero that has this term at the start of each step."""
        rates, state = self.economy.rates, [factor[:-1] for factor in self.rates_state()]
        middle = self.grid.times[:-1, None] + self.grid.step / 2
        slopes = rates.sensitivities(middle, np.array([[tenor - self.grid.step / 2]]), state)
        parts = zip(rates.shocks("rates"), slopes, rates.volatilities(middle, state), strict=True)
        return {shock: slope * volatility for shock, slope, volatility in parts}

    def excess_returns(self, asset: str) -> Array:
        """A traded factor's log return over cash, by (step, path)."""
        return np.diff(np.log(self[asset] / self["cash"]), axis=0)

    def sensitivities(self, tenor: ArrayLike, date: int | None = None) -> Sequence[Array]:
        """For each source of rate risk, the change in the log of `zero_price`; broadcasts against it."""
        return self.economy.rates.sensitivities(*self._axes(tenor, date), self.rates_state(date))

    def linked_sensitivities(self, index: str, tenor: ArrayLike, date: int | None = None) -> Mapping[str, Array]:
        """By shock, the change in the log of `linked_price` per unit of its source of risk. Others are 0."""
        if self.economy.is_traded(index):
            return {}
        name, component, _ = self.economy.model_of(index)
        return component.linked_sensitivities(name, index, self, *self._axes(tenor, date), _dates(date))

    def until(self, date: int) -> Paths:
        """The same paths, ending at `date`."""
        definition = replace(self.definition, grid=self.grid.until(date))
        shorter = Paths(definition, self.paths, lambda factor: self[factor][: date + 1])
        return shorter.before_issues() if self._before_issues else shorter

    def like(self, definition: SetDefinition, load: Callable[[str], Array]) -> Paths:
        """The same block, with other factors."""
        return Paths(definition, self.paths, load)

    def rebased(self, curve: Curve) -> Paths:
        """The same random numbers on another curve: every forward rate moves by the curve's change."""
        return _Rebased(self, curve)

    def _axes(self, tenor: ArrayLike, date: int | None) -> tuple[Array, Array]:
        time = self.grid.times[:, None] if date is None else np.array([[date / self.grid.steps_per_year]])
        tenors = np.asarray(tenor, np.float64).reshape(-1, 1)
        self.economy.curve.require(float((time + tenors).max()), "a bond is priced that matures")
        return time, tenors

    def _linked_zero_price(self, index: str, time: Array, tenors: Array, date: int | None) -> Array:
        name, component, factor = self.economy.model_of(index)
        if not factor.linked:
            raise refuse(f"the scenarios give no price for payments tied to {index}")
        return component.linked_zero_price(name, index, self, time, tenors, _dates(date))


def _dates(date: int | None) -> slice:
    return slice(None) if date is None else slice(date, date + 1)


class _Rebased(Paths):
    """Models price on the paths that they were fitted to, and the ratio of the two curves does the rest."""

    def __init__(self, source: Paths, curve: Curve) -> None:
        definition = replace(source.definition, economy=replace(source.economy, curve=curve))
        super().__init__(definition, source.paths, partial(_rebased_factor, source, curve))
        self._source = source
        self._ratio = partial(_ratio, source, curve)

    def zero_price(self, tenor: ArrayLike, date: int | None = None) -> Array:
        time, tenors = self._axes(tenor, date)
        return self._source.zero_price(tenors, date) * (self._ratio(time + tenors) / self._ratio(time))

    def _linked_zero_price(self, index: str, time: Array, tenors: Array, date: int | None) -> Array:
        level, due = partial(_linked_rebasing, self._source, self.economy.curve, index), time + tenors
        change = level(due) * self._ratio(due) / (level(time) * self._ratio(time))
        return self._source.linked_zero_price(index, tenors, date) * change

    def until(self, date: int) -> Paths:
        return self._source.until(date).rebased(self.economy.curve)

    def issues_seen(self, times: Array) -> Indices:
        return self._source.issues_seen(times)

    def before_issues(self) -> Paths:
        return self._source.before_issues().rebased(self.economy.curve)


def _ratio(source: Paths, curve: Curve, times: Array) -> Array:
    return curve.discount(times) / source.economy.curve.discount(times)


def _linked_rebasing(source: Paths, curve: Curve, index: str, times: Array) -> Array:
    name, component, _ = source.economy.model_of(index)
    return component.rebasing(name, index, source, partial(_ratio, source, curve), times)


def _rebased_factor(source: Paths, curve: Curve, name: str) -> Array:
    values, times, tenors = source[name], source.grid.times[:, None], source.definition.tenors
    ratio, level = partial(_ratio, source, curve), partial(_linked_rebasing, source, curve)
    factors = source.definition.factors
    if name == "deflator":
        return values * ratio(times)
    if tenor := {zero_price_name(tenor): tenor for tenor in tenors}.get(name):
        return values * (ratio(times + tenor) / ratio(times))
    if bond := source.economy.linked_bonds(tenors).get(name):
        index, due = bond[0], times + bond[1]
        return values * (ratio(due) * level(index, due) / (ratio(times) * level(index, times)))
    if any(factor.name == name and factor.traded for factor in factors):
        return values / ratio(times)
    if any(factor.name == name and factor.linked for factor in factors):
        return values * level(name, times)
    return values


class _ForwardPath(Paths):
    """`today` is a path of the full model, of which only date 0 is used."""

    def __init__(self, definition: SetDefinition, grid: Grid, today: Callable[[], Paths]) -> None:
        economy = definition.economy
        certain = replace(economy, rates=Deterministic(), correlations={}, new_bonds=None)
        forward = replace(_one_path(definition), economy=certain, grid=grid)
        super().__init__(forward, range(1), self._forward_factor)
        self._full, self._make_today = definition, today

    @cached_property
    def _today(self) -> Paths:
        return self._make_today()

    def _forward_level(self, index: str, times: Array) -> Array:
        return (self._today.linked_price(index, times, 0) / self._today.zero_price(times, 0)).reshape(times.shape)

    def _forward_factor(self, name: str) -> Array:
        times, economy = self.grid.times[:, None], self._full.economy
        if name == "deflator":
            return economy.curve.discount(times)
        if self.economy.is_traded(name):
            return 1 / economy.curve.discount(times)
        if name == "mortality" and economy.mortality:
            return economy.mortality.mean(times)
        if any(factor.name == name and factor.linked for factor in economy.factors()):
            return self._forward_level(name, times)
        raise KeyError(name)

    def _linked_zero_price(self, index: str, time: Array, tenors: Array, date: int | None) -> Array:
        return self._forward_level(index, time + tenors) / self[index][_dates(date)] * self.zero_price(tenors, date)

    def linked_sensitivities(self, index: str, tenor: ArrayLike, date: int | None = None) -> Mapping[str, Array]:
        return {} if self.economy.is_traded(index) else {"rates": self.sensitivities(tenor, date)[0]}

    def loadings(self, asset: str) -> Mapping[str, Array]:
        return {}

    def until(self, date: int) -> Paths:
        return _ForwardPath(self._full, self.grid.until(date), lambda: self._today)

    def rebased(self, curve: Curve) -> Paths:
        definition = replace(self._full, economy=replace(self._full.economy, curve=curve))
        return _ForwardPath(definition, self.grid, lambda: self._today.rebased(curve))


def _one_path(definition: SetDefinition) -> SetDefinition:
    return replace(definition, paths=1, measure="risk_neutral", tenors=(), precision="float64", sampling=Sampling())


def forward_path(definition: SetDefinition, grid: Grid | None = None) -> Paths:
    """The one path on which traded assets earn today's forward rates and mortality follows its mean.

    Linked factors, such as prices, exchange rates and credit survival, follow today's forward levels.
    """

    def today() -> Paths:
        from esg.simulation import simulate  # which imports this module

        economy = definition.economy
        fitted = replace(economy, curve=economy.rates.own_curve() or economy.curve)
        return simulate(replace(_one_path(definition), economy=fitted), range(1)).rebased(economy.curve)

    return _ForwardPath(definition, grid or definition.grid, today)
