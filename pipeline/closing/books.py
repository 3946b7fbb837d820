"""A book between two closes: as it was, and with today's policies on the old assumptions."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from esg.curves import Curve
from pipeline.closing.record import Record, is_product, market_curve_of, settings_text
from pipeline.inputs.files import Files
from pipeline.inputs.life_tables import LifeTableSettings
from pipeline.inputs.run import Run, load_run
from pipeline.studies.close import DATA_KEYS, data_files
from storage.manifest import InputFile
from storage.settings import digest
from storage.store import Store
from storage.tables.source import FileOptions
from valuation.book import Book

_DATA = (*DATA_KEYS, *FileOptions.model_fields)
_CODE = ("product", "compiled")
_HELD = ("bonds", "equity", "property", "cash")  # under `fund`


def _only(table: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key in keys}


def _without(table: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key not in keys}


@dataclass(frozen=True)
class _Side:
    """The book's inputs at one close."""

    name: str
    settings: Mapping[str, Any]
    inputs: tuple[InputFile, ...]

    @property
    def table(self) -> dict[str, Any]:
        return dict(self.settings["books"][self.name])

    @cached_property
    def hashes(self) -> dict[str, str]:
        return {file.key: file.sha256 for file in self.inputs}

    def content(self, key: str, value: Any) -> Any:
        """A setting with the hash of each file in place of its name, which may change from month to month."""
        if isinstance(value, dict):
            own = {"file": self.hashes[key]} if key in self.hashes else {}
            return {part: self.content(f"{key}.{part}", entry) for part, entry in value.items()} | own
        return self.hashes.get(key, value)

    def key(self, table: Mapping[str, Any]) -> str:
        return digest(settings_text(self.content(f"books.{self.name}", dict(sorted(table.items())))))

    @property
    def data(self) -> str:
        return self.key(_only(self.table, _DATA))

    @property
    def held(self) -> str:
        return self.key({"fund": _only(self.table.get("fund", {}), _HELD)})

    @property
    def assumptions(self) -> str:
        table = _without(self.table, _DATA + _CODE) | {"fund": _without(self.table.get("fund", {}), _HELD)}
        life_tables = self.content("life_tables", self.settings.get("life_tables"))
        return digest(self.key(table), settings_text([life_tables, self.settings["scenarios"].get("bond_market")]))


class BookHistory:
    """One book of the same kind in the previous close and in this run."""

    def __init__(self, name: str, previous: Record, run: Run, set_store: Store) -> None:
        self._name, self._previous, self._run, self._set_store = name, previous, run, set_store
        self._old, self._new = _Side(name, previous.settings, previous.inputs), _Side(name, run.settings, run.inputs)
        self.current = run.books[name]

    def _dated(self, key: str | None) -> bool:
        return key in self._run.files.tables and self._run.files.tables[key].dated

    @property
    def aged(self) -> bool:
        """False if the data are the same as before and give their times in years: that is the same book."""
        return self._old.data != self._new.data or self._dated(data_files(self._run).get(self._name))

    @cached_property
    def same_assumptions(self) -> bool:
        return self._old.assumptions == self._new.assumptions

    @cached_property
    def unchanged(self) -> bool:
        """Whether today's book is the previous one in all but its date."""
        if self.aged or not self.same_assumptions or self._old.held != self._new.held:
            return False
        if self._previous.market_curve or market_curve_of(
            self._run
        ):  # its bonds are then scaled to each close's curves
            return False
        files = Files(self._run.files.folder, kept=self._run.files.contents)
        tables = self._run.settings.get("life_tables", {}).items()
        generations = (LifeTableSettings.parse(raw).build(f"life_tables.{name}", files) for name, raw in tables)
        return not (self._dated(f"books.{self._name}.fund.bonds") or any(t.by_generation for t in generations))

    @cached_property
    def opening(self) -> Book:
        """As it was, but with today's product file: none is run from a store."""
        if self.unchanged:
            return self.current
        table = _without(self._old.table, _CODE) | _only(self._new.table, _CODE)
        previous, life_tables = self._previous, self._old.settings.get("life_tables", {})
        product = {key: data for key, data in self._run.files.contents.items() if is_product(key)}
        set_id = previous.sets["risk_neutral"]
        then = self._loaded(table, life_tables, self._kept | product, previous.valuation_date, set_id, previous.store)
        return self._book(then, self._previous.market_curve)

    def on_old_assumptions(self) -> Book:
        """Today's policies and funds."""
        if self.same_assumptions:
            return self.current
        old, new, run = self._old.table, self._new.table, self._run
        table = _without(old, _DATA + _CODE) | _only(new, _DATA + _CODE)
        if "funds" in new:
            table["funds"] = new["funds"] | old.get("funds", {})
        if "fund" in new:
            table["fund"] = _without(old["fund"], _HELD) | _only(new["fund"], _HELD)
        life_tables = run.settings.get("life_tables", {}) | self._old.settings.get("life_tables", {})
        todays = [f"books.{self._name}.{key}" for key in (*DATA_KEYS, "fund.bonds")]
        contents = run.files.contents | {key: data for key, data in self._kept.items() if key not in todays}
        set_id = run.scenarios.ids["risk_neutral"]
        now = self._loaded(table, life_tables, contents, run.valuation_date, set_id, self._set_store)
        return self._book(now, market_curve_of(run))

    def _book(self, run: Run, market: Curve | None) -> Book:
        """A run on a stored set does not know the curve without the volatility adjustment."""
        book, definition = run.books[self._name], run.scenarios.definitions["risk_neutral"]
        return book if market is None else book.at_market_values(definition, market, definition.economy.curve)

    @cached_property
    def _kept(self) -> dict[str, bytes]:
        return self._previous.contents(f"books.{self._name}", "life_tables")

    def _loaded(
        self,
        table: Mapping[str, Any],
        life_tables: Mapping[str, Any],
        contents: Mapping[str, bytes],
        date: datetime.date,
        set_id: str,
        store: Store,
    ) -> Run:
        scenarios = {"id": set_id, **_only(self._old.settings["scenarios"], ("bond_market",))}
        raw = {"valuation_date": date, "scenarios": scenarios, "life_tables": life_tables, "books": {self._name: table}}
        return load_run(raw, store, files=Files(self._run.files.folder, kept=contents))
