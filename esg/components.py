"""What every model offers, by family."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from esg.curves import Curve
from esg.grid import Grid
from esg.numerics import Array
from esg.registry import Registry
from storage.settings import Settings

if TYPE_CHECKING:
    from esg.economy import Economy
    from esg.paths import Paths
    from esg.simulation import Simulation


@dataclass(frozen=True, slots=True)
class Factor:
    """One series in the cube."""

    name: str
    unit: str
    description: str
    traded: bool = False
    """A total-return level in money, starting at 1: deflated, it is a martingale."""
    linked: bool = False
    """An index that is not traded, starting at 1, whose model prices payments tied to it."""
    bonds: bool = True
    """For a linked factor: whether the cube holds the prices of zeros that pay it, per unit of its level."""
    issuer: str | None = None
    """What the names of those prices start with, if not the factor's name."""


@dataclass(frozen=True, slots=True)
class Moves:
    """Changes by (step, path) that validation compares with the model's volatilities and correlations."""

    changes: Array
    loadings: Mapping[str, Array]
    """Their volatility on each shock. A name that is not in the correlation matrix is independent noise."""
    within: Mapping[str, Array] = field(default_factory=dict)
    """How far a loading lies from its mean over the step, by (step, evenly spread instant)."""

    @classmethod
    def varying(cls, changes: Array, shock: str, loading: Array, others: Mapping[str, Array] | None = None) -> Moves:
        """With a loading on `shock` by (step, instant), and others that hold over each step."""
        mean = loading.mean(axis=1, keepdims=True)
        return cls(changes, {shock: mean, **(others or {})}, {shock: loading - mean})


class Component(Settings):
    """Frozen parameters that can step a block of paths. `name` is what the run file calls this one."""

    algorithm: ClassVar[int] = 1
    """Part of a set's id. Raise it with any change to the numbers that `simulate` gives."""

    def algorithms(self) -> object:
        """`algorithm`, with those of any models that this one is built from."""
        return self.algorithm

    def shocks(self, name: str) -> tuple[str, ...]:
        """The Brownian motions that this model brings to the correlation matrix."""
        return (name,)

    def own_correlations(self, name: str) -> Mapping[tuple[str, str], float]:
        """Correlations between this model's shocks that its parameters fix."""
        return {}

    @abstractmethod
    def factors(self, name: str) -> tuple[Factor, ...]: ...

    @abstractmethod
    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        """This model's factors by (date, path), or as a column if all paths agree. Later models may use `cash`."""

    def check(self, name: str, economy: Economy, grid: Grid) -> None:
        """Raise an InputError if the model cannot run in this economy on this grid."""

    def require_reach(self, economy: Economy, years: float) -> None:
        """Raise an InputError if a curve is too short for this model to price payments due in `years`."""

    def on_grid(self, grid: Grid) -> Self:
        """This model as a set on `grid` uses it, for one whose prices depend on the step."""
        return self

    def martingales(self, name: str, paths: Paths) -> Mapping[str, Array]:
        """Prices to test besides the traded factors, by (date, path), over their values today."""
        return {}

    def linked_zero_price(self, name: str, index: str, paths: Paths, time: Array, tenor: Array, dates: slice) -> Array:
        """For a `linked` factor: the value at `time` of its level paid `tenor` later, per unit of its level now.

        `time` and `tenor` are columns that broadcast against `paths[factor][dates]`.
        """
        raise NotImplementedError

    def linked_sensitivities(
        self, name: str, index: str, paths: Paths, time: Array, tenor: Array, dates: slice
    ) -> Mapping[str, Array]:
        """By shock, the change in the log of that value per unit of its source of risk. Others are 0.

        A rates model's units are those of its `sensitivities`; an index's own shock has its log level.
        """
        raise NotImplementedError

    def rebasing(self, name: str, index: str, paths: Paths, ratio: Callable[[Array], Array], times: Array) -> Array:
        """What a `linked` factor's level at `times` is multiplied by when the curve changes.

        `ratio` gives new over old discount factors. Inflation stays as it is, which is the default.
        """
        return np.ones_like(times)

    def loadings(self, name: str, paths: Paths) -> Mapping[str, Array] | None:
        """The log of the traded factor `name`: its volatility on each shock by (step, path). None if it jumps."""
        return None

    def moves(self, name: str, paths: Paths) -> Mapping[str, Moves]:
        """By default, the log returns over cash of each traded factor that has `loadings`."""
        traded = {factor.name: self.loadings(factor.name, paths) for factor in self.factors(name) if factor.traded}
        return {asset: Moves(paths.excess_returns(asset), own) for asset, own in traded.items() if own is not None}


class RatesModel(Component):
    """Gives `cash`, and the price of any zero-coupon bond from its state.

    `factors` are the state. Times and tenors are in years, and broadcast against the state's arrays.
    """

    def own_curve(self) -> Curve | None:
        """Today's curve, for a model that is not fitted to one."""
        return None

    @abstractmethod
    def zero_price(self, curve: Curve, time: Array, tenor: Array, state: Sequence[Array]) -> Array: ...

    @abstractmethod
    def sensitivities(self, time: Array, tenor: Array, state: Sequence[Array]) -> Sequence[Array]:
        """The change in a bond's log price per unit of each source of rate risk, in the order of `shocks`."""

    @abstractmethod
    def volatilities(self, time: Array, state: Sequence[Array]) -> Sequence[Array]:
        """The volatility of each source of rate risk, in the order of `shocks`."""


class IndexModel(Component):
    """A level that starts at 1, stored under the index's own name."""


RATES: Registry[RatesModel] = Registry("model", "esg.models")
INDICES: Registry[IndexModel] = Registry("model", "esg.models")
