"""A solvency position as tables, besides the templates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from esg.curves.instruments import zero_rates
from valuation.holdings.general_account import GENERAL_ACCOUNT
from valuation.outcome import TOTAL, exhibit
from valuation.solvency.curves import years_of
from valuation.solvency.figures import headline_amounts, module_amounts
from valuation.solvency.position import Position, Provisions
from valuation.solvency.rules import Rules


def workings(position: Position) -> dict[str, xr.Dataset]:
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
    names = [*company.books, *([GENERAL_ACCOUNT] if company.account else [])]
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
