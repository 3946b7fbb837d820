"""The full model of a scenario set: a curve, rates, indices and mortality, joined by correlations."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from esg.components import INDICES, RATES, Component, Factor, IndexModel, RatesModel
from esg.correlation import Correlation
from esg.curves import CURVES, Curve
from esg.grid import Grid
from esg.mortality import MortalityFactor
from storage.faults import Fault, Faults

NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,63}")
_RESERVED = re.compile(r"deflator|cash|rates|mortality|long_bond|(bond|zero_price)_.*y")


def zero_price_name(tenor: float) -> str:
    return f"zero_price_{tenor:g}y"


@dataclass(frozen=True)
class Economy:
    curve: Curve
    """Today's prices: the curve that the rates model is fitted to, or the model's own."""
    rates: RatesModel
    indices: Mapping[str, IndexModel] = field(default_factory=dict)
    mortality: MortalityFactor | None = None
    correlations: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    @property
    def components(self) -> dict[str, Component]:
        """The models by name, in the order in which they are simulated."""
        return {"rates": self.rates, **self.indices, **({"mortality": self.mortality} if self.mortality else {})}

    @cached_property
    def correlation(self) -> Correlation:
        shocks = [shock for name, component in self.components.items() for shock in component.shocks(name)]
        return Correlation.of(shocks, self.correlations)

    def factors(self, tenors: Sequence[float] = ()) -> tuple[Factor, ...]:
        return (
            Factor("deflator", "ratio", "Value today of 1 paid at this time on this path"),
            Factor("cash", "level", "Bank account", traded=True),
            *(Factor(zero_price_name(tenor), "price", f"Price of 1 due {tenor:g} years later") for tenor in tenors),
            *(factor for name, component in self.components.items() for factor in component.factors(name)),
        )

    def check(self, grid: Grid, tenors: Sequence[float] = ()) -> None:
        """Raise every reason why this economy cannot be simulated, keyed as under `[scenarios]`."""
        faults = Faults()
        names = [factor.name for factor in self.factors(tenors)]
        for name in self.indices:
            if not NAME.fullmatch(name) or _RESERVED.fullmatch(name) or names.count(name) > 1:
                cure = "Choose another, of letters, digits and underscores."
                faults.add(Fault("an index cannot have this name", cure, key=f"indices.{name}"))
        if not faults:
            with faults.collecting("correlations"):
                _ = self.correlation
        with faults.collecting("years"):
            self.curve.require(grid.years + max(tenors, default=0.0), "the last date's longest tenor falls")
        for name, component in self.components.items():
            with faults.collecting(f"indices.{name}" if name in self.indices else name):
                component.check(name, self, grid)
        faults.raise_any()

    def dump(self) -> dict[str, Any]:
        """The economy as JSON. Indices are a list because their order decides how draws are shared."""
        return {
            "curve": CURVES.dump(self.curve),
            "rates": RATES.dump(self.rates),
            "indices": [{"name": name, **INDICES.dump(index)} for name, index in self.indices.items()],
            "mortality": self.mortality and self.mortality.model_dump(mode="json", exclude_defaults=True),
            "correlations": {first: dict(row) for first, row in self.correlations.items()},
        }

    @classmethod
    def load(cls, raw: Mapping[str, Any]) -> Economy:
        indices = [dict(index) for index in raw["indices"]]
        return cls(
            CURVES.parse(raw["curve"]),
            RATES.parse(raw["rates"]),
            dict(zip([index.pop("name") for index in indices], map(INDICES.parse, indices), strict=True)),
            MortalityFactor.parse(raw["mortality"]) if raw["mortality"] else None,
            raw["correlations"],
        )
