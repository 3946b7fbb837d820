"""The keys and the file of a `cash-flows` book."""

from __future__ import annotations

from typing import Literal

import numpy as np

from storage.faults import Fault
from storage.tables.source import FileOptions, TableSource
from storage.tables.table import Column
from valuation.book import BOOKS, Book, BookSettings, Sources
from valuation.books.cash_flows.long_payments import LongPayments
from valuation.books.cash_flows.schedule import Schedule
from valuation.dates import years_between, years_or_date
from valuation.indexation.book import IndexedBook
from valuation.indexation.settings import Indexation

COLUMNS = (
    Column("time", may_be_empty=True, minimum=0, maximum=150),
    Column("date", "date", may_be_empty=True),
    Column("amount", required=True, total=True),
)


@BOOKS.register
class CashFlowSettings(Indexation, FileOptions, BookSettings):
    """A schedule of expected payments, nominal or indexed."""

    kind: Literal["cash-flows"] = "cash-flows"
    """The kind of book."""
    file: str
    """The schedule: `amount`, and `time` or `date`."""
    beyond_longest_bond: Literal["model", "best-estimate"] = "model"
    """How payments after the longest traded bond are priced."""

    def build(self, name: str, sources: Sources) -> Book:
        schedule = self._schedule(name, sources)
        if self.beyond_longest_bond == "model":
            return IndexedBook.of(name, schedule, self, sources)
        for key in Indexation.model_fields:
            if getattr(self, key) is not None:
                sources.faults.add(Fault("this key does not go with best-estimate prices", "Remove it.", key=key))
        traded = sources.bond_market.maturities or ()
        if traded[:1] != (1,):
            problem = "best-estimate prices need the traded bonds, the one-year bond among them"
            cure = "Give scenarios.bond_market.maturities, such as [1, 5, 10]."
            sources.faults.add(Fault(problem, cure, key="beyond_longest_bond"))
        return LongPayments(name, schedule, traded)

    def _schedule(self, name: str, sources: Sources) -> Schedule:
        table, today = sources.table("file", TableSource.of(self.file, self), COLUMNS), sources.valuation_date
        # This reports missing and doubled cells. Its times are rounded to months, which a schedule's must not be.
        years_or_date(table, "time", "date", today, sources.faults, past=False)
        dated = years_between(today, table["date"])
        past = f"this is before the valuation date, {today}"
        sources.faults.add(*table.faults(dated < 0, "date", past, "Remove payments that have been made."))
        sources.faults.add(*table.faults(dated > 150, "date", "this is more than 150 years away", "Check the year."))
        times, amounts = np.where(np.isnan(table["time"]), dated, table["time"]), table["amount"]
        if self.beyond_longest_bond == "best-estimate":
            problem, cure = "best-estimate prices are for whole years", "Gather the payments at year ends."
            for column, years in (("time", table["time"]), ("date", dated)):
                sources.faults.add(*table.faults(np.abs(years - np.round(years)) > 1e-9, column, problem, cure))
        notes = []
        if made := amounts[times == 0].sum():
            notes.append(f"{name}: {made:,.2f} is due on the valuation date, and counts as paid.")
        later = (times > 0) & (amounts != 0)
        if not later.any() and not sources.faults:
            sources.faults.add(Fault("no payment falls after the valuation date", "Add one.", file=table.file))
        times, rows = np.unique(times[later], return_inverse=True)
        amounts = np.bincount(rows, amounts[later], len(times)).astype(np.float64)
        return Schedule(times, amounts, None if self.yearly else self.index, tuple(notes))
