"""The first page: key figures, balance sheet, capital, movement and gates. It stays one page for any run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from pipeline.formatting import title
from pipeline.report import statements
from pipeline.report.amounts import Money
from pipeline.report.layout import Chart
from pipeline.report.pivot import Index
from pipeline.report.sections import capital_chart, movement_chart, since
from pipeline.report.tables import Table
from pipeline.results import Results
from valuation.outcome import TOTAL, Figure, Gate

_MOST_TILES = 4
_TILES = ("solvency_ratio", "eligible_own_funds", "scr", "mcr_ratio", "technical_provisions", "mcr")
_TILES_WITHOUT_SOLVENCY = ("reserve", "assets", "own_funds")
_BOOK_TILES = ("funding_ratio", "fund_assets", "embedded_value")
_OUT_OF_SCALE = ("capital_at_risk", "mcr")
"""Sums insured, and the MCR's absolute floor, can dwarf the whole balance sheet."""
_NO_MOVEMENT = "There is no movement to show: this run was not compared with a previous close."


@dataclass(frozen=True, slots=True)
class Tile:
    name: str
    value: str
    unit: str
    error: str


@dataclass(frozen=True)
class Summary:
    results: Results
    index: Index
    money: Money

    @classmethod
    def of(cls, results: Results) -> Summary:
        currency = results.settings.get("assets", {}).get("currency") or ""
        headline = [figure for figure in results.figures if not figure.labels and figure.figure not in _OUT_OF_SCALE]
        return cls(results, Index(results.figures), Money.of(headline, currency))

    @property
    def is_valuation(self) -> bool:
        return self.index.find("reserve") is not None

    @property
    def tiles(self) -> list[Tile]:
        index = self.index
        found = [index.find(name) for name in (_TILES if index.find("scr") else _TILES_WITHOUT_SOLVENCY)]
        found += [figure for name in _BOOK_TILES for figure in index.named(name)]
        found.append(index.find("own_funds_loss", horizon=1, level=0.995))
        return [self._tile(figure) for figure in found if figure][:_MOST_TILES]

    def _tile(self, figure: Figure) -> Tile:
        format = self.money.for_table([figure]).format_of([figure])
        name = title(figure.figure) + ("" if figure.book == TOTAL else f": {figure.book}")
        name += " at 99.5%" if figure.labels else ""
        return Tile(name, format.number(figure.value), format.unit, format.error(figure.standard_error))

    @property
    def position(self) -> list[Table | Chart]:
        index, money = self.index, self.money
        if template := self.results.arrays.get(f"{TOTAL}/S.02.01"):
            scr = statements.capital_requirement(index, money)
            scr.add("Minimum capital requirement (MCR)", index.find("mcr"))
            return [statements.solvency_balance_sheet(index, template, money), scr]
        largest = max(index.books("reserve"), key=self._size, default="")
        flows = self.results.arrays.get(f"{largest}/cash_flows")
        charts = [Chart.of(flows).drawn()] if flows else []
        return [statements.market_balance_sheet(index, money), *charts]

    def _size(self, book: str) -> float:
        return abs(reserve.value) if (reserve := self.index.find("reserve", book)) else 0.0

    @property
    def movement(self) -> list[Table | Chart]:
        """Of the reserve, and of the fullest measure of own funds that has one."""
        moved = {name: books[TOTAL] for name, books in statements.movements(self.index).items() if TOTAL in books}
        own_funds = [name for name in ("own_funds", "basic_own_funds") if name in moved][-1:]
        if not (names := [name for name in ("reserve", *own_funds) if name in moved]):
            return []
        columns = {title(name): moved[name] for name in names}
        chart = movement_chart(names[-1], moved[names[-1]], self.money).drawn()
        return [statements.movement(f"Movement{since(self.results)}", columns, zeros=False), chart]

    @property
    def composition(self) -> list[Table | Chart]:
        """Of provisions and capital, for which there is room if there is no movement."""
        scr = statements.capital_requirement(self.index, self.money)
        return [statements.provisions(self.index), capital_chart(scr, self.money).drawn()] if scr.rows else []

    @property
    def why_no_movement(self) -> str:
        return " ".join(self._notes_with("no analysis of change")) or _NO_MOVEMENT

    @property
    def unpublished(self) -> str:
        return " ".join(self._notes_with("is not published"))

    def _notes_with(self, phrase: str) -> Iterator[str]:
        return (note for note in self.results.notes if note.endswith(f"{phrase}."))

    def verdict(self, gate: Gate) -> str:
        return "passed" if gate.passed else "overridden" if gate.name in self.results.gate_overrides else "failed"

    def gates(self, verdict: str) -> list[Gate]:
        return [gate for gate in self.results.gates if self.verdict(gate) == verdict]
