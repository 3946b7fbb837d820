"""A solvency position as figures."""

from __future__ import annotations

from collections.abc import Mapping

from esg.sampling import Sampling
from valuation.outcome import MONEY, TOTAL, Figure, Label, figure_of
from valuation.solvency.formulas import Amount, amount, estimate, total
from valuation.solvency.position import Position, Provisions


def figure(book: str, name: str, value: Amount, sampling: Sampling, **labels: Label) -> Figure:
    return figure_of(book, name, estimate(value, sampling), "ratio" if name.endswith("ratio") else MONEY, **labels)


def _by_book(position: Position) -> dict[str, Mapping[str, Amount]]:
    provisions, margins = position.provisions, position.risk_margin.by_book
    best, time_values = provisions.best_estimates, {name: provisions.detail(name).time_value for name in margins}
    reinsured = {"reinsurance_recoverables": provisions.recoverables, "net_best_estimate": provisions.net}
    return {
        "best_estimate": best,
        **(reinsured if position.settings.reinsurance else {}),
        "future_discretionary_benefits": {
            name: provisions.discretionary[name] for name in provisions.names("with-profit")
        },
        "time_value_of_options": {name: amount(value) for name, value in time_values.items() if value is not None},
        "risk_margin": margins,
        "technical_provisions": {name: best[name] + margins[name] for name in best},
    }


def headline_amounts(position: Position) -> dict[str, Amount]:
    amounts = {name: total(parts.values()) for name, parts in _by_book(position).items()}
    amounts |= {"basic_scr": position.gross["basic"], "scr": position.scr}
    amounts |= {"capital_at_risk": amount(position.provisions.capital_at_risk), "mcr": position.mcr}
    if position.provisions.company.account:
        for_scr, for_mcr = position.eligible_own_funds
        amounts |= {"total_assets": position.assets, "basic_own_funds": position.basic_own_funds}
        amounts["eligible_own_funds"] = for_scr
        covered = {"solvency_ratio": (for_scr, position.scr), "mcr_ratio": (for_mcr, position.mcr)}
        amounts |= {name: funds / needed for name, (funds, needed) in covered.items() if needed.min() > 0}
    return amounts


def module_amounts(position: Position) -> dict[str, Amount]:
    return {name: value for name, value in position.net.items() if name != "basic"} | {
        "operational": position.operational
    }


def company_figures(position: Position, sampling: Sampling, **labels: Label) -> list[Figure]:
    figures = [figure(TOTAL, name, value, sampling, **labels) for name, value in headline_amounts(position).items()]
    modules = module_amounts(position).items()
    return figures + [figure(TOTAL, "scr", value, sampling, module=name, **labels) for name, value in modules]


def further_figures(position: Position, sampling: Sampling) -> list[Figure]:
    """Gross charges, what absorbs losses, and the provisions of each book."""
    gross = {name: value for name, value in position.gross.items() if name != "basic"}
    figures = [figure(TOTAL, "scr", value, sampling, module=name, basis="gross") for name, value in gross.items()]
    figures += [
        figure(TOTAL, "basic_scr", position.net["basic"], sampling, basis="net"),
        figure(TOTAL, "loss_absorption", -position.absorbed_by_benefits, sampling, source="technical_provisions"),
        figure(TOTAL, "loss_absorption", -position.absorbed_by_tax, sampling, source="deferred_taxes"),
    ]
    for name, parts in _by_book(position).items():
        figures += [figure(book, name, value, sampling) for book, value in parts.items()]
    return figures


def adjustment_figures(position: Position, variant: Provisions, label: str, sampling: Sampling) -> list[Figure]:
    """On the curve with or without the volatility adjustment. Assets and the risk margin stay as they are."""
    best = total(variant.best_estimates.values())
    amounts = {"best_estimate": best, "technical_provisions": best + position.risk_margin.total}
    if variant.company.account:
        rise = total(variant.net.values()) - total(position.provisions.net.values())
        amounts["basic_own_funds"] = position.basic_own_funds - rise
    figures = [figure(TOTAL, name, value, sampling, volatility_adjustment=label) for name, value in amounts.items()]
    books = variant.best_estimates.items()
    return figures + [
        figure(name, "best_estimate", value, sampling, volatility_adjustment=label) for name, value in books
    ]
