"""Curves that EIOPA publishes, from its workbooks or from CSV exports of them."""

from __future__ import annotations

import datetime
import re
from dataclasses import asdict, dataclass, replace
from pathlib import PureWindowsPath

import numpy as np

from esg.curves import Curve
from esg.curves.basic import Tabulated
from esg.curves.instruments import zero_rates
from esg.curves.risk_free import RiskFree
from esg.curves.smith_wilson import SmithWilson
from esg.curves.smoothing import LiquidRates
from pipeline.inputs.files import Files
from storage.eiopa import Parameters, PublishedCurve, read_exported_qb, read_qb, read_term_structure
from storage.faults import InputError, refuse
from storage.tables.source import TableSource
from storage.tables.table import Column
from storage.tables.workbook import COMPOUND, ZIP

_ROUNDING = 0.051e-4
"""Rates are published to a tenth of a basis point."""


@dataclass(frozen=True)
class Publication:
    key: str
    files: Files
    source: TableSource
    name: str
    qb: str | None
    extrapolate: bool

    def read(self, adjusted: bool, valuation_date: datetime.date | None) -> RiskFree:
        file, data = self.source.file, self.files.read(self.key, self.source.file)
        if data.startswith((ZIP, COMPOUND)) and self.source.sheet is None:
            sheets = {v: read_term_structure(data, file, self.name, volatility_adjustment=v) for v in (False, True)}
            origin, date = sheets[adjusted].identifier, sheets[adjusted].date
            if valuation_date not in (None, date):
                problem = f"the curve is of {date}, and the valuation date is {valuation_date}"
                raise refuse(problem, "Use that month's workbook.", file=file)
        else:
            sheets, origin = {adjusted: self._exported(adjusted)}, f"{self.name}, whose date the file does not give"
        curves = {variant: self._curve(sheet, variant) for variant, sheet in sheets.items()}
        curve, parameters = curves[adjusted]
        basic = curves[False][0] if False in curves else None
        with_adjustment, adjustment = (
            (curves[True][0], curves[True][1].volatility_adjustment) if True in curves else (None, None)
        )
        last, liquid = parameters.last_liquid_point, None
        if basic and last and 1 <= last <= basic.reach:
            liquid = LiquidRates.of(basic, np.arange(1.0, min(last, 150) + 0.5))
        size = f" of {adjustment * 1e4:g} bp" if adjusted and adjustment is not None else ""
        self.files.describe(self.key, f"{origin}, {'with' if adjusted else 'without'} volatility adjustment{size}")
        known = asdict(replace(parameters, volatility_adjustment=adjustment))
        return RiskFree(curve, basic, with_adjustment, liquid=liquid, **known)

    def _exported(self, adjusted: bool) -> PublishedCurve:
        """A column of rates for each curve, with the maturities in the first."""
        file = self.source.file
        called = re.search(r"(no|without)?[ _-]?(?<![a-z])va(?![a-z])|(no)va\b", PureWindowsPath(file).name.lower())
        if called and adjusted == any(called.groups()):
            problem = f"the file's name says that it is {'without' if adjusted else 'with'} the volatility adjustment"
            raise refuse(problem, "Change volatility_adjustment, or name the other file.", file=file)
        source = self.source.model_copy(update={"columns": {"maturity": 1, "rate": self.name, **self.source.columns}})
        columns = (
            Column("maturity", required=True, unique=True, minimum=1, maximum=250),
            Column("rate", "rate", required=True, minimum=-0.1),
        )
        table = self.files.table(self.key, source, columns, others=True)
        if table.cell_faults:
            raise InputError(*table.cell_faults)
        order = np.argsort(table["maturity"])
        return PublishedCurve("", None, tuple(table["maturity"][order]), tuple(table["rate"][order]), Parameters())

    def _curve(self, published: PublishedCurve, adjusted: bool) -> tuple[Curve, Parameters]:
        maturities, rates = np.array(published.maturities), np.array(published.rates)
        if self.qb is None:
            prices = tuple((1 + rates) ** -maturities)
            curve = Tabulated(maturities=published.maturities, prices=prices, extrapolate=self.extrapolate)
            return curve, published.parameters
        key = f"{self.key}.qb"
        data = self.files.read(key, self.qb)
        if data.startswith((ZIP, COMPOUND)) != bool(published.identifier):
            raise refuse("the two files are of different kinds", "Give both workbooks, or both exports.", key="qb")
        if published.identifier:
            found = read_qb(data, self.qb, published, volatility_adjustment=adjusted)
        else:
            found = read_exported_qb(data, self.qb, self.name)
        rate, alpha = found.parameters.ultimate_forward_rate, found.parameters.alpha
        if rate is None or alpha is None or not (0 < alpha < 10 and abs(rate) < 1):
            raise refuse(f"the UFR and alpha of {self.name} are not given", "Use the files unchanged.", file=self.qb)
        exact = SmithWilson(ultimate_forward_rate=rate, alpha=alpha, dates=found.dates, qb=found.qb)
        # Qb carries no date, but only the right month's gives the published rates.
        with np.errstate(all="ignore"):
            error = abs(zero_rates(exact, maturities) - rates).max()
        if not error <= _ROUNDING:
            problem = f"these Qb miss the rates of {self.source.file} by {error * 1e4:.2f} bp"
            raise refuse(problem, "Use the file of the same month and volatility adjustment.", file=self.qb)
        self.files.describe(key, f"Smith-Wilson's Qb, which give the published rates within {error * 1e4:.3f} bp")
        return exact.checked(), found.parameters
