"""Everything that decides the numbers of a scenario set, and the id that follows from it."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from esg.components import Factor
from esg.economy import Economy
from esg.grid import Grid
from esg.sampling import Sampling
from storage.settings import digest

Measure = Literal["risk_neutral", "real_world"]
GENERATOR_ALGORITHM = 2  # raise it with any change to the draws or to how models are joined


@dataclass(frozen=True)
class SetDefinition:
    valuation_date: datetime.date
    economy: Economy
    grid: Grid
    paths: int
    seed: int
    measure: Measure = "risk_neutral"
    tenors: tuple[float, ...] = ()
    precision: Literal["float64", "float32"] = "float64"
    sampling: Sampling = field(default_factory=Sampling)

    def __post_init__(self) -> None:
        object.__setattr__(self, "economy", self.economy.on_grid(self.grid))

    @cached_property
    def factors(self) -> tuple[Factor, ...]:
        return self.economy.factors(self.tenors)

    @property
    def rounding(self) -> float:
        """The relative error that storing may give a product of a few factors."""
        return 1e-10 if self.precision == "float64" else 1e-6

    @property
    def id(self) -> str:
        return digest(self.dump())

    def dump(self) -> dict[str, Any]:
        algorithms = {name: component.algorithms() for name, component in self.economy.components.items()}
        return {
            "valuation_date": self.valuation_date.isoformat(),
            "economy": self.economy.dump(),
            "steps": self.grid.steps,
            "steps_per_year": self.grid.steps_per_year,
            "paths": self.paths,
            "seed": self.seed,
            "measure": self.measure,
            "tenors": [float(tenor) for tenor in self.tenors],
            "precision": self.precision,
            "sampling": self.sampling.model_dump(mode="json", exclude_defaults=True),
            "algorithms": {"generator": GENERATOR_ALGORITHM, "models": algorithms},
        }

    @classmethod
    def load(cls, raw: Mapping[str, Any]) -> SetDefinition:
        return cls(
            datetime.date.fromisoformat(raw["valuation_date"]),
            Economy.load(raw["economy"]),
            Grid(raw["steps"], raw["steps_per_year"]),
            raw["paths"],
            raw["seed"],
            raw["measure"],
            tuple(raw["tenors"]),
            raw["precision"],
            Sampling.parse(raw["sampling"]),
        )
