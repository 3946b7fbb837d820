"""A solvency position as figures, tables and notes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from esg.curves.instruments import zero_rates
from esg.sampling import Sampling
from valuation.outcome import MONEY, TOTAL, Figure, Label, exhibit
from valuation.solvency.curves import applied_adjustment, curve_notes, years_of
from valuation.solvency.formulas import Amount, amount, estimate, total
from valuation.solvency.losses import ASSETS, Company
from valuation.solvency.position import Position, Provisions
from valuation.solvency.rules import OVERRIDDEN, Rules
from valuation.solvency.stresses import Scenario, symmetric_adjustment

FIGURES = (
    "best_estimate",
    "reinsurance_recoverables",
    "net_best_estimate",
    "future_discretionary_benefits",
    "time_value_of_options",
    "risk_margin",
    "technical_provisions",
    "total_assets",
    "basic_own_funds",
    "eligible_own_funds",
    "basic_scr",
    "loss_absorption",
    "scr",
    "capital_at_risk",
    "mcr",
    "solvency_ratio",
    "mcr_ratio",
    "best_estimate_change",
    "own_funds_change",
)


def figure(book: str, name: str, value: Amount, sampling: Sampling, **labels: Label) -> Figure:
    return Figure.of(book, name, estimate(value, sampling), "ratio" if name.endswith("ratio") else MONEY, **labels)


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
        figure(TOTAL, "loss_absorption", -position.absorbed_by_benefits, sampling, by="technical_provisions"),
        figure(TOTAL, "loss_absorption", -position.absorbed_by_tax, sampling, by="deferred_taxes"),
    ]
    for name, parts in _by_book(position).items():
        figures += [figure(book, name, value, sampling) for book, value in parts.items()]
    return figures


def _mass_lapse_left_out(position: Position) -> dict[str, float]:
    """For each book of policies that takes no mass lapse, the future profit that one would cost, before reinsurance."""
    losses = {}
    for name, held in position.provisions.company.books.items():
        if held.book.options.mass_lapse is False:
            profit = np.maximum(-position.provisions.values[name].policies, 0.0).sum()
            losses[name] = position.rules["mass_lapse"] * float(profit)
    return {name: loss for name, loss in losses.items() if loss > 0}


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


def arrays(position: Position) -> dict[str, xr.Dataset]:
    charges, capital, curve = position.charges, position.risk_margin.capital, position.risk_free.curve
    years = years_of(curve)[:150]
    shocked = [scenario.stress.curve for scenario in charges.scenarios if scenario.stress.curve]
    return {
        f"{TOTAL}/stress_losses": _stress_losses(position),
        f"{TOTAL}/projected_scr": exhibit(
            "SCR of the reference undertaking, for the risk margin",
            "capital",
            "lines",
            {"time": np.arange(len(capital))},
            capital,
        ),
        f"{TOTAL}/shocked_curves": exhibit(
            "Zero rates under the interest shocks",
            "capital",
            "lines",
            {"maturity": years, "curve": ["base", "up", "down"]},
            np.transpose([zero_rates(each, years) for each in (curve, *shocked)]),
            "per year",
        ),
        f"{TOTAL}/projected_cash_flows": _cash_flows(position.provisions),
    }


def _stress_losses(position: Position) -> xr.Dataset:
    charges, company = position.charges, position.provisions.company
    names = [*company.books, *([ASSETS] if company.account else [])]
    table = np.zeros((len(charges.scenarios), len(names) + 2))
    for row, scenario in zip(table, charges.scenarios, strict=True):
        losses = charges.by_book(scenario.name, "net")
        beyond = [name for name, held in company.books.items() if scenario.stress.risks & set(held.book.traits.beyond)]
        row[:-2] = [losses[name][0] if name in losses else np.nan if name in beyond else 0.0 for name in names]
        row[-2:] = charges.loss(scenario.name, "net")[0], charges.loss(scenario.name, "gross")[0]
    title = "Loss of own funds under each stress; empty where a book cannot take it"
    labels = {
        "stress": [scenario.name for scenario in charges.scenarios],
        "part": [*names, "total, net", "total, gross"],
    }
    return exhibit(title, "capital", "table", labels, table)


def _cash_flows(provisions: Provisions) -> xr.Dataset:
    rows: list[tuple[Any, ...]] = [
        (name, kind, year + 1, *flows[:, year])
        for name in provisions.values
        for kind, flows in provisions.detail(name).flows.items()
        for year in np.flatnonzero(flows.any(axis=0)).tolist()
    ]
    book, kind, year, value, expected = ([row[column] for row in rows] for column in range(5))
    title = "Value today of the expected cash flows of each year, gross, outgo positive"
    lines = {"line": np.arange(1, len(rows) + 1)}
    return exhibit(title, "capital", "csv", lines, value, book=book, type=kind, year=year, undiscounted=expected)


def parameter_table(rules: Rules) -> xr.Dataset:
    parameters = rules.parameters.values()
    return exhibit(
        f"Parameters of the rules of {rules.name}",
        "capital",
        "csv",
        {"parameter": list(rules.parameters)},
        [str(rules.array(name).tolist()) for name in rules.parameters],
        "text",
        article=[parameter.article for parameter in parameters],
        evidence=[parameter.evidence for parameter in parameters],
    )


def side_by_side(positions: Sequence[Position]) -> xr.Dataset:
    earlier, later = sorted(positions, key=lambda position: position.rules.name)
    first, second = (
        headline_amounts(position) | {f"scr, {name}": value for name, value in module_amounts(position).items()}
        for position in (earlier, later)
    )
    names = [name for name in first if name in second]
    table = [[first[name][0], second[name][0], second[name][0] - first[name][0]] for name in names]
    labels = {"figure": [name.replace("_", " ") for name in names], "rules": ["2016", "2027", "change"]}
    return exhibit("The rules of 2016 and 2027 side by side", "capital", "table", labels, table, "money, or a ratio")


def unstressed_notes(company: Company, scenarios: Sequence[Scenario]) -> list[str]:
    applied, notes = {risk for scenario in scenarios for risk in scenario.stress.risks}, []
    for name, held in company.books.items():
        beyond = {risk: reason for risk, reason in held.book.traits.beyond.items() if risk in applied}
        for reason in dict.fromkeys(beyond.values()):
            risks = ", ".join(risk.replace("_", " ") for risk, its in beyond.items() if its == reason)
            notes.append(f"{name} does not take the stress of {risks}: {reason}.")
    return notes


def notes(position: Position) -> list[str]:
    settings, rules, provisions = position.settings, position.rules, position.provisions
    company = provisions.company
    found = [f"Capital follows the standard formula under the rules of {rules.name}."]
    if missing := _not_supplied(position):
        found.append(f"Not supplied under [solvency], and counted as 0: {', '.join(missing)}.")
    if company.account is None:
        found.append("There is no [assets]: market charges are for the books alone, and own funds are not given.")
    elif company.account.mix:
        found.append("The risk-free bonds of assets.mix count as government bonds, with no spread risk.")
    elif any(line.holding.issuer == "other-government" for line in company.account.holdings):
        found.append("Bonds of other governments take the spread stress of corporate bonds.")
    assumed = {name: kind for name, kind in position.classes.items() if name not in settings.indices and kind != "none"}
    if assumed:
        listed = ", ".join(f"{name} as {kind}" for name, kind in assumed.items())
        found.append(f"Indices that solvency.indices does not class are stressed so: {listed}.")
    if settings.symmetric_adjustment not in (None, applied := symmetric_adjustment(settings, rules)):
        found.append(f"The symmetric adjustment is limited to {applied:.0%}.")
    if (settings.deferred_tax_relief or 0.0) > position.absorbed_by_tax[0]:
        found.append("deferred_tax_relief exceeds the loss, and takes all of it off the SCR. Check it.")
    for name, loss in _mass_lapse_left_out(position).items():
        found.append(
            f"As the run file asks, {name} takes no mass lapse. On its policies with a negative best estimate, one "
            f"would cost at least {loss:,.0f} before reinsurance."
        )
    found += [note for held in company.books.values() for note in held.book.traits.notes]
    if applied_adjustment(position.risk_free) and position.risk_free.basic is None:
        found.append(
            "Without the basic curve, the risk margin and the prices of bonds that have no market value include the "
            "volatility adjustment, and are too low. Use a source with both curves."
        )
    if changed := [name for name, parameter in rules.parameters.items() if parameter.evidence == OVERRIDDEN]:
        found.append(f"The run file replaces these parameters of the rules: {', '.join(changed)}.")
    for entry in settings.adjustments:
        item = f"the best estimate of {entry.book}" if entry.book else entry.item
        found.append(f"Manual adjustment of {entry.amount:+,.2f} to {item}: {entry.reason}")
    for name in company.books:
        if provisions.detail(name).time_value is None:
            found.append(f"{name} cannot be projected on the forward path, so its time value of options is left out.")
    return found + curve_notes(position.risk_free, rules) + unstressed_notes(company, position.charges.scenarios)


def _not_supplied(position: Position) -> list[str]:
    settings, provisions = position.settings, position.provisions
    given = {key: getattr(settings, key) for key in ("concentration", "counterparty_default", "deferred_tax_relief")}
    if any(kind not in ("property", "none") for kind in position.classes.values()):
        given["symmetric_adjustment"] = settings.symmetric_adjustment
    operational = settings.operational
    given["operational.earned_premiums"] = operational.earned_premiums
    if provisions.names("unit-linked"):
        given["operational.unit_linked_expenses"] = operational.unit_linked_expenses
    if provisions.company.account:
        given |= {f"balance_sheet.{key}": value for key, value in settings.balance_sheet.model_dump().items()}
    for name, held in provisions.company.books.items():
        given |= {f"books.{name}.{key}": None for key in held.book.traits.not_supplied}
    missing = [key for key, value in given.items() if value is None]
    if operational.earned_premiums and operational.previous_earned_premiums is None:
        missing.append("the growth over operational.previous_earned_premiums")
    return missing
