"""Payments tied to a rate-linked index: market value against discounted expectation (Alm and Lindskog 2015)."""

from __future__ import annotations

import math

import numpy as np

from esg.definition import SetDefinition
from esg.models.gaussian import GaussianRates
from esg.models.rate_linked import RateLinked
from esg.paths import forward_path
from storage.faults import Fault, Faults
from valuation.indexation.benefits import Expected
from valuation.indexation.indices import prices_today
from valuation.indexation.settings import Indexation
from valuation.outcome import Figure, Outcome, exhibit, figure_of

_NORMAL_QUANTILE = 1.959963984540054  # for 95%


def _model(terms: Indexation, definition: SetDefinition) -> RateLinked | None:
    model = definition.economy.indices.get(terms.index or "")
    return model if isinstance(model, RateLinked) and not terms.yearly else None


def _has_constant_prices_of_risk(definition: SetDefinition) -> bool:
    rates = definition.economy.rates
    return isinstance(rates, GaussianRates) and rates.prices_of_risk() is not None


def check_expectation(terms: Indexation, years: float, definition: SetDefinition) -> None:
    """`years` is the time of the last payment."""
    faults, model = Faults(), _model(terms, definition)
    if isinstance(definition.economy.indices.get(terms.index or ""), RateLinked):
        with faults.collecting():
            definition.economy.curve.require(math.floor(years + 1e-9) + 1, "the index's last rate ends")
    for key in ("price_of_risk_history", "real_bond"):
        if terms.index and getattr(terms, key) is not None and model is None:
            faults.add(Fault("this key is for a rate-linked index with no cap, floor or ladder", "Remove it.", key=key))
    if model and terms.price_of_risk_history and not _has_constant_prices_of_risk(definition):
        faults.add(Fault("the prices of risk are not constants", "Remove this key.", key="price_of_risk_history"))
    if model and terms.real_bond:
        with faults.collecting("real_bond"):
            definition.economy.curve.require(terms.real_bond.maturity + 1, "the bond's last rate ends")
    faults.raise_any()


def expectation(name: str, terms: Indexation, expected: Expected, definition: SetDefinition) -> Outcome:
    """The discounted expectation, the market value's ratio to it, and the trend that a real bond implies."""
    model, outcome = _model(terms, definition), Outcome()
    if model is None or terms.index is None:
        return outcome
    economy, grid, times, path = definition.economy, definition.grid, expected.times, forward_path(definition)
    discount, linked = economy.curve.discount(times), prices_today(path, terms.index, times)
    years, fixed = np.floor(times + 1e-9), float(expected.fixed @ discount)
    if bond := terms.real_bond:
        model_price = float(prices_today(path, terms.index, np.array([bond.maturity]))[0])
        change = math.log(bond.price / model_price) / bond.maturity
        value = float(expected.indexed @ (linked * np.exp(change * years))) + fixed
        outcome.figures.append(figure_of(name, "implied_trend", model.trend + change, "per year"))
        outcome.figures.append(figure_of(name, "reserve", value, trend="implied"))
    if not _has_constant_prices_of_risk(definition):
        outcome.notes.append(f"{name}: the price of risk is not a constant, so there is no discounted expectation.")
        return outcome

    means = discount * model.real_world_mean(economy, grid, times)
    market, traditional = float(expected.indexed @ linked) + fixed, float(expected.indexed @ means) + fixed
    outcome.figures.append(figure_of(name, "reserve", traditional, principle="discounted_expectation"))
    if not traditional:
        return outcome
    ratio = market / traditional
    bounds: list[float | None] = [None, None]
    if terms.price_of_risk_history:
        # A price of risk estimated from n years has a standard error of 1 / sqrt(n), on each shock alone.
        effects = {year: model.price_of_risk_effects(economy, grid, int(year)) for year in set(years.tolist())}
        slope = (expected.indexed * means) @ np.array([effects[year] for year in years.tolist()]) / traditional
        spread = _NORMAL_QUANTILE * float(np.linalg.norm(slope)) / math.sqrt(terms.price_of_risk_history)
        bounds = [*sorted(ratio * math.exp(side * spread) for side in (-1, 1))]
    outcome.figures.append(Figure(name, "market_to_expectation", ratio, unit="ratio", low=bounds[0], high=bounds[1]))
    outcome.arrays[f"{name}/index_values"] = exhibit(
        f"Value of 1 tied to {terms.index}, by the time of payment",
        "books",
        "lines",
        {"time": times, "principle": ["market value", "discounted expectation"]},
        np.column_stack([linked, means]),
        "price",
    )
    return outcome
