"""The book kind `product`: policies that follow a step of the user's own."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from esg.numerics import Array
from storage.faults import Fault, InputError, refuse, suggestion
from storage.settings import Whole
from storage.tables.source import TableSource
from storage.tables.table import Column, Table
from valuation.assumptions import ByDuration, DurationTable, by_policy_year
from valuation.book import BOOKS, Sources
from valuation.dates import years_or_date
from valuation.lives import read_lives
from valuation.products import reading
from valuation.products.book import SteppedBook
from valuation.products.interpreter import own_periods
from valuation.products.language import FUND, Product, read_product
from valuation.products.portfolio import Lookup, Portfolio

_MOST_ENTRIES = 10_000_000


class LookupSettings(TableSource):
    """A table that the product reads as `basis.NAME(key, ...)`."""

    keys: tuple[str, ...] = Field(min_length=1)
    """The columns of whole numbers that find a row."""
    column: str | None = None
    """The column that holds the values."""
    across: tuple[Whole, Whole] | None = None
    """In place of `column`: the first and last of the whole numbers that head the columns, and are a further key."""
    fill_down: bool = False
    """Whether an empty key repeats the one above, as merged cells do."""

    def read(self, key: str, sources: Sources) -> Lookup:
        if (self.column is None) == (self.across is None) or (self.across and self.across[0] > self.across[1]):
            raise refuse("the values are in one column or across several", "Give column, or across = [0, 5].", key=key)
        headers = list(map(str, range(self.across[0], self.across[1] + 1))) if self.across else [self.column or ""]
        columns = [Column(name, required=True, may_be_empty=self.fill_down) for name in self.keys]
        columns += [Column(name, required=True, may_be_empty=True) for name in headers]
        table = sources.table(key, self, columns, others=True)
        keys = pd.DataFrame({name: table[name] for name in self.keys}).ffill()
        faults = [*table.cell_faults]
        for name in self.keys:
            faults += table.faults(keys[name].to_numpy() % 1 != 0, name, "a key must be a whole number")
        repeated = keys.duplicated().to_numpy()
        if faults := faults or table.faults(repeated, self.keys[-1], "an earlier row has the same keys", "Remove one."):
            raise InputError(*faults)
        sizes = (keys.max() - keys.min() + 1).to_numpy()
        if sizes.prod() * len(headers) > _MOST_ENTRIES:
            raise refuse("the keys are too far apart", "Number them 1, 2, 3, ...", file=table.file)
        values = np.full((*sizes.astype(int), len(headers)), np.nan)
        values[tuple((keys - keys.min()).to_numpy(np.int64).T)] = np.transpose([table[name] for name in headers])
        first = tuple(map(int, keys.min()))
        return Lookup((*first, self.across[0]), values) if self.across else Lookup(first, values[..., 0])


@BOOKS.register
class ProductSettings(reading.SteppedSettings):
    """A product of your own, written as a Python step."""

    kind: Literal["product"] = "product"
    """Policies that follow a step of your own."""
    product: str
    """The Python file."""
    parameters: dict[str, ByDuration] = Field(default_factory=dict)
    """What the product reads as `basis.NAME`: a number, a list by policy year, or `{ file, column }`."""
    tables: dict[str, LookupSettings] = Field(default_factory=dict)
    """What the product reads as `basis.NAME(key, ...)`."""
    compiled: bool = True
    """If false, the file runs as plain Python, with its print and breakpoint calls."""

    def build(self, name: str, sources: Sources) -> SteppedBook:
        try:
            text = sources.file("product", self.product).decode("utf-8-sig")
        except UnicodeDecodeError:
            raise refuse("this is not text in UTF-8", "Save it as UTF-8.", file=self.product) from None
        product = read_product(self.product, text.replace("\r\n", "\n"))
        return SteppedBook(name, product, self._portfolio(product, sources), sources.bond_market, self.compiled)

    def _basis(self, product: Product, sources: Sources) -> tuple[dict[str, Array], dict[str, Lookup]]:
        faults, table_lines = sources.faults, {name: line for name, (_, line) in product.tables.items()}
        sections = (("parameters", self.parameters, product.uses["basis"]), ("tables", self.tables, table_lines))
        for section, given, used in sections:
            for name in sorted(used.keys() - given.keys()):
                faults.add(product.fault(used[name], f"the book's {section} have no {name}", suggestion(name, given)))
            for name in sorted(given.keys() - used.keys()):
                faults.add(Fault("the product does not use this", suggestion(name, used), key=f"{section}.{name}"))
        parameters = {
            name: by_policy_year(value, f"parameters.{name}", sources)
            if isinstance(value, DurationTable)
            else np.atleast_1d(np.asarray(value, np.float64))
            for name, value in self.parameters.items()
        }
        tables = {}
        for name, settings in self.tables.items():
            with faults.collecting():
                tables[name] = table = settings.read(f"tables.{name}", sources)
                if name in product.tables and product.tables[name][0] != len(table.first):
                    faults.add(product.fault(table_lines[name], f"the table {name} has {len(table.first)} keys"))
        return parameters, tables

    def _portfolio(self, product: Product, sources: Sources) -> Portfolio:
        basis, tables = self._basis(product, sources)
        period, per_year = product.uses["period"], product.constants.get("PERIODS_PER_YEAR", 12)
        mortal, invested = "death_probability" in period, any(name in period for name in FUND)
        aged, termed = mortal or "age" in period, "periods" not in product.functions
        by_year = reading.varies(basis) or "policy_year" in period
        standard = [reading.POLICY_ID, *[reading.LIFE_TABLE] * mortal, *[reading.FUND] * invested]
        standard += [*reading.AGE * aged, *reading.TERM * termed, *reading.ELAPSED * (by_year or mortal)]
        table = self._policies(product, standard, sources)

        columns: dict[str, Any] = {name: table[name] for name in product.uses["policy"]}
        age = elapsed = np.zeros(len(table))
        if aged:
            age = columns["age"] = years_or_date(
                table, "age", "birth_date", sources.valuation_date, sources.faults, past=True
            )
        if by_year or mortal:
            elapsed = columns["elapsed"] = reading.read_elapsed(table, by_year or "elapsed" in columns, sources)
        if termed:
            periods, notes = reading.read_periods(table, per_year, sources)
            columns["term"] = periods / per_year
        else:
            sources.faults.raise_any()
            periods, notes = own_periods(product, table, columns, reading.LONGEST_TERM * per_year), ()
            if not periods.any():
                raise refuse("no policy has a period left", "Check the function periods.", file=self.product)
        lives = read_lives(table, sources, age, periods / per_year, elapsed) if mortal else None
        fund, funds = reading.read_funds(table, self.funds) if invested else (np.zeros(len(table), np.int64), ())
        if self.funds and not invested:
            sources.faults.add(Fault("the product does not use period.fund_growth", "Remove the funds.", key="funds"))
        return Portfolio(
            file=table.file,
            ids=table["policy_id"],
            periods=periods,
            periods_per_year=per_year,
            columns=columns,
            age=age,
            elapsed=np.nan_to_num(elapsed),
            lives=lives,
            fund=fund,
            funds=funds,
            basis=basis,
            tables=tables,
            notes=notes,
        )

    def _policies(self, product: Product, standard: list[Column], sources: Sources) -> Table:
        kinds, defaults = {column.name: column.kind for column in standard}, product.constants.get("DEFAULTS", {})
        own = []
        for name, line in product.uses["policy"].items():
            if name in product.choices and kinds.get(name, "text") == "text":
                own.append(Column(name, "text", required=True, choices=tuple(product.choices[name])))
            elif name not in kinds:
                default = defaults.get(name)
                own.append(Column(name, required=name not in defaults, default=default, total=True, any_unit=True))
            elif kinds[name] != "number":
                raise InputError(product.fault(line, f"{name} is not a number", "Use a column of your own."))
        columns = list({column.name: column for column in (*standard, *own)}.values())
        try:
            return sources.table("policies", self.policies, columns, others=not defaults)  # a misspelling is no default
        except InputError as error:
            lines = product.uses["policy"]
            absent = [fault.column for fault in error.faults if fault.column in lines and fault.row is None]
            readers = (product.fault(lines[name], f"the column {name} is read here") for name in absent if name)
            raise InputError(*error.faults, *readers) from None
