"""What every model offers, by family."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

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


class Component(Settings):
    """Frozen parameters that can step a block of paths. `name` is what the run file calls this one."""

    algorithm: ClassVar[int] = 1
    """Part of a set's id. Raise it with any change to the numbers that `simulate` gives."""

    def shocks(self, name: str) -> tuple[str, ...]:
        """The Brownian motions that this model brings to the correlation matrix."""
        return (name,)

    @abstractmethod
    def factors(self, name: str) -> tuple[Factor, ...]: ...

    @abstractmethod
    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        """This model's factors by (date, path). Rates come first, so others may use `cash`."""

    def check(self, name: str, economy: Economy, grid: Grid) -> None:
        """Raise an InputError if the model cannot run in this economy on this grid."""

    def martingales(self, name: str, paths: Paths) -> Mapping[str, Array]:
        """Prices to test besides the traded factors, by (date, path), over their values today."""
        return {}

    def linked_price(self, name: str, index: str, paths: Paths, time: Array, tenor: Array, dates: slice) -> Array:
        """For a `linked` factor: the value at `time` of the index's level paid `tenor` later, in money.

        `time` and `tenor` are columns that broadcast against `paths[factor][dates]`.
        """
        raise NotImplementedError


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

    def loadings(self, name: str, paths: Paths) -> Mapping[str, Array] | None:
        """The log level's volatility on each shock by (step, path), or None if it is not a diffusion."""
        return None


RATES: Registry[RatesModel] = Registry("model", "esg.models")
INDICES: Registry[IndexModel] = Registry("model", "esg.models")
