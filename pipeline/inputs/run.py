"""A run with every input read and checked."""

from __future__ import annotations

import datetime
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field

from esg.curves.risk_free import RiskFree
from esg.definition import Measure
from esg.economy import NAME
from esg.life_tables import LifeTable
from esg.numerics.memory import reuse_freed_memory
from pipeline.inputs.curves import CurveSettings
from pipeline.inputs.files import Files
from pipeline.inputs.life_tables import LifeTableSettings
from pipeline.inputs.run_file import parse_toml, with_overrides
from pipeline.inputs.scenarios import ScenarioInputs, ScenarioPlan, ScenarioSettings
from pipeline.inputs.stored_sets import beyond_the_set
from pipeline.study import Study, study_kinds
from storage.faults import Fault, Faults, refuse, suggestion
from storage.manifest import InputFile
from storage.portable import names_a_device
from storage.settings import Settings, digest
from storage.store import Store
from storage.tables.source import TableSource
from storage.tables.table import Column, Table
from valuation.assets import BondMarket, Market
from valuation.book import BOOKS, Book, Request
from valuation.holdings.holding import Holding
from valuation.holdings.pricing import market_curve, without_adjustment
from valuation.holdings.reading import COLUMNS, read_holdings
from valuation.holdings.settings import AssetSettings
from valuation.outcome import TOTAL
from valuation.regression.settings import RegressionSettings

RunSource = str | os.PathLike[str] | Mapping[str, Any]
Section = TypeVar("Section", bound=Settings)


class RunFile(Settings):
    """The tables of a run file, besides those of the studies. `load_run` checks each on its own."""

    valuation_date: datetime.date
    """The date at which everything is valued, and from which time is counted."""
    curve: CurveSettings | None = None
    """The risk-free curve at that date. A rates model with its own curve, or a stored set, needs none."""
    scenarios: ScenarioSettings
    """The scenario sets: their size and models, or the id of a stored one."""
    life_tables: dict[str, LifeTableSettings] = Field(default_factory=dict)
    """A table for each life table, under the name that the policies give."""
    books: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """A table for each book: `kind` and that kind's keys."""
    assets: AssetSettings | None = None
    """The company's own assets, as holdings or as a constant mix."""
    regression: RegressionSettings | None = None
    """How reserves along paths are fitted for books that have no closed form."""


@dataclass(frozen=True)
class Run:
    settings: Mapping[str, Any]
    """The run file as it was read, with its overrides."""
    valuation_date: datetime.date
    scenarios: ScenarioPlan
    market: Market
    books: Mapping[str, Book]
    book_keys: Mapping[str, str]
    """A hash of everything that a book was built from."""
    assets: AssetSettings | None
    files: Files
    risk_free: RiskFree | None = None
    """What `[curve]` gives, with its variants."""
    regression: RegressionSettings = field(default_factory=RegressionSettings)
    holdings: tuple[Holding, ...] = ()
    studies: tuple[Study, ...] = ()

    def key(self, *tables: str) -> str:
        """A hash of these top-level tables of the run file, and of the files that they name."""
        hashes = {record.key: record.sha256 for record in self.files.under(*tables)}
        return digest(repr([self.settings.get(table) for table in tables]), hashes)

    @property
    def inputs(self) -> tuple[InputFile, ...]:
        return tuple(self.files.records.values())

    @property
    def measures(self) -> tuple[Measure, ...]:
        """The sets that the whole run uses or asks for."""
        asked = "real_world" in self.settings["scenarios"]
        needed = any(book.needs_real_world for book in self.books.values())
        needed |= any("real_world" in study.measures for study in self.studies)
        return ("risk_neutral", "real_world") if asked or needed else ("risk_neutral",)


@dataclass(frozen=True)
class _BookSources:
    prefix: str
    files: Files
    valuation_date: datetime.date
    bond_market: BondMarket
    life_tables: Mapping[str, LifeTable | None]
    faults: Faults

    def table(self, key: str, source: TableSource, columns: Sequence[Column], *, others: bool = False) -> Table:
        table = self.files.table(f"{self.prefix}.{key}", source, columns, others=others)
        self.faults.add(*table.cell_faults)
        return table

    def file(self, key: str, name: str) -> bytes:
        return self.files.read(f"{self.prefix}.{key}", name)


def load_run(
    source: RunSource,
    store: Store,
    overrides: Mapping[str, Any] | None = None,
    *,
    calibrate: bool = True,
    files: Files | None = None,
) -> Run:
    """Read a run file, or a mapping like one whose paths are relative to the current folder.

    Raises one InputError with every fault that can be found. Computes and writes nothing but, with `calibrate`, the
    fit of the models to their quotes. `files` reads a mapping's files from elsewhere.
    """
    reuse_freed_memory()  # a large table is read through many arrays that are soon freed
    if isinstance(source, Mapping):
        files, raw = files or Files(Path.cwd()), source
    else:
        path = Path(source)
        files = Files(path.absolute().parent)
        raw = parse_toml(files.read("run", path.name), path.name)
    return _Loader(with_overrides(raw, overrides or {}), files, store).load(calibrate)


class _Loader:
    def __init__(self, raw: dict[str, Any], files: Files, store: Store) -> None:
        self.raw, self.files, self.store, self.faults = raw, files, store, files.faults

    def load(self, calibrate: bool) -> Run:
        """First every table on its own, and then, if there is a set, each against the set."""
        self._refuse_unknown_tables()
        date = self._valuation_date()
        today, risk_free = date or datetime.date.today(), self._risk_free(date)
        scenarios = self._section(ScenarioSettings, "scenarios")
        plan = self._plan(scenarios, today, risk_free)
        bond_market = scenarios.bond_market if scenarios else BondMarket()
        books = self._books(today, bond_market, self._life_tables())
        assets = self._section(AssetSettings, "assets")
        regression = self._section(RegressionSettings, "regression") or RegressionSettings()
        lines = self._holding_lines(assets)
        asked = {
            kind: {key: self._section(table, key) for key, table in kind.tables.items() if key in self.raw}
            for kind in study_kinds()
        }
        if plan is None:
            self.faults.raise_any()
        assert plan is not None and scenarios is not None
        if calibrate and (calibrated := plan.calibrated) and not self.faults:
            plan = calibrated()

        neutral = plan.definitions["risk_neutral"]
        books, keys = self._books_on(plan, books, risk_free)
        market = Market(bond_market, neutral.grid.years)
        run = Run(self.raw, today, plan, market, books, keys, assets, self.files, risk_free, regression)
        if assets and lines is not None:
            with self.faults.collecting():
                holdings = read_holdings(lines, assets.currency, neutral)
                run = replace(run, holdings=without_adjustment(holdings, risk_free, neutral.economy.curve))
        for kind, settings in asked.items():
            with self.faults.collecting():
                if all(settings.values()) and (study := kind.read(settings, run)):
                    run = replace(run, studies=(*run.studies, study))
        if "real_world" in run.measures:
            self._check_real_world(run, scenarios)
        self.faults.raise_any()
        return run

    def _refuse_unknown_tables(self) -> None:
        known = [*RunFile.model_fields, *(table for kind in study_kinds() for table in kind.tables)]
        unknown = [key for key in self.raw if key not in known]
        self.faults.add(*(Fault("unknown key", suggestion(key, known), key=key) for key in unknown))

    def _risk_free(self, date: datetime.date | None) -> RiskFree | None:
        if settings := self._section(CurveSettings, "curve"):
            with self.faults.collecting("curve"):
                return settings.risk_free("curve", self.files, date)
        return None

    def _plan(
        self, scenarios: ScenarioSettings | None, today: datetime.date, risk_free: RiskFree | None
    ) -> ScenarioPlan | None:
        if "scenarios" not in self.raw:
            self.faults.add(Fault("this table is missing", "Add it.", key="scenarios"))
        if scenarios:
            curve = risk_free.curve if risk_free else None
            with self.faults.collecting("scenarios"):
                return ScenarioInputs(scenarios, today, curve, "curve" in self.raw, self.files, self.store).plan()
        return None

    def _holding_lines(self, assets: AssetSettings | None) -> Table | None:
        if assets and assets.holdings:
            with self.faults.collecting("assets.holdings"):
                return self.files.table("assets.holdings", assets.holdings, COLUMNS)
        return None

    def _books_on(
        self, plan: ScenarioPlan, books: Mapping[str, Book], risk_free: RiskFree | None
    ) -> tuple[dict[str, Book], dict[str, str]]:
        """The books as they are valued on the risk-neutral set, and their keys."""
        neutral = plan.definitions["risk_neutral"]
        books = {name: book.suited_to(neutral) for name, book in books.items()}
        self.faults.add(*beyond_the_set(neutral, books))
        for name, book in books.items():
            with self.faults.collecting(f"books.{name}"):
                book.check(Request(neutral))
        basic = market_curve(risk_free, neutral.economy.curve)
        if basic and not self.faults:
            books = {name: book.at_market_values(neutral, basic, neutral.economy.curve) for name, book in books.items()}
        return books, {name: digest(self._key(name), plan.ids["risk_neutral"], basic and repr(basic)) for name in books}

    def _check_real_world(self, run: Run, scenarios: ScenarioSettings) -> None:
        if (scenarios.real_world and scenarios.real_world.id) or run.scenarios.can_generate("real_world"):
            self.faults.add(*beyond_the_set(run.scenarios.definitions["real_world"], run.books, run.assets))
        else:
            problem = "this run needs a real-world set, and none can be generated from an imported set"
            self.faults.add(Fault(problem, "Import one, and give its id.", key="scenarios.real_world.id"))

    def _section(self, kind: type[Section], key: str) -> Section | None:
        return kind.salvage(self.raw[key], self.faults, key) if key in self.raw else None

    def _named_tables(self, key: str) -> dict[str, Any]:
        tables = self.raw.get(key, {})
        if not isinstance(tables, dict):
            self.faults.add(Fault("this must be a table of tables", f"Write [{key}.NAME].", key=key))
            return {}
        return tables

    def _valuation_date(self) -> datetime.date | None:
        value = self.raw.get("valuation_date")
        try:
            return datetime.date.fromisoformat(str(value))
        except ValueError:
            problem = "this key is missing" if value is None else f"{value} is not a date"
            self.faults.add(Fault(problem, "Write it as 2025-12-31.", key="valuation_date"))
            return None

    def _life_tables(self) -> dict[str, LifeTable | None]:
        tables: dict[str, LifeTable | None] = {}
        for name, raw in self._named_tables("life_tables").items():
            key, tables[name] = f"life_tables.{name}", None
            if settings := LifeTableSettings.salvage(raw, self.faults, key):
                with self.faults.collecting(key):
                    tables[name] = settings.build(key, self.files)
        return tables

    def _books(
        self, today: datetime.date, bond_market: BondMarket, life_tables: Mapping[str, LifeTable | None]
    ) -> dict[str, Book]:
        """The books that have no faults of their own."""
        # Each book has a folder of results, and Windows and macOS do not tell Life from life.
        books, taken = {}, {TOTAL, "scenarios"}
        for name, raw in self._named_tables("books").items():
            key = f"books.{name}"
            sources = _BookSources(key, self.files, today, bond_market, life_tables, Faults())
            with self.faults.collecting(key):
                with sources.faults.collecting():
                    if not NAME.fullmatch(name) or name.lower() in taken or names_a_device(name):
                        cure = "Use letters, digits and _, and differ from the other books in more than case."
                        raise refuse("a book cannot have this name", cure)
                    taken.add(name.lower())
                    settings = BOOKS.class_of(raw).salvage(raw, sources.faults)
                    book = settings.build(name, sources) if settings else None
                sources.faults.raise_any()
                if book and all(life_tables.values()):
                    books[name] = book
        return books

    def _key(self, name: str) -> str:
        hashes = {record.key: record.sha256 for record in self.files.under(f"books.{name}", "life_tables")}
        tables = (self.raw["books"][name], self.raw.get("life_tables"), self.raw["scenarios"].get("bond_market"))
        return digest(name, repr(tables), hashes)
