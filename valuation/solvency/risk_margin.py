"""The risk margin: each book's charge in each sub-module runs off with the payments that cause it.

It is that of a reference undertaking, which has no volatility adjustment and no market risk.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from esg.curves import Curve
from esg.numerics import Array
from valuation.solvency import formulas
from valuation.solvency.charges import BASES, Charges
from valuation.solvency.formulas import Amount, aggregated, amount, positive, total
from valuation.solvency.rules import LIFE, Rules
from valuation.stress import Detail, Flows, Values

_GROUPS = {
    "premium": "premiums",
    "expense": "expenses",
    "commission": "expenses",
    "death": "deaths",
    "surrender": "surrenders",
}
_BENEFITS = ("deaths", "surrenders", "survival")
_DRIVERS = {
    "mortality": ("deaths",),
    "catastrophe": ("deaths",),
    "longevity": ("survival",),
    "revision": ("survival",),
    "expense": ("expenses",),
    "lapse": ("premiums", "surrenders"),
}


def group_of(kind: str) -> str:
    """Of a type of payment, by the words in its name."""
    return next((group for word, group in _GROUPS.items() if word in kind.lower()), "survival")


@dataclass(frozen=True, slots=True)
class RiskMargin:
    total: Amount
    by_book: Mapping[str, Amount]
    capital: Array
    """The reference undertaking's SCR at the start of each year."""


def _sizes(flows: Flows, groups: tuple[str, ...], years: int) -> Array:
    """Today's value of those payments by year, whatever their sign; of all payments if there are none."""
    sizes = np.zeros((2, years))
    for kind, (values, _) in flows.items():
        sizes[int(group_of(kind) in groups), : len(values)] += np.abs(values[:years])
    return np.asarray(sizes[1] if sizes[1].any() else sizes[0])


def _to_come(sizes: Array) -> Array:
    return np.cumsum(sizes[::-1])[::-1]


def _run_off(sizes: Array, discount: Array) -> Array:
    """The value of the payments still to come at the start of each year, over today's."""
    return np.asarray(_to_come(sizes) / discount / (sizes.sum() or 1.0))


def _driver(detail: Detail, module: str, discount: Array, rules: Rules) -> Array:
    """A book's charge at the start of each year, over today's. With no module, its benefits."""
    years = len(discount)
    sizes = _sizes(detail.flows, _DRIVERS.get(module, _BENEFITS), years)
    driver, severity = _run_off(sizes, discount), np.ones(years)
    if module == "longevity" and detail.longevity is not None:
        severity = np.pad(detail.longevity, (0, years), mode="edge")[:years]
    elif module == "expense":  # the higher inflation has ever less time to work
        growth = (1 + rules["expense_inflation"]) ** np.arange(years)
        later, grown = _to_come(sizes), _to_come(sizes * growth) / growth * (1 + rules["expense_inflation"]) ** 0.5
        severity = (1 + rules["expense_level"]) * np.divide(grown, later, out=np.ones(years), where=later > 0) - 1
    return driver * severity / severity[0] if severity[0] > 1e-9 else driver


def risk_margin(charges: Charges, base: Mapping[str, Values], basic: Curve, operational: Amount) -> RiskMargin:
    """From the life charges and values on the `basic` curve. `operational` is that charge before its cap."""
    rules, settings = charges.rules, charges.settings
    details = {name: values.detail for name, values in base.items() if values.detail}
    flows = {name: detail.flows for name, detail in details.items()}
    default = (settings.counterparty_default or 0.0) if settings.reinsurance else 0.0
    years = 1 + max(
        (int(np.flatnonzero(part[0]).max(initial=0)) for of in flows.values() for part in of.values()), default=0
    )
    times = np.arange(years, dtype=np.float64)
    discount = np.exp(basic.log_discount(times))
    costs = formulas.cost_of_capital(np.exp(basic.log_discount(times + 1)), rules)
    drivers = {
        (name, module): _driver(details[name], module, discount, rules) for name in base for module in ("", *LIFE)
    }
    whole = _run_off(total(_sizes(flows[name], _BENEFITS, years) for name in base), discount)
    today = {basis: {module: charges.by_book(charges.biting(module), basis) for module in LIFE} for basis in BASES}
    discretionary = {name: amount(values.discretionary) for name, values in base.items()}
    correlation, expenses = rules.array("life_correlation"), settings.operational.unit_linked_expenses or 0.0

    def life(of: Mapping[str, Mapping[str, Amount]], year: int, only: str | None = None) -> Amount:
        parts = (
            total(loss * drivers[name, module][year] for name, loss in of[module].items() if only in (None, name))
            for module in LIFE
        )
        return aggregated([positive(part) for part in parts], correlation)

    margin, capital, alone = np.zeros(1), np.zeros(years), dict.fromkeys(base, 0.0)
    means = {module: {name: loss[:1] for name, loss in losses.items()} for module, losses in today["net"].items()}
    for year, (cost, left) in enumerate(zip(costs, whole, strict=True)):
        net, gross = (
            formulas.basic_charge(np.zeros(1), amount(default * left), life(today[basis], year), rules)
            for basis in BASES
        )
        benefits = total(value * drivers[name, ""][year] for name, value in discretionary.items())
        scr = gross - formulas.absorbed_by_benefits(gross, net, benefits)
        scr = scr + formulas.operational_charge(gross, operational * left, expenses * left, rules)
        margin, capital[year] = margin + cost * scr, scr[0]
        alone = {name: so_far + cost * life(means, year, name)[0] for name, so_far in alone.items()}
    if not any(alone.values()):
        alone = {name: abs(float(values.best_estimate.mean())) + 1e-12 for name, values in base.items()}
    return RiskMargin(margin, {name: margin * (size / sum(alone.values())) for name, size in alone.items()}, capital)
