"""The `[curve]` table."""

from __future__ import annotations

import datetime
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from esg.curves import Curve
from esg.curves.basic import Flat, NelsonSiegel, Tabulated
from esg.numerics import Array
from pipeline.inputs.files import Files
from storage.eiopa import read_term_structure
from storage.faults import Faults, refuse
from storage.settings import Number
from storage.tables.source import FileOptions, TableSource
from storage.tables.table import Column

_COLUMNS = (
    Column("maturity", required=True, unique=True, minimum=0, maximum=1000),
    Column("rate", minimum=-0.1, maximum=0.5),
    Column("price", minimum=1e-30, maximum=5),
)


class CurveSettings(FileOptions):
    """Give one of `file`, `flat` and `nelson_siegel`."""

    file: str | None = None
    """EIOPA's Term_Structures workbook, or a table of `maturity` with `rate` or `price`."""
    name: str | None = None
    """The curve in EIOPA's workbook, such as "Euro"."""
    volatility_adjustment: bool | None = None
    """Whether to take EIOPA's curve with the volatility adjustment. Needed with `name`."""
    compounding: Literal["yearly", "continuous"] | None = None
    """Of a table's zero rates; yearly unless given."""
    extrapolate: Literal["flat-forward"] | None = None
    """Continue a file's last forward rate. Without it, a payment beyond the last maturity is an error."""
    flat: Number | None = Field(default=None, gt=-0.1, lt=0.5)
    """One rate, compounded yearly."""
    nelson_siegel: NelsonSiegel | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        forms = self.model_fields_set & {"file", "flat", "nelson_siegel"}
        if len(forms) != 1:
            raise ValueError("the curve must have one form. Give one of file, flat and nelson_siegel.")
        if self.file is None and (idle := self.model_fields_set - forms):
            raise ValueError(f"{', '.join(sorted(idle))} applies to a file only. Remove it.")
        if (self.name is None) != (self.volatility_adjustment is None) or (self.name and self.compounding):
            raise ValueError("EIOPA's workbook needs name and volatility_adjustment. It takes no compounding.")
        return self

    def build(self, key: str, files: Files, valuation_date: datetime.date | None) -> Curve:
        if self.file is None:
            return self.nelson_siegel or Flat(rate=self.flat or 0.0)
        if self.name is None:
            maturities, prices = self._from_table(key, self.file, files)
        else:
            maturities, prices = self._from_eiopa(key, self.file, self.name, files, valuation_date)
        return Tabulated(maturities=tuple(maturities), prices=tuple(prices), extrapolate=self.extrapolate is not None)

    def _from_eiopa(
        self, key: str, file: str, name: str, files: Files, valuation_date: datetime.date | None
    ) -> tuple[Array, Array]:
        adjusted = bool(self.volatility_adjustment)
        published = read_term_structure(files.read(key, file), file, name, volatility_adjustment=adjusted)
        if valuation_date not in (None, published.date):
            problem = f"the curve is of {published.date}, and the valuation date is {valuation_date}"
            raise refuse(problem, "Use that month's workbook.", file=file)
        files.describe(key, f"{published.identifier}, {'with' if adjusted else 'without'} volatility adjustment")
        maturities = np.array(published.maturities)
        return maturities, (1 + np.array(published.rates)) ** -maturities

    def _from_table(self, key: str, file: str, files: Files) -> tuple[Array, Array]:
        if "term_structures" in file.lower() and self.sheet is None and file.lower().endswith(".xlsx"):
            raise refuse("this is EIOPA's workbook", "Set name and volatility_adjustment.", file=file)
        table = files.table(key, TableSource.of(file, self), _COLUMNS)
        if len(table.present & {"rate", "price"}) != 1:
            raise refuse("a curve needs either a rate or a price column", "Give one of them.", file=file)
        maturities, prices = table["maturity"], table["price"]
        if "rate" in table.present:
            continuous = table["rate"] if self.compounding == "continuous" else np.log1p(table["rate"])
            prices = np.exp(-continuous * maturities)
        faults = Faults()
        faults.add(*table.cell_faults)
        faults.add(
            *table.faults(np.diff(maturities, prepend=-1) <= 0, "maturity", "maturities must rise", "Sort them.")
        )
        faults.add(*table.faults((maturities == 0) & (prices != 1), "price", "1 due today is worth 1"))
        faults.raise_any()
        if not maturities.any():
            raise refuse("the curve has no maturity after today", file=file)
        form = "prices" if "price" in table.present else f"zero rates, {self.compounding or 'yearly'} compounding"
        files.describe(key, f"{files.records[key].summary}; {form}, to {maturities[-1]:g} years")
        return maturities[maturities > 0], prices[maturities > 0]
