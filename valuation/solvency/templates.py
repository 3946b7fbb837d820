"""The rows of the quantitative reporting templates that are computed. Codes follow EIOPA's data point model 2.8.2."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
import xarray as xr

from valuation.outcome import TOTAL, exhibit
from valuation.solvency.formulas import Amount, total
from valuation.solvency.position import Position, Provisions
from valuation.solvency.risk_margin import group_of
from valuation.stress import Line

Cell: TypeAlias = Amount | float | None
Rows: TypeAlias = dict[str, Mapping[str, Cell]]
"""By row, then by column. Each label starts with its code."""

TITLES = {
    "S.02.01": "Balance sheet",
    "S.12.01": "Life technical provisions",
    "S.25.01": "Solvency capital requirement",
    "S.28.01": "Minimum capital requirement",
}
_NOT_LINKED: tuple[Line, ...] = ("with-profit", "other")
_LINKED: tuple[Line, ...] = ("unit-linked",)
_LINES: dict[Line, tuple[str, ...]] = {
    "with-profit": ("C0020 With profit",),
    "unit-linked": ("C0030 Unit-linked", "C0040 Unit-linked, no options", "C0050 Unit-linked, options"),
    "other": ("C0060 Other life", "C0070 Other, no options", "C0080 Other, options"),
}


def templates(position: Position, without_adjustment: Provisions | None) -> dict[str, xr.Dataset]:
    tables = (_balance_sheet(position), _provisions(position, without_adjustment), _scr(position), _mcr(position))
    return {
        f"{TOTAL}/{code}": _exhibit(f"{code} {title}", rows)
        for (code, title), rows in zip(TITLES.items(), tables, strict=True)
    }


def _exhibit(title: str, rows: Rows) -> xr.Dataset:
    """A cell that is not computed stays empty."""
    columns = sorted({column for cells in rows.values() for column in cells})
    values = [
        [np.nan if (cell := cells.get(column)) is None else np.ravel(cell)[0] for column in columns]
        for cells in rows.values()
    ]
    return exhibit(
        title, "capital", "table", {"row": list(rows), "column": columns}, np.array(values, np.float64) + 0.0
    )


def _column(name: str, cells: Mapping[str, Cell]) -> Rows:
    return {row: {name: cell} for row, cell in cells.items()}


def _asset_classes(position: Position) -> dict[str, float]:
    held: dict[str, float] = defaultdict(float)
    provisions, account = position.provisions, position.provisions.company.account
    for name in provisions.values:
        for kind, value in provisions.detail(name).assets.items():
            held[kind] += value
    for line in account.holdings if account else ():
        holding, kind = line.holding, str(line.holding.kind)
        if kind in ("bond", "linker"):
            kind = "government" if holding.issuer in ("government", "other-government") else "corporate"
        held["owed on swaps" if kind == "swap" and line.value < 0 else kind] += line.value
    for asset, weight in account.mix.items() if account else ():
        assert account is not None
        bonds = "government" if asset == "long_bond" or asset.startswith("bond_") else "corporate"
        kinds = {"property": "property", "none": "cash" if asset.endswith("cash") else "funds", None: bonds}
        held["cash" if asset == "cash" else kinds.get(position.classes.get(asset), "equity")] += (
            weight * account.mix_value
        )
    return held


def _balance_sheet(position: Position) -> Rows:
    provisions, sheet, margins = position.provisions, position.settings.balance_sheet, position.risk_margin.by_book
    held, known = _asset_classes(position), provisions.company.account is not None
    life, linked = (
        (provisions.of(provisions.best_estimates, *lines), provisions.of(margins, *lines))
        for lines in (_NOT_LINKED, _LINKED)
    )
    owed = -held["owed on swaps"]

    def other(given: float | None, item: str) -> float | None:
        adjustment = provisions.adjustment(item)
        return None if given is None and not adjustment else (given or 0.0) + adjustment

    invested = ("property", "equity", "government", "corporate", "funds", "swap")
    assets: dict[str, Cell] = {
        "R0040 Deferred tax assets": sheet.deferred_tax_assets,
        "R0070 Investments": sum(held[kind] for kind in invested),
        "R0080 Property": held["property"],
        "R0100 Equities": held["equity"],
        "R0130 Bonds": held["government"] + held["corporate"],
        "R0140 Government bonds": held["government"],
        "R0150 Corporate bonds": held["corporate"],
        "R0180 Collective investment undertakings": held["funds"],
        "R0190 Derivatives": held["swap"],
        "R0220 Assets held for unit-linked contracts": held["accounts"],
        "R0270 Reinsurance recoverables": total(provisions.recoverables.values()),
        "R0410 Cash and cash equivalents": held["cash"],
        "R0420 Any other assets": other(sheet.other_assets, "assets"),
        "R0500 Total assets": position.assets + owed,
    }
    liabilities: dict[str, Cell] = {
        "R0600 Technical provisions, life": total(life),
        "R0650 Technical provisions, life excluding health": total(life),
        "R0670 Best estimate": life[0],
        "R0680 Risk margin": life[1],
        "R0690 Technical provisions, unit-linked": total(linked),
        "R0710 Best estimate": linked[0],
        "R0720 Risk margin": linked[1],
        "R0780 Deferred tax liabilities": sheet.deferred_tax_liabilities,
        "R0790 Derivatives": owed if known else None,
        "R0850 Subordinated liabilities": sheet.subordinated_liabilities,
        "R0880 Any other liabilities": other(sheet.other_liabilities, "liabilities"),
        "R0900 Total liabilities": position.liabilities + owed,
        "R1000 Excess of assets over liabilities": position.assets - position.liabilities if known else None,
    }
    return _column("C0010 Solvency II value", (assets if known else dict.fromkeys(assets)) | liabilities)


def _provisions(position: Position, without_adjustment: Provisions | None) -> Rows:
    provisions, margins = position.provisions, position.risk_margin.by_book
    best, ceded, discretionary = provisions.best_estimates, provisions.recoverables, provisions.discretionary

    def row(of: Callable[[str], Amount | float], *lines: Line, split: bool = False) -> dict[str, Cell]:
        cells: dict[str, Cell] = {}
        for line in lines or _LINES:
            names, (whole, *parts) = provisions.names(line), _LINES[line]
            if split and parts:
                for column, options in zip(parts, (False, True), strict=True):
                    cells[column] = total(of(name) for name in names if provisions.detail(name).has_options == options)
            else:
                cells[whole] = total(map(of, names))
        return cells if lines else cells | {"C0150 Total": total(map(of, best))}

    def paid(name: str, group: str) -> float:
        return float(
            sum(flows[0].sum() for kind, flows in provisions.detail(name).flows.items() if group_of(kind) == group)
        )

    def benefits(name: str) -> Amount:
        return best[name] - paid(name, "expenses") - paid(name, "premiums")

    def surrendered(name: str, *, best_estimate: bool) -> float:
        values = provisions.detail(name).surrender_values
        if values is None:
            return 0.0
        return float((provisions.values[name].policies if best_estimate else values)[~np.isnan(values)].sum())

    rows: Rows = {
        "R0030 Gross best estimate": row(best.__getitem__, split=True),
        "R0080 Recoverables from reinsurance": row(ceded.__getitem__, split=True),
        "R0090 Best estimate less recoverables": row(provisions.net.__getitem__, split=True),
        "R0100 Risk margin": row(margins.__getitem__),
        "R0200 Technical provisions": row(lambda name: best[name] + margins[name]),
        "R0210 Technical provisions less recoverables": row(lambda name: best[name] + margins[name] - ceded[name]),
        "R0220 Best estimate with a surrender option": row(lambda name: surrendered(name, best_estimate=True)),
        "R0230 Future guaranteed and discretionary benefits": row(benefits, "unit-linked", "other"),
        "R0240 Future guaranteed benefits": row(lambda name: benefits(name) - discretionary[name], "with-profit"),
        "R0250 Future discretionary benefits": row(discretionary.__getitem__, "with-profit"),
        "R0260 Future expenses": row(lambda name: paid(name, "expenses")),
        "R0270 Future premiums": row(lambda name: -paid(name, "premiums")),
        "R0300 Surrender value": row(lambda name: surrendered(name, best_estimate=False)),
    }
    if without_adjustment:
        without = without_adjustment.best_estimates
        rows["R0330 Best estimate subject to the volatility adjustment"] = row(best.__getitem__)
        rows["R0340 Technical provisions without it"] = row(lambda name: without[name] + margins[name])
    return rows


def _scr(position: Position) -> Rows:
    def row(of: Callable[[Mapping[str, Amount]], Amount]) -> dict[str, Cell]:
        return {"C0030 Net": of(position.net), "C0040 Gross": of(position.gross)}

    settings = position.settings
    modules: Rows = {
        "R0010 Market risk": row(lambda of: of["market"]),
        "R0020 Counterparty default risk": {}
        if settings.counterparty_default is None
        else row(lambda of: of["default"]),
        "R0030 Life underwriting risk": row(lambda of: of["life"]),
        "R0060 Diversification": row(lambda of: of["basic"] - of["market"] - of["default"] - of["life"]),
        "R0100 Basic solvency capital requirement": row(lambda of: of["basic"]),
    }
    tax = None if settings.deferred_tax_relief is None else -position.absorbed_by_tax
    rest: dict[str, Cell] = {
        "R0130 Operational risk": position.operational,
        "R0140 Loss-absorbing capacity of technical provisions": -position.absorbed_by_benefits,
        "R0150 Loss-absorbing capacity of deferred taxes": tax,
        "R0200 Solvency capital requirement before add-on": position.scr - settings.capital_add_on,
        "R0210 Capital add-on": settings.capital_add_on,
        "R0220 Solvency capital requirement": position.scr,
        "R0460 Net future discretionary benefits": total(position.provisions.discretionary.values()),
    }
    return modules | _column("C0100 Value", rest)


def _mcr(position: Position) -> Rows:
    rules, scr = position.rules, position.scr
    names = (
        "R0210 With profit, guaranteed",
        "R0220 With profit, discretionary",
        "R0230 Unit-linked",
        "R0240 Other life",
    )
    overall: dict[str, Cell] = {
        "R0300 Linear MCR": position.linear_mcr,
        "R0310 SCR": scr,
        "R0320 MCR cap": rules["mcr_cap"] * scr,
        "R0330 MCR floor": rules["mcr_floor"] * scr,
        "R0340 Combined MCR": position.combined_mcr,
        "R0350 Absolute floor": rules["mcr_absolute_floor"],
        "R0400 Minimum capital requirement": position.mcr,
    }
    return (
        _column("C0040 Result", {"R0200 Linear result for life": position.linear_mcr})
        | _column("C0050 Net best estimate", dict(zip(names, position.mcr_provisions, strict=True)))
        | _column("C0060 Net capital at risk", {"R0250 Capital at risk": position.provisions.capital_at_risk})
        | _column("C0070 Value", overall)
    )
