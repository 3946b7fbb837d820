"""From a checked table to holdings, with every reason why a row cannot be valued."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable
from typing import Any, get_args

import numpy as np

from esg.definition import SetDefinition
from storage.faults import Fault, Faults, suggestion
from storage.tables.table import Column, Table
from valuation.dates import years_or_date
from valuation.holdings.holding import EquityType, Holding, Issuer, Kind
from valuation.indexation.indices import linked_reach

COLUMNS = (
    Column("holding_id", "text", required=True, unique=True),
    Column("kind", "text", required=True, choices=get_args(Kind)),
    Column("currency", "text", may_be_empty=True),
    Column("market_value", may_be_empty=True, total=True),
    Column("face", may_be_empty=True, minimum=0, total=True),
    Column("coupon", "rate", may_be_empty=True, minimum=-0.05, maximum=0.3),
    Column("coupons_per_year", may_be_empty=True, minimum=1, maximum=12),
    Column("maturity", may_be_empty=True, minimum=0, maximum=100),
    Column("maturity_date", "date", may_be_empty=True),
    Column("spread", "rate", may_be_empty=True, minimum=-0.05, maximum=0.3),
    Column("issuer", "text", may_be_empty=True, choices=get_args(Issuer)),
    Column("rating", "text", may_be_empty=True),
    Column("credit_quality_step", may_be_empty=True, minimum=0, maximum=6),
    Column("equity_type", "text", may_be_empty=True, choices=get_args(EquityType)),
    Column("index", "text", may_be_empty=True),
    Column("index_ratio", may_be_empty=True, minimum=0.5, maximum=20),
    Column("side", "text", may_be_empty=True, choices=("receiver", "payer")),
)
_BONDS = ("bond", "linker")
_DATED = (*_BONDS, "swap")
_NEEDED = {
    "market_value": ("equity", "property", "cash"),
    "face": _DATED,
    "coupon": _DATED,
    "issuer": _BONDS,
    "index_ratio": ("linker",),
    "side": ("swap",),
}
_ALLOWED = {
    **dict.fromkeys(("face", "coupon", "coupons_per_year", "maturity", "maturity_date"), _DATED),
    "spread": _BONDS,
    "equity_type": ("equity",),
    "index": ("linker", "equity", "property"),
    "index_ratio": ("linker",),
    "side": ("swap",),
}
_GRADES = (("AAA",), ("AA",), ("A",), ("BBB", "BAA"), ("BB", "BA"), ("B",), ("CCC", "CAA", "CC", "CA", "C", "D"))
_STEPS = {grade: step for step, grades in enumerate(_GRADES) for grade in grades}
_UNRATED = ("", "NR", "UNRATED")


def read_holdings(table: Table, home: str | None, definition: SetDefinition) -> tuple[Holding, ...]:
    """`home` is the file's name for the home currency. The table's own cell faults are the caller's to report."""
    faults = Faults()
    years = _check_cells(table, definition.valuation_date, faults)
    links = _Links(table, home, definition)
    for row in np.flatnonzero(table["kind"] != ""):
        links.resolve(int(row), float(years[row]))
    faults.add(*links.faults())
    if not len(table):
        faults.add(Fault("the file has no holdings", "Add a row.", file=table.file))
    faults.raise_any()
    return tuple(links.holdings)


def credit_quality_step(rating: str) -> int | None:
    """Of a long-term rating such as AA- or Baa2, or None if it is not one."""
    return _STEPS.get(_letters(rating).upper())


def _letters(rating: str) -> str:
    return re.sub(r"[-+123]$", "", rating)


def _filled(table: Table, column: str) -> Any:
    values = table[column]
    return values != "" if values.dtype.kind in "OU" else ~np.isnan(values)


def _check_cells(table: Table, today: datetime.date, faults: Faults) -> Any:
    """Returns the years to maturity."""
    kinds = table["kind"]

    def unread(*columns: str) -> Any:
        labels = [table.labels.get(column, column) for column in columns]
        return np.isin(table.rows, [fault.row or 0 for fault in table.cell_faults if fault.column in labels])

    def add(wrong: Any, column: str, problem: str, cure: str) -> None:
        faults.add(*table.faults(wrong & ~unread(column), column, problem, cure))

    for kind in get_args(Kind):
        for column, needing in _NEEDED.items():
            if kind in needing:
                add((kinds == kind) & ~_filled(table, column), column, f"this {kind} needs it", "Fill it in.")
        for column, having in _ALLOWED.items():
            if kind not in having:
                given = _filled(table, column) & (table[column] != 0 if table[column].dtype.kind == "f" else True)
                add((kinds == kind) & given, column, f"this does not apply to {kind} holdings", "Empty the cell.")
    years = years_or_date(table, "maturity", "maturity_date", today, faults, past=False, required=False)
    dated, bonds = np.isin(kinds, _DATED), np.isin(kinds, _BONDS)
    column = "maturity" if "maturity" in table.present or "maturity_date" not in table.present else "maturity_date"
    lacking = dated & np.isnan(years) & ~unread("maturity", "maturity_date")
    add(lacking, column, "the cell is empty", "Give maturity or maturity_date.")
    add(dated & (years <= 0), column, "the holding has matured", "Make it cash.")
    add(dated & (table["face"] == 0), "face", "the face is 0", "Remove the row.")
    add(bonds & (table["coupon"] < 0), "coupon", "a bond's coupon cannot be negative", "Correct it.")
    odd = _filled(table, "coupons_per_year") & ~np.isin(table["coupons_per_year"], (1, 2, 4, 12))
    add(dated & odd, "coupons_per_year", "this is not a number of coupons a year", "Give 1, 2, 4 or 12.")
    add(table["credit_quality_step"] % 1 > 0, "credit_quality_step", "this is not a whole number", "Give 0 to 6.")
    value = table["market_value"]
    add(bonds & _filled(table, "spread") & ~np.isnan(value), "spread", "market_value is given too", "Keep one.")
    add(np.isin(kinds, ("equity", "property")) & (value < 0), "market_value", "this is negative", "Correct it.")
    face = table["face"] * np.nan_to_num(table["index_ratio"], nan=1.0)
    # Below this a bond would yield more than 100% a year, or be worth under 2% of its face.
    far = bonds & ((value < face * np.maximum(0.5 ** np.maximum(years, 2), 0.02)) | (value > 5 * face))
    far |= (kinds == "swap") & (np.abs(value) > 2 * face)
    add(far, "market_value", "this is far from the face", "Give the holding's amount, not its price.")
    return years


class _Links:
    """Finds each row's currency, index and credit model in the scenario set."""

    def __init__(self, table: Table, home: str | None, definition: SetDefinition) -> None:
        self._table, self._home, self._economy = table, home, definition.economy
        self._wrong: dict[tuple[str, str, str], list[int]] = {}
        self.holdings: list[Holding] = []

    def faults(self) -> Iterable[Fault]:
        for (column, problem, cure), rows in self._wrong.items():
            yield from self._table.faults(np.isin(np.arange(len(self._table)), rows), column, problem, cure)

    def _refuse(self, row: int, column: str, problem: str, cure: str) -> None:
        self._wrong.setdefault((column, problem, cure), []).append(row)

    def resolve(self, row: int, years: float) -> None:
        cell = {name: values[row] for name, values in self._table.columns.items()}
        number = {name: None if np.isnan(v) else float(v) for name, v in cell.items() if isinstance(v, float)}
        kind, currency = cell["kind"], None if cell["currency"] in ("", self._home) else cell["currency"]
        if currency is not None and currency not in self._economy.currencies:
            cure = "Add it under scenarios.currencies, or set assets.currency if it is the home currency."
            self._refuse(row, "currency", "the scenario set has no such currency", cure)
            return
        index = self._index(row, kind, cell["index"], currency, years)
        step, credit = self._credit(row, cell["rating"], number["credit_quality_step"])
        risky = kind in _BONDS and cell["issuer"] in ("corporate", "covered")
        if risky and not credit and number["market_value"] is None and number["spread"] is None:
            cure = "Give market_value or spread, or a rating from scenarios.credit."
            self._refuse(row, "market_value", "nothing tells this bond's credit spread", cure)
        face = (number["face"] or 0.0) * (number["index_ratio"] or 1.0) * (-1 if cell["side"] == "payer" else 1)
        holding = Holding(
            id=cell["holding_id"],
            kind=kind,
            currency=currency,
            market_value=number["market_value"],
            face=face,
            coupon=number["coupon"] or 0.0,
            coupons_per_year=int(number["coupons_per_year"] or 1),
            maturity=years if kind in _DATED else 0.0,
            spread=number["spread"] or 0.0,
            issuer=cell["issuer"] or None,
            rating=cell["rating"],
            credit_quality_step=step,
            credit=credit if risky else None,
            equity_type=cell["equity_type"] or None,
            index=index,
            row=int(self._table.rows[row]),
        )
        self.holdings.append(holding)

    def _index(self, row: int, kind: str, given: str, currency: str | None, years: float) -> str | None:
        home = self._economy
        local = home.currencies[currency].economy(currency, home) if currency else home
        index, reach = given.removeprefix(f"{currency}_") or ("prices" if kind == "linker" else kind), local.curve.reach
        if kind == "linker":
            known = [factor.name for factor in local.factors() if factor.linked and factor.name in local.indices]
        else:
            known = [factor.name for factor in local.factors() if factor.traded and factor.name in local.indices]
        if kind in _ALLOWED["index"] and index not in known:
            what, where = "price" if kind == "linker" else "total-return", f" in {currency}" if currency else ""
            self._refuse(row, "index", f"the set has no {what} index {index!r}{where}", suggestion(index, known))
        elif kind == "linker":
            reach = linked_reach(index, local)
        if kind in _DATED and years > min(reach, home.curve.reach) + 1e-9:
            column = "maturity" if np.isfinite(self._table["maturity"][row]) else "maturity_date"
            problem = f"its curve ends at {min(reach, home.curve.reach):g} years"
            self._refuse(row, column, problem, 'Give a longer one, or add extrapolate = "flat-forward" to it.')
        if kind not in _ALLOWED["index"]:
            return None
        return f"{currency}_{index}" if currency and kind != "linker" else index

    def _credit(self, row: int, rating: str, step: float | None) -> tuple[int | None, str | None]:
        model = next((name for name in (rating, _letters(rating)) if name in self._economy.credit), None)
        if step is None and rating.upper() not in _UNRATED and credit_quality_step(rating) is None:
            self._refuse(row, "rating", "this rating has no known credit quality step", "Give credit_quality_step.")
        return credit_quality_step(rating) if step is None else int(step), model
