"""The tables that have a customary form. Each is empty if the run lacks its figures."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import xarray as xr

from pipeline.formatting import label_value, title, words
from pipeline.report.amounts import Money
from pipeline.report.pivot import Index
from pipeline.report.tables import Row, Table, amount
from valuation.outcome import TOTAL, Figure, Label
from valuation.solvency.rules import LIFE, MARKET

MOVEMENT = "_movement"
_LISTED_BOOKS = 6
_MODULES = {"market": "Market risk", "default": "Counterparty default risk", "life": "Life underwriting risk"}


def _difference(whole: Figure | None, parts: Sequence[Figure | None]) -> Figure | None:
    """Its error is not known, since the figures share their paths."""
    return whole and amount(whole.value - sum(part.value for part in parts if part))


def _less(value: float) -> list[Row]:
    """As the part of a total that is subtracted."""
    return [Row([""], [amount(-value)])]


def _unless_zero(figure: Figure | None, money: Money) -> Figure | None:
    return figure if figure and abs(figure.value) > 1e-10 * money.largest else None


def solvency_balance_sheet(index: Index, template: xr.Dataset, money: Money) -> Table:
    """The template S.02.01 in a few lines, and on to the eligible own funds."""
    column = zip(template["row"].to_numpy().tolist(), template["value"].to_numpy().ravel().tolist(), strict=True)
    values = {row.partition(" ")[0]: value for row, value in column if math.isfinite(value)}

    def rows(*codes: str, sign: int = 1) -> Figure | None:
        return _unless_zero(amount(sign * sum(values.get(code, 0.0) for code in codes)), money)

    table = Table("Solvency II balance sheet", [""], [""])
    assets = (
        table.add("Investments and cash", rows("R0070", "R0410"))
        + table.add("Held for unit-linked contracts", rows("R0220"))
        + table.add("Reinsurance recoverables", rows("R0270"))
        + table.add("Deferred tax and other assets", rows("R0040", "R0420"))
    )
    owned = table.add("Total assets", rows("R0500"), style="subtotal", parts=assets)
    liabilities = (
        table.add("Best estimate", index.find("best_estimate"))
        + table.add("Risk margin", index.find("risk_margin"))
        + table.add("Subordinated liabilities", rows("R0850"))
        + table.add("Deferred tax and other liabilities", rows("R0780", "R0790", "R0880"))
    )
    # Of the liabilities, only the technical provisions have a sampling error.
    error = whole.standard_error if (whole := index.find("technical_provisions")) else 0.0
    table.add("Total liabilities", amount(values["R0900"], error), style="subtotal", parts=liabilities)
    if "R1000" not in values:
        table.note = "The run file has no assets, so there are no own funds and no solvency ratio."
        return table
    excess, eligible = amount(values["R1000"], error), index.find("eligible_own_funds")
    parts = table.add("Excess of assets over liabilities", excess, style="total", parts=owned + _less(values["R0900"]))
    if subordinated := rows("R0850"):
        parts += table.add("Subordinated liabilities", subordinated)
    rest = _unless_zero(_difference(eligible, [excess, subordinated]), money)
    parts += table.add("Foreseeable dividends and tier limits", rest)
    if len(parts) > 1:
        table.add("Eligible own funds", eligible, style="total", parts=parts)
    return table


def market_balance_sheet(index: Index, money: Money) -> Table:
    """For a run without solvency."""
    assets, reserve = index.find("assets"), index.find("reserve")
    table = Table("Balance sheet at market value" if assets else "Reserves at market value", [""], [""])
    owned: list[Row] = []
    if assets and reserve:
        held = [index.find("assets", book) for book in index.books("assets")]
        general, parts = _difference(assets, held), []
        if held:
            parts += table.add("General account", _unless_zero(general, money))
            parts += table.add("Held by the books", _difference(assets, [general]))
        owned = table.add("Total assets", assets, style="subtotal", parts=parts) + _less(reserve.value)
    parts = _add_books(table, index, "reserve", "Reserve of ")
    table.add("Total reserve", reserve, style="subtotal" if assets else "total", parts=parts)
    table.add("Own funds, with no risk margin", index.find("own_funds"), style="total", parts=owned)
    if not assets:
        table.note = "The run file gives no value under [assets], so there are no own funds."
    return table


def provisions(index: Index) -> Table:
    table = Table("Technical provisions", [""], [""])
    parts = _add_books(table, index, "technical_provisions")
    table.add("Total", index.find("technical_provisions"), style="total", parts=parts)
    return table


def _add_books(table: Table, index: Index, name: str, prefix: str = "") -> list[Row]:
    """The smaller of many books share a row."""
    listed = books = [figure for figure in index.named(name) if figure.book != TOTAL]
    if len(books) > _LISTED_BOOKS:
        listed = sorted(books, key=lambda figure: -abs(figure.value))[: _LISTED_BOOKS - 1]
    rows = [row for figure in listed for row in table.add(prefix + figure.book, figure)]
    if others := len(books) - len(listed):
        rows += table.add(f"{prefix}{others:,} other books", _difference(index.find(name), listed))
    return rows


def reserves_by_book(index: Index) -> Table:
    names = ["reserve", "deflated_cash_flows", *(["assets"] if index.books("assets") else [])]
    table = Table("Reserves by book", ["Book"], ["Reserve", "Deflated cash flows", "Own assets"][: len(names)])
    table.note = "The deflated cash flows are the mean over the stored paths, and check the reserve."
    for book in index.books("reserve"):
        table.add(book, *(index.find(name, book) for name in names))
    held = [amount(sum(figure.value for figure in index.named("assets") if figure.book != TOTAL))]
    totals = [index.find("reserve"), index.find("deflated_cash_flows"), *held][: len(names)]
    if table.rows:
        table.add("Company", *totals, style="total", parts=list(table.rows))
    return table


def capital_requirement(index: Index, money: Money) -> Table:
    """From the gross charges of the modules to the SCR, as the standard formula builds it."""
    table, basic, scr = Table("Solvency capital requirement", [""], [""]), index.find("basic_scr"), index.find("scr")
    if not (basic and scr):
        return table
    table.note = "The modules are gross: before any cut in discretionary benefits."
    modules = {name: index.find("scr", module=module, basis="gross") for module, name in _MODULES.items()}
    parts = [row for name, charge in modules.items() for row in table.add(name, charge)]
    parts += table.add("Diversification", _difference(basic, list(modules.values())))
    parts = table.add("Basic SCR", basic, style="subtotal", parts=parts)
    further = {"Operational risk": index.find("scr", module="operational")}
    for absorbed in index.every("loss_absorption"):
        (source,) = absorbed.labels.values()
        further[f"Absorbed by {words(str(source)).lower()}"] = absorbed
    parts += [row for name, item in further.items() for row in table.add(name, item)]
    parts += table.add("Capital add-on", _unless_zero(_difference(scr, [basic, *further.values()]), money))
    table.add("SCR", scr, style="total", parts=parts)
    return table


def charges(index: Index) -> Table:
    table = Table("Charges by risk", ["Risk"], ["Gross", "Net"])
    table.note = "Net is after the cuts in discretionary benefits that each stress allows."

    def charge(module: str) -> list[Figure | None]:
        return [index.find("scr", module=module, basis="gross"), index.find("scr", module=module)]

    def aggregate(name: str, whole: Sequence[Figure | None], parts: list[Row], last: bool = False) -> list[Row]:
        columns = [[cell for row in parts if isinstance(cell := row.cells[at], Figure)] for at in range(2)]
        parts += table.add("Diversification", *map(_difference, whole, columns), style="" if last else "detail")
        return table.add(name, *whole, style="total" if last else "subtotal", parts=parts)

    modules = []
    for module, risks in (("market", MARKET), ("life", LIFE)):
        parts = [row for risk in risks for row in table.add(label_value("module", risk), *charge(risk), style="detail")]
        modules += aggregate(_MODULES[module], charge(module), parts)
    modules += table.add(_MODULES["default"], *charge("default"), style="subtotal")
    aggregate("Basic SCR", [index.find("basic_scr"), index.find("basic_scr", basis="net")], modules, last=True)
    return table


def rule_sets(index: Index) -> Table:
    """The company's figures beside those under the other rules."""
    others = [figure for figure in index.figures if "rules" in figure.labels and figure.book == TOTAL]
    name = others[0].labels["rules"] if others else ""
    table = Table(f"Under the rules of {name}", ["Figure"], ["As reported", f"Rules of {name}", "Change"])
    for other in sorted(others, key=lambda figure: len(figure.labels)):
        labels = {key: label for key, label in other.labels.items() if key != "rules"}
        own = index.find(other.figure, **labels)
        change = own and Figure("", other.figure, other.value - own.value, unit=other.unit)
        text = f"Net charge: {labels['module']}" if "module" in labels else title(other.figure)
        table.add(text, own, other, change)
    return table


def sensitivities(index: Index) -> Table:
    names = ("best_estimate_change", "own_funds_change")
    table = Table("Sensitivities, with the risk margin held", ["Sensitivity"], list(map(title, names)))
    for figure in index.named("own_funds_change", "sensitivity"):
        if figure.book == TOTAL:
            table.add(str(figure.labels["sensitivity"]), *(index.find(name, **figure.labels) for name in names))
    return table


def loss_by_book(index: Index) -> Table:
    parts = index.named("loss_contribution", "horizon", "level")
    table = Table("Contributions to the one-year loss at 99.5%, by book", ["Book"], ["Contribution"])
    for part in parts:
        table.add(part.book, part)
    for part in index.every("loss_contribution"):
        if part.book == TOTAL and "driver" not in part.labels:
            table.add("Assets outside the books", part)
    if parts:
        table.add("Total", index.find("own_funds_loss", **parts[0].labels), style="total", parts=list(table.rows))
    return table


def movement(name: str, columns: Mapping[str, Sequence[Figure]], *, zeros: bool = True) -> Table:
    """Each column has the steps of one figure, from `opening` to `closing`."""
    by_step = [{figure.labels["step"]: figure for figure in figures} for figures in columns.values()]
    steps: list[Label] = list(dict.fromkeys(step for of in sorted(by_step, key=len, reverse=True) for step in of))
    table = Table(name, ["Step"], list(columns))
    for step in sorted(steps, key=lambda step: step == "closing"):
        cells, label = [of.get(step) for of in by_step], label_value("step", step)
        if step == "closing":
            table.add(label, *cells, style="total", parts=list(table.rows))
        elif step == "opening":
            table.add(label, *cells, style="subtotal")
        elif zeros or any(cell and cell.value for cell in cells):
            table.add(label, *cells)
    return table


def movements(index: Index) -> dict[str, dict[str, list[Figure]]]:
    """By the figure that moved, and then by book, with the company last."""
    found: dict[str, dict[str, list[Figure]]] = {}
    for figure in sorted(index.figures, key=lambda figure: figure.book == TOTAL):
        if figure.figure.endswith(MOVEMENT) and list(figure.labels) == ["step"]:
            found.setdefault(figure.figure.removesuffix(MOVEMENT), {}).setdefault(figure.book, []).append(figure)
    return found
