"""The multi-factor Vasicek model in yearly steps (MacKay and Wuethrich 2015)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from esg.components import RATES, Factor
from esg.curves.affine import YearlyAffineCurve
from esg.models.gaussian import numbered
from esg.models.yearly_affine import YearlyAffine
from esg.numerics import Array
from storage.settings import Number

if TYPE_CHECKING:
    from esg.simulation import Simulation

_Rate = Annotated[Number, Field(gt=-0.5, lt=0.5)]


@RATES.register
class DiscreteVasicek(YearlyAffine):
    """The one-year log rate is the sum of independent factors Y' = b + (1 - k) Y + g e, priced at lambda Y."""

    model: Literal["discrete-vasicek"] = "discrete-vasicek"
    """Independent Gaussian factors in yearly steps, with their own curve."""
    start: tuple[_Rate, ...] = Field(min_length=1, max_length=10)
    """Each factor today. Their sum is the one-year log rate."""
    drift: tuple[_Rate, ...]
    """The constant b that each factor gains in a year."""
    mean_reversion: tuple[Annotated[Number, Field(ge=0, le=1)], ...]
    """The share k of each factor that is lost in a year, under the risk-neutral measure."""
    volatility: tuple[Annotated[Number, Field(ge=0, le=0.1)], ...]
    """The standard deviation g of each factor's yearly innovation."""
    risk_slope: tuple[Number, ...] = ()
    """Each factor's price of risk per unit of its level, lambda. By default 0."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        lists = (self.drift, self.mean_reversion, self.volatility, self.risk_slope or self.start)
        if any(len(values) != len(self.start) for values in lists):
            raise ValueError("the lists differ in length. Give each one value for each factor.")
        if any(abs(persistence) > 1 for persistence in self.real_world_persistence):
            raise ValueError(
                "a factor explodes in the real world. "
                "Keep 1 - mean_reversion - risk_slope x volatility between -1 and 1."
            )
        return self

    @property
    def risk_slopes(self) -> tuple[float, ...]:
        return self.risk_slope or (0.0,) * len(self.start)

    @property
    def real_world_persistence(self) -> tuple[float, ...]:
        parts = zip(self.mean_reversion, self.risk_slopes, self.volatility, strict=True)
        return tuple(1 - k - slope * g for k, slope, g in parts)

    def own_curve(self) -> YearlyAffineCurve:
        return YearlyAffineCurve(
            start=self.start,
            drift=self.drift,
            persistence=tuple(1 - k for k in self.mean_reversion),
            volatility=self.volatility,
            weights=(1.0,) * len(self.start),
        )

    def prices_of_risk(self) -> Sequence[float] | None:
        return None if any(self.risk_slope) else self.risk_slopes

    def shocks(self, name: str) -> tuple[str, ...]:
        return numbered(name, len(self.start))

    def factors(self, name: str) -> tuple[Factor, ...]:
        names = numbered(f"{name}_state", len(self.start))
        return tuple(Factor(state, "per year", "A part of the one-year log rate") for state in names)

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        persistence = self.real_world_persistence if simulation.real_world else self.own_curve().persistence
        state = []
        for number, shock in enumerate(self.shocks(name)):
            state.append(self._autoregression(number, simulation.shock(shock), persistence[number]))
            if simulation.real_world:
                simulation.declare_price_of_risk(shock, self.risk_slopes[number] * state[-1][:-1])
        named = {factor.name: level for factor, level in zip(self.factors(name), state, strict=True)}
        return {"cash": self._cash(state, simulation), **named}
