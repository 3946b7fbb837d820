"""What the models of equity and property share: a total-return index and, with dividends, a price level."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from esg.components import Factor, IndexModel
from esg.numerics import Array
from storage.settings import Number

if TYPE_CHECKING:
    from esg.paths import Paths
    from esg.simulation import Simulation


class Equity(IndexModel):
    dividend_yield: Number | None = Field(default=None, ge=0, le=0.2)
    """Dividends or rent per year, paid continuously. It adds the level `NAME_price`; the index stays total return."""

    @abstractmethod
    def total_return(self, name: str, simulation: Simulation) -> dict[str, Array]:
        """The index, and any state of the model."""

    def factors(self, name: str) -> tuple[Factor, ...]:
        index = Factor(name, "level", "Total-return index", traded=True)
        price = Factor(f"{name}_price", "level", "Price index, without dividends", linked=True, bonds=False)
        return (index,) if self.dividend_yield is None else (index, price)

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        factors = self.total_return(name, simulation)
        if self.dividend_yield is not None:
            factors[f"{name}_price"] = factors[name] * np.exp(-self.dividend_yield * simulation.grid.times[:, None])
        return factors

    def linked_zero_price(self, name: str, index: str, paths: Paths, time: Array, tenor: Array, dates: slice) -> Array:
        return np.exp(-(self.dividend_yield or 0.0) * tenor)

    def linked_sensitivities(
        self, name: str, index: str, paths: Paths, time: Array, tenor: Array, dates: slice
    ) -> Mapping[str, Array]:
        return {name: np.ones(())}

    def rebasing(self, name: str, index: str, paths: Paths, ratio: Callable[[Array], Array], times: Array) -> Array:
        return 1 / ratio(times)
