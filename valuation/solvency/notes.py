"""What a reader of a solvency position has to know."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from valuation.solvency.curves import applied_adjustment, curve_notes
from valuation.solvency.losses import Company
from valuation.solvency.position import Position
from valuation.solvency.rules import OVERRIDDEN
from valuation.solvency.stresses import Scenario, symmetric_adjustment


def unstressed_notes(company: Company, scenarios: Sequence[Scenario]) -> list[str]:
    applied, notes = {risk for scenario in scenarios for risk in scenario.stress.risks}, []
    for name, held in company.books.items():
        beyond = {risk: reason for risk, reason in held.book.traits.beyond.items() if risk in applied}
        for reason in dict.fromkeys(beyond.values()):
            risks = ", ".join(risk.replace("_", " ") for risk, its in beyond.items() if its == reason)
            notes.append(f"{name} does not take the stress of {risks}: {reason}.")
    return notes


def position_notes(position: Position) -> list[str]:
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


def _mass_lapse_left_out(position: Position) -> dict[str, float]:
    """For each book of policies that takes no mass lapse, the future profit that one would cost, before reinsurance."""
    losses = {}
    for name, held in position.provisions.company.books.items():
        if held.book.options.mass_lapse is False:
            profit = np.maximum(-position.provisions.values[name].policies, 0.0).sum()
            losses[name] = position.rules["mass_lapse"] * float(profit)
    return {name: loss for name, loss in losses.items() if loss > 0}
