"""The stresses of the standard formula, and the user's own."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import get_args

from esg.curves import Curve
from esg.curves.risk_free import RiskFree
from esg.definition import SetDefinition
from valuation.holdings.holding import EquityType, Holding
from valuation.holdings.pricing import Priced
from valuation.holdings.reading import credit_quality_step
from valuation.indexation.indices import asset_behind, indices_of
from valuation.solvency.curves import Direction, shifted, shocked_curve
from valuation.solvency.formulas import spread_loss
from valuation.solvency.rules import Rules
from valuation.solvency.settings import AssetClass, Rating, Sensitivity, SolvencySettings
from valuation.stress import Stress

_USUAL: Mapping[str, AssetClass] = {"equity": "type-1", "property": "property"}


@dataclass(frozen=True, slots=True)
class Scenario:
    module: str
    case: str
    """Among the module's scenarios; empty if it is the only one."""
    stress: Stress
    selective: bool = False
    """Whether it applies only to the policies whose best estimate rises."""

    @property
    def name(self) -> str:
        return f"{self.module} {self.case}".strip()


def index_classes(definition: SetDefinition, given: Mapping[str, AssetClass]) -> dict[str, AssetClass]:
    """Of every traded factor but the bank account and the bonds of each rating."""
    usual: dict[str, AssetClass] = dict(_USUAL)
    for currency in definition.economy.currencies:
        usual[f"{currency}_cash"], usual[f"{currency}_property"] = "none", "property"
    traded = [factor.name for factor in definition.factors if factor.traded and factor.name != "cash"]
    return {
        name: given.get(name) or usual.get(name, "type-2") for name in traded if name not in definition.economy.credit
    }


@dataclass(frozen=True, slots=True)
class _Prices:
    classes: Mapping[str, AssetClass]
    by_class: Mapping[str, float] = field(default_factory=dict)
    by_currency: Mapping[str, float] = field(default_factory=dict)

    def _change(self, asset_class: str | None, currency: str | None) -> float:
        return (1 + self.by_class.get(asset_class or "", 0.0)) * (1 + self.by_currency.get(currency or "", 0.0)) - 1

    def __call__(self, line: Priced) -> float:
        holding = line.holding
        equity = holding.equity_type or self.classes.get(holding.index or "")
        return self._change({"equity": equity, "property": "property"}.get(holding.kind), holding.currency)

    def stress(self, definition: SetDefinition) -> Stress:
        prices = dict(self.by_currency)
        for name, asset_class in self.classes.items():
            prices[name] = self._change(asset_class, definition.economy.model_of(name)[0])
        for name in indices_of(definition):  # a price level moves with its total return
            if (asset := asset_behind(name, definition)) and asset in prices:
                prices[name] = prices[asset]
        return Stress(prices=prices, holdings=self)


def _grade(line: Priced, ratings: Mapping[str, Rating]) -> Rating | int:
    holding = line.holding
    if holding.kind not in ("bond", "linker") or holding.issuer == "government":
        return "government"
    step = holding.credit_quality_step
    return ratings.get(holding.rating, "unrated" if step is None else step)


@dataclass(frozen=True, slots=True)
class _SpreadShock:
    rules: Rules
    ratings: Mapping[str, Rating]

    def __call__(self, line: Priced) -> float:
        grade = _grade(line, self.ratings)
        if grade == "government":
            return 0.0
        covered = "covered_" if line.holding.issuer == "covered" and grade in (0, 1) else ""
        return -spread_loss(line.duration, self.rules.array(f"spread_{covered}{5 if grade == 6 else grade}"))


@dataclass(frozen=True, slots=True)
class _SpreadShift:
    size: float
    ratings: Mapping[str, Rating]

    def __call__(self, line: Priced) -> float:
        return 0.0 if _grade(line, self.ratings) == "government" else math.expm1(-self.size * line.duration)


def _on_rated_indices(stress: Stress, before: Curve, definition: SetDefinition) -> Stress:
    """A rating's index holds zeros of one term, which rates and spreads move like any bond."""
    prices = dict(stress.prices)
    for rating, credit in definition.economy.credit.items():
        term, step = credit.maturity, credit_quality_step(rating)
        price = float(before.discount(term))
        bond = Holding(rating, "bond", issuer="corporate", rating=rating, credit_quality_step=step)
        duration = term * price ** (1 / term) * math.exp(-credit.spread)
        by_rates = float(stress.curve.discount(term)) / price if stress.curve else 1.0
        by_spread = 1 + stress.spreads(Priced(bond, 1.0, duration=duration)) if stress.spreads else 1.0
        prices[rating] = by_rates * by_spread - 1
    return replace(stress, prices=prices)


def symmetric_adjustment(settings: SolvencySettings, rules: Rules) -> float:
    limit = rules["symmetric_adjustment_limit"]
    return min(max(settings.symmetric_adjustment or 0.0, -limit), limit)


def _equity_falls(settings: SolvencySettings, rules: Rules) -> dict[str, dict[str, float]]:
    adjustment = symmetric_adjustment(settings, rules)

    def fall(kind: str, weight: float) -> float:
        return -min(max(rules[f"equity_{kind.replace('-', '_')}"] + weight * adjustment, 0.0), 1 - 1e-9)

    first = {"type-1": 1.0, "strategic": 0.0, "long-term": 0.0}
    second = {
        "type-2": 1.0,
        "infrastructure": rules["equity_infrastructure_weight"],
        "infrastructure-corporate": rules["equity_infrastructure_corporate_weight"],
    }
    groups = {"type 1": first, "type 2": second}
    return {name: {kind: fall(kind, weight) for kind, weight in kinds.items()} for name, kinds in groups.items()}


def standard_scenarios(
    risk_free: RiskFree, definition: SetDefinition, settings: SolvencySettings, rules: Rules
) -> list[Scenario]:
    currencies, prices = definition.economy.currencies, _Prices(index_classes(definition, settings.indices))

    def interest(direction: Direction) -> Scenario:
        abroad = {
            name: shocked_curve(RiskFree(currency.curve, currency.curve), direction, rules)
            for name, currency in currencies.items()
        }
        return Scenario("interest", direction, Stress(shocked_curve(risk_free, direction, rules), abroad))

    market = [interest("up"), interest("down")]
    for case, falls in _equity_falls(settings, rules).items():
        market.append(Scenario("equity", case, replace(prices, by_class=falls).stress(definition)))
    market += [
        Scenario("property", "", replace(prices, by_class={"property": -rules["property"]}).stress(definition)),
        Scenario("spread", "", Stress(spreads=_SpreadShock(rules, settings.ratings))),
    ]
    for name in currencies:
        size = settings.currency_shocks.get(name, rules["currency"])
        for case, change in (("up", size), ("down", -size)):
            stress = replace(prices, by_currency={name: change}).stress(definition)
            market.append(Scenario("currency", f"{name} {case}", stress))
    market = [replace(each, stress=_on_rated_indices(each.stress, risk_free.curve, definition)) for each in market]
    return market + life_scenarios(rules)


def life_scenarios(rules: Rules) -> list[Scenario]:
    disability = 1 + rules["disability_first_year"], 1 + rules["disability_later"]
    return [
        Scenario("mortality", "", Stress(mortality=1 + rules["mortality"]), True),
        Scenario("longevity", "", Stress(mortality=1 - rules["longevity"]), True),
        Scenario("disability", "", Stress(disability=disability, recovery=1 - rules["recovery"])),
        Scenario("expense", "", Stress(expenses=1 + rules["expense_level"], inflation=rules["expense_inflation"])),
        Scenario("revision", "", Stress(revision=1 + rules["revision"])),
        Scenario("lapse", "up", Stress(lapse=1 + rules["lapse_up"]), True),
        Scenario("lapse", "down", Stress(lapse=1 - rules["lapse_down"], lapse_limit=rules["lapse_down_limit"]), True),
        Scenario("lapse", "mass", Stress(mass_lapse=rules["mass_lapse"]), True),
        Scenario("catastrophe", "", Stress(catastrophe=rules["catastrophe"]), True),
    ]


def own_scenario(name: str, change: Sensitivity, definition: SetDefinition, settings: SolvencySettings) -> Scenario:
    economy = definition.economy
    by_class = dict.fromkeys(get_args(EquityType), change.equity) | {"property": change.property}
    by_currency = dict.fromkeys(economy.currencies, change.currencies)
    stress = replace(
        _Prices(index_classes(definition, settings.indices), by_class, by_currency).stress(definition),
        spreads=_SpreadShift(change.spreads, settings.ratings) if change.spreads else None,
        mortality=1 + change.mortality,
        lapse=1 + change.lapse,
        expenses=1 + change.expenses,
        inflation=change.expense_inflation,
    )
    if change.rates:
        abroad = {name: shifted(currency.curve, change.rates) for name, currency in economy.currencies.items()}
        stress = replace(stress, curve=shifted(economy.curve, change.rates), foreign_curves=abroad)
    return Scenario(name, "", _on_rated_indices(stress, economy.curve, definition))
