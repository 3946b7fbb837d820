"""The full model of a scenario set: a curve and the models of every family, joined by correlations."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from esg.components import INDICES, RATES, Component, Factor, IndexModel, RatesModel
from esg.correlation import Correlation
from esg.credit import Credit
from esg.currency import Currency
from esg.curves import CURVES, Curve
from esg.curves.new_issues import NewIssues
from esg.grid import Grid
from esg.mortality import MortalityFactor
from esg.new_bonds import NewBondPrices, NewBonds
from esg.numerics import Array
from storage.faults import Fault, Faults, refuse, suggestion

NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,63}")
_RESERVED = re.compile(r"deflator|cash|rates|mortality|long_bond|new_bonds|(bond|zero_price)_.*y")


def zero_price_name(tenor: float, paying: Factor | None = None) -> str:
    """Of a zero that pays money or, with `paying`, the level of a linked factor."""
    prefix = f"{paying.issuer or paying.name}_" if paying else ""
    return f"{prefix}zero_price_{tenor:g}y"


@dataclass(frozen=True)
class Economy:
    curve: Curve
    """Today's prices: the curve that the rates model is fitted to, or the model's own."""
    rates: RatesModel
    indices: Mapping[str, IndexModel] = field(default_factory=dict)
    mortality: MortalityFactor | None = None
    correlations: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    credit: Mapping[str, Credit] = field(default_factory=dict)
    currencies: Mapping[str, Currency] = field(default_factory=dict)
    new_bonds: NewBonds | None = None

    def with_new_bonds(self, prices: NewBondPrices | None, longest: float | None, issue_every: float) -> Economy:
        """With random prices for the bonds beyond `longest`. `curve` becomes their risk-neutral mean."""
        if prices is None:
            return self
        if longest is None:
            problem = "new bonds extend a market that has a longest bond"
            raise refuse(problem, "Give its term.", key="bond_market.longest")
        curve = NewIssues(
            base=self.curve,
            longest=longest,
            issue_every=issue_every,
            up=prices.up,
            down=prices.down,
            probability_up=prices.risk_neutral_probability_up or prices.probability_up,
        )
        model = NewBonds(curve=curve, real_world_probability_up=prices.probability_up)
        return replace(self, curve=curve, new_bonds=model)

    def price_breaks(self, time: float, last: float) -> Array:
        """The tenors at `time`, up to the maturity `last`, at which a path's prices are not smooth in maturity."""
        if self.new_bonds is None:
            return np.zeros(0)
        ends = self.new_bonds.curve.ends(int(self.new_bonds.curve.segment(last)))
        return ends[(ends > time + 1e-9) & (ends < last - 1e-9)] - time

    @property
    def components(self) -> dict[str, Component]:
        """The models by name, in the order in which they are simulated."""
        mortality = {"mortality": self.mortality} if self.mortality else {}
        new_bonds = {"new_bonds": self.new_bonds} if self.new_bonds else {}
        return {"rates": self.rates, **new_bonds, **self.indices, **self.credit, **self.currencies, **mortality}

    @property
    def _named(self) -> dict[str, Mapping[str, Component]]:
        """The models that the user names, by their table in the run file."""
        return {"indices": self.indices, "credit": self.credit, "currencies": self.currencies}

    @cached_property
    def correlation(self) -> Correlation:
        shocks = [shock for name, component in self.components.items() for shock in component.shocks(name)]
        pairs = {first: dict(row) for first, row in self.correlations.items()}
        for name, component in self.components.items():
            for (first, second), value in component.own_correlations(name).items():
                if second in pairs.get(first, {}) or first in pairs.get(second, {}):
                    problem = f"the parameters of {name} fix this correlation"
                    raise refuse(problem, "Remove it here.", key=f"{first}.{second}")
                pairs.setdefault(first, {})[second] = value
        return Correlation.of(shocks, pairs)

    def require_uncorrelated(self, shock: str, others: Sequence[str], reason: str) -> None:
        """For a model whose prices hold only if its shock is independent of `others`."""
        for other in others:
            if self.correlations.get(shock, {}).get(other) or self.correlations.get(other, {}).get(shock):
                raise refuse(reason, f"Remove the correlation of {shock} with {other}.")

    def abroad(
        self, prefix: str, curve: Curve, rates: RatesModel, indices: Mapping[str, IndexModel] | None = None
    ) -> Economy:
        """A foreign or real economy whose shocks have `prefix` in this one, with the correlations among them."""
        models: dict[str, Component] = {"rates": rates, **(indices or {})}
        own = {prefix + shock: shock for name, model in models.items() for shock in model.shocks(name)}
        correlations = {
            own[first]: {own[second]: value for second, value in row.items() if second in own}
            for first, row in self.correlations.items()
            if first in own
        }
        return Economy(curve, rates, indices or {}, correlations=correlations)

    def model_of(self, factor: str) -> tuple[str, Component, Factor]:
        """The name of the model that gives a factor, that model, and the factor."""
        if factor not in self._owners:
            raise refuse(f"no model gives {factor!r}", suggestion(factor, self._owners))
        return self._owners[factor]

    @cached_property
    def _owners(self) -> dict[str, tuple[str, Component, Factor]]:
        return {f.name: (name, model, f) for name, model in self.components.items() for f in model.factors(name)}

    def is_traded(self, factor: str) -> bool:
        return factor == "cash" or (factor in self._owners and self._owners[factor][2].traded)

    def linked_bonds(self, tenors: Sequence[float]) -> dict[str, tuple[str, float]]:
        """The stored zeros that pay a linked factor (real, risky and foreign ones): that factor and the tenor."""
        return {
            zero_price_name(tenor, factor): (factor.name, tenor)
            for _, _, factor in self._owners.values()
            for tenor in tenors
            if factor.linked and factor.bonds
        }

    def factors(self, tenors: Sequence[float] = ()) -> tuple[Factor, ...]:
        return (
            Factor("deflator", "ratio", "Value today of 1 paid at this time on this path"),
            Factor("cash", "level", "Bank account", traded=True),
            *(Factor(zero_price_name(tenor), "price", f"Price of 1 due {tenor:g} years later") for tenor in tenors),
            *(factor for name, component in self.components.items() for factor in component.factors(name)),
            *(
                Factor(name, "price", f"Price of {index} paid {tenor:g} years later, per unit of its level now")
                for name, (index, tenor) in self.linked_bonds(tenors).items()
            ),
        )

    def on_grid(self, grid: Grid) -> Economy:
        """With each model as a set on `grid` uses it."""
        indices = {name: index.on_grid(grid) for name, index in self.indices.items()}
        currencies = {name: currency.on_grid(grid) for name, currency in self.currencies.items()}
        bound = replace(self, rates=self.rates.on_grid(grid), indices=indices, currencies=currencies)
        return self if bound.components == self.components else bound

    def check(self, grid: Grid, tenors: Sequence[float] = ()) -> None:
        """Raise every reason why this economy cannot be simulated, keyed as under `[scenarios]`."""
        faults = Faults()
        names = [factor.name for factor in self.factors(tenors)]
        shocks = [shock for name, component in self.components.items() for shock in component.shocks(name)]
        given = [name for models in self._named.values() for name in models]
        keys = {name: f"{table}.{name}" for table, models in self._named.items() for name in models}
        keys["new_bonds"] = "bond_market.new_bonds"
        for table, models in self._named.items():
            for name, model in models.items():
                taken = (
                    given.count(name) > 1
                    or any(names.count(factor.name) > 1 for factor in model.factors(name))
                    or any(shocks.count(shock) > 1 for shock in model.shocks(name))
                )
                plain = name.removesuffix("+") if table == "credit" else name
                if taken or not NAME.fullmatch(plain) or _RESERVED.fullmatch(name):
                    what = "an index" if table == "indices" else "this model"
                    cure = "Choose another, of letters, digits and underscores."
                    faults.add(Fault(f"{what} cannot have this name", cure, key=f"{table}.{name}"))
        if not faults:
            with faults.collecting("correlations"):
                _ = self.correlation
        with faults.collecting("years"):
            self.curve.require(grid.years + max(tenors, default=0.0), "the last date's longest tenor falls")
        for name, component in self.components.items():
            with faults.collecting(keys.get(name, name)):
                component.require_reach(self, grid.years + max(tenors, default=0.0))
                component.check(name, self, grid)
        faults.raise_any()

    def dump(self) -> dict[str, Any]:
        """The economy as JSON. Indices are a list because their order decides how draws are shared."""
        optional = {
            table: [[name, model.model_dump(mode="json", exclude_defaults=True)] for name, model in models.items()]
            for table, models in self._named.items()
            if models and table != "indices"
        }
        return {
            "curve": CURVES.dump(self.curve),
            "rates": RATES.dump(self.rates),
            "indices": [{"name": name, **INDICES.dump(index)} for name, index in self.indices.items()],
            "mortality": self.mortality and self.mortality.model_dump(mode="json", exclude_defaults=True),
            "correlations": {first: dict(row) for first, row in self.correlations.items()},
            **optional,
            **({"new_bonds": self.new_bonds.model_dump(mode="json")} if self.new_bonds else {}),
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
            {name: Credit.parse(model) for name, model in raw.get("credit", ())},
            {name: Currency.parse(model) for name, model in raw.get("currencies", ())},
            NewBonds.parse(raw["new_bonds"]) if "new_bonds" in raw else None,
        )
