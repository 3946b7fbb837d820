"""The `[curve]` table."""

from __future__ import annotations

import datetime
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from esg.curves import Curve
from esg.curves.basic import Flat, NelsonSiegel, Tabulated
from esg.curves.instruments import Instruments, bootstrap, zero_rates
from esg.curves.risk_free import RiskFree
from esg.curves.smith_wilson import SmithWilsonMethod
from esg.curves.smoothing import LiquidRates, Smoothing
from esg.curves.svensson import Svensson, fit_svensson
from esg.numerics import Array
from pipeline.inputs.files import Files
from pipeline.inputs.published_curves import Publication
from storage.faults import Faults, refuse
from storage.settings import Number, Whole
from storage.tables.source import FileOptions, TableSource
from storage.tables.table import Column, Table

_LONGEST = 250
_MOST_QUOTES = 500
_QUOTED = ("rate", "price", "swap_rate")
COLUMNS = (
    Column("maturity", "tenor", required=True, unique=True, minimum=0, maximum=_LONGEST),
    Column("rate", "rate", minimum=-0.1),
    Column("price", minimum=1e-30, maximum=5),
    Column("swap_rate", "rate", minimum=-0.1),
    Column("date", "date"),
)
_FORMS = {"file", "flat", "nelson_siegel", "svensson"}
_METHODS = {"extrapolate", "smith_wilson", "smoothing", "fit", "qb"}
_SWAP_KEYS = {"quotes", "coupons_per_year", "day_count"}


def _adjustment(value: object) -> Any:
    if not isinstance(value, bool) and not (isinstance(value, int | float) and abs(value) < 0.05):
        raise ValueError("this must be true, false or a decimal. 14 bp is 0.0014.")
    return value


class CurveSettings(FileOptions):
    """Give one of `file`, `flat`, `nelson_siegel` and `svensson`."""

    file: str | None = None
    """EIOPA's curves, market quotes, or a table of `maturity` with `rate`, `price` or `swap_rate`."""
    name: str | None = None
    """The curve among EIOPA's, such as "Euro"."""
    qb: str | None = None
    """EIOPA's Qb_SW workbook of the same month, for the unrounded curve at any maturity."""
    volatility_adjustment: Annotated[Any, PlainValidator(_adjustment)] = None
    """With `name`, whether to take the curve that has it. With `smith_wilson` or `smoothing`, its size."""
    compounding: Literal["yearly", "continuous"] | None = None
    """Of a table's zero rates; yearly unless given."""
    quotes: str | None = None
    """The keys of the par swap rates in a file of market quotes, with * for the tenor."""
    coupons_per_year: Whole = Field(default=1, ge=1, le=13)
    """Of the swaps' fixed leg."""
    day_count: Literal["30/360", "actual/360"] = "30/360"
    """Of the swaps' fixed leg."""
    credit_risk_adjustment: Number = Field(default=0.0, ge=0, lt=0.02)
    """Taken off the quoted rates."""
    liquid_tenors: tuple[Number, ...] | None = Field(default=None, min_length=1)
    """The maturities to use; by default all."""
    extrapolate: Literal["flat-forward"] | None = None
    """Continue a file's last forward rate. Without a method, a payment beyond the last maturity is an error."""
    smith_wilson: SmithWilsonMethod | None = None
    """Interpolate and extrapolate the quotes by Smith-Wilson, as EIOPA does."""
    smoothing: Smoothing | None = None
    """The extrapolation of Solvency II from 30 January 2027."""
    fit: Literal["nelson-siegel", "svensson"] | None = None
    """Fit this form to the file's zero rates by least squares. It does not reprice them."""
    flat: Number | None = Field(default=None, gt=-0.1, lt=0.5)
    """One rate, compounded yearly."""
    nelson_siegel: NelsonSiegel | None = None
    """A curve given by its four parameters."""
    svensson: Svensson | None = None
    """Nelson-Siegel with a second hump."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {key for key in self.model_fields_set if getattr(self, key) is not None}
        if len(given & _FORMS) != 1:
            raise ValueError("the curve must have one form. Give one of file, flat, nelson_siegel and svensson.")
        if self.file is None and (idle := given - _FORMS):
            raise ValueError(f"{', '.join(sorted(idle))} applies to a file only. Remove it.")
        if len(methods := given & _METHODS) > 1:
            raise ValueError(f"{' and '.join(sorted(methods))} exclude each other. Keep one.")
        if (self.name is not None) != isinstance(self.volatility_adjustment, bool) or (self.qb and not self.name):
            raise ValueError("EIOPA's curves need name, and volatility_adjustment as true or false. Give both.")
        if self.name is None:
            if "volatility_adjustment" in given and not (self.smith_wilson or self.smoothing):
                raise ValueError("a volatility adjustment is part of an extrapolation. Add smith_wilson or smoothing.")
        elif idle := given & {*_SWAP_KEYS, "compounding", "credit_risk_adjustment", "smith_wilson", "fit"}:
            raise ValueError(f"EIOPA's curves take no {', '.join(sorted(idle))}. Remove it.")
        elif (self.smoothing is None) != (self.liquid_tenors is None):
            raise ValueError("EIOPA's curves take smoothing and liquid_tenors together. Give both or neither.")
        if self.quotes is not None and self.quotes.count("*") != 1:
            raise ValueError("quotes must have one *. It stands for the tenor.")
        return self

    def build(self, key: str, files: Files, valuation_date: datetime.date | None) -> Curve:
        return self.risk_free(key, files, valuation_date).curve

    def risk_free(self, key: str, files: Files, valuation_date: datetime.date | None) -> RiskFree:
        """The curve, with its parameters and its variants."""
        if self.file is None:
            curve = self.nelson_siegel or self.svensson or Flat(rate=self.flat or 0.0)
            return RiskFree(curve, curve)
        source = TableSource.of(self.file, self)
        if self.name is not None:
            publication = Publication(key, files, source, self.name, self.qb, self.extrapolate is not None)
            published = publication.read(self.volatility_adjustment, valuation_date)
            if self.smoothing is None:
                return published
            result, working = self._smoothed_anew(published, self.smoothing)
        else:
            quoted, maturities, values = self._quotes(key, source, files, valuation_date)
            result, working = self._from_quotes(quoted, maturities, values)
            result = replace(result, credit_risk_adjustment=self.credit_risk_adjustment)
        tenth = f"; 10-year zero rate {zero_rates(result.curve, 10.0):.4%}" if result.curve.reach >= 10 else ""
        files.describe(key, f"{files.records[key].summary}; {working}{tenth}")
        return result

    def _quotes(
        self, key: str, source: TableSource, files: Files, date: datetime.date | None
    ) -> tuple[str, Array, Array]:
        """What is quoted, and the maturities after today in rising order, with their quotes."""
        file, faults = source.file, Faults()
        if self.quotes is not None:
            found = files.quotes(key, source, self.quotes, date)
            table, quoted, maturities, values = found.table, "swap_rate", found.years(0), found.values
            cure = 'Rates are decimals; else set units = { value = "percent" }.'
            faults.add(*table.faults((values < -0.1) | (values > 0.5), "value", "this is not a swap rate", cure))
            repeated = np.array([(maturities[:row] == years).any() for row, years in enumerate(maturities)])
            faults.add(*table.faults(repeated, "key", "an earlier key has the same tenor", "Remove one."))
            faults.add(*table.faults((maturities <= 0) | (maturities > _LONGEST), "key", "the tenor is out of range"))
        else:
            table = self._table(key, source, files, date, faults)
            (quoted,) = table.present.intersection(_QUOTED)
            maturities, values = table["maturity"], table[quoted]
        faults.raise_any()
        idle = self.model_fields_set & {"rate": _SWAP_KEYS, "swap_rate": {"compounding"}}.get(
            quoted, {"compounding", *_SWAP_KEYS}
        )
        if idle:
            raise refuse(f"this does not apply to a column {quoted}", "Remove it.", key=min(idle))
        used = (maturities > 0) & self._liquid(maturities)
        if self.smith_wilson and (last := self.smith_wilson.last_liquid_point):
            if last not in maturities[used]:
                raise refuse(f"there is no quote at {last:g} years", key="smith_wilson.last_liquid_point")
            used &= maturities <= last
        if not used.any():
            raise refuse("the curve has no maturity after today", file=file)
        if used.sum() > _MOST_QUOTES and (quoted == "swap_rate" or self.smith_wilson):
            raise refuse(f"at most {_MOST_QUOTES} maturities can be fitted", "Set liquid_tenors.", file=file)
        order = np.argsort(maturities[used])
        return quoted, maturities[used][order], values[used][order]

    def _table(self, key: str, source: TableSource, files: Files, date: datetime.date | None, faults: Faults) -> Table:
        file = source.file
        if "term_structures" in file.lower() and self.sheet is None and file.lower().endswith(".xlsx"):
            raise refuse("this is EIOPA's workbook", "Set name and volatility_adjustment.", file=file)
        table = files.table(key, source, COLUMNS)
        if len(table.present.intersection(_QUOTED)) != 1:
            cure = 'Keep one, with columns = { rate = "..." } or ignore = ["..."] if need be.'
            raise refuse("a curve needs exactly one of the columns rate, price and swap_rate", cure, file=file)
        faults.add(*table.cell_faults)
        faults.add(
            *table.faults((table["maturity"] == 0) & (abs(table["price"] - 1) > 0), "price", "1 due today is worth 1")
        )
        if date is not None:
            stale = ~np.isnat(table["date"]) & (table["date"] != np.datetime64(date))
            cure = f"Use that day's curve; where = {{ date = {date} }} picks it from a history."
            faults.add(*table.faults(stale, "date", f"the valuation date is {date}", cure)[:1])
        return table

    def _liquid(self, maturities: Array) -> Any:
        if self.liquid_tenors is None:
            return np.ones(len(maturities), np.bool_)
        near = abs(maturities[:, None] - np.array(self.liquid_tenors)) < 1e-3
        for tenor, found in zip(self.liquid_tenors, near.any(axis=0), strict=True):
            if not found:
                raise refuse(f"there is no quote at {tenor:g} years", "Remove the tenor.", key="liquid_tenors")
        return near.any(axis=1)

    def _from_quotes(self, quoted: str, maturities: Array, values: Array) -> tuple[RiskFree, str]:
        credit = self.credit_risk_adjustment
        if quoted == "swap_rate":
            accrual = 365.25 / 360 if self.day_count == "actual/360" else 1.0
            swaps = Instruments.par_swaps(maturities, (values - credit) * accrual, self.coupons_per_year)
            curve, working = bootstrap(swaps), f"par swaps, coupons a year: {self.coupons_per_year}, {self.day_count}"
        else:
            swaps, curve = None, self._tabulated(quoted, maturities, values)
            working = "prices" if quoted == "price" else f"zero rates, {self.compounding or 'yearly'} compounding"
        working += f", to {maturities[-1]:g} years" + (f", less {credit * 1e4:g} bp for credit risk" if credit else "")
        liquid = LiquidRates.of(curve, maturities)
        if self.smith_wilson:
            instruments = swaps or Instruments.zero_bonds(maturities, zero_rates(curve, maturities))
            result, method = self._smith_wilson(self.smith_wilson, instruments, liquid)
        elif self.smoothing:
            result, method = _smoothed(self.smoothing, liquid, self.volatility_adjustment)
        elif self.fit:
            fitted = fit_svensson(maturities, -np.log(curve.prices) / maturities, 2 if self.fit == "svensson" else 1)
            errors = 1e4 * (zero_rates(fitted, maturities) - zero_rates(curve, maturities))
            found = ", ".join(f"{name} {value:.6g}" for name, value in fitted.model_dump(exclude={"form"}).items())
            misfit = f"{np.sqrt((errors**2).mean()):.2f} bp in the root mean square and {abs(errors).max():.2f} at most"
            result, method = RiskFree(fitted, fitted, liquid=liquid), f"{self.fit} fit with {found}, off by {misfit}"
        else:
            curve = curve.model_copy(update={"extrapolate": self.extrapolate is not None})
            return RiskFree(curve, curve, liquid=liquid), working
        return result, f"{working}; {method}"

    def _tabulated(self, quoted: str, maturities: Array, values: Array) -> Tabulated:
        with np.errstate(all="ignore"):
            if quoted == "price":
                credit = self.credit_risk_adjustment
                prices = (values ** (-1 / maturities) - credit) ** -maturities if credit else values
            else:
                net = values - self.credit_risk_adjustment
                prices = np.exp(-maturities * (net if self.compounding == "continuous" else np.log1p(net)))
            forwards = -np.diff(np.log(prices), prepend=0.0) / np.diff(maturities, prepend=0.0)
        if not (plausible := (forwards > -0.5) & (forwards < 1)).all():
            problem = f"the forward rate up to {maturities[~plausible][0]:g} years is {forwards[~plausible][0]:.0%}"
            raise refuse(problem, f"Check the {quoted} there and the one before it.", file=self.file)
        return Tabulated(maturities=tuple(maturities), prices=tuple(prices))

    def _smith_wilson(
        self, method: SmithWilsonMethod, instruments: Instruments, liquid: LiquidRates
    ) -> tuple[RiskFree, str]:
        adjustment, basic = self.volatility_adjustment, method.fit(instruments)
        adjusted = None if adjustment is None else method.adjusted(basic, adjustment)
        curve, last = adjusted or basic, float(instruments.maturities[-1])
        result = RiskFree(
            curve,
            basic,
            adjusted,
            adjustment,
            ultimate_forward_rate=method.ultimate_forward_rate,
            last_liquid_point=last,
            convergence_point=method.converges_by(last),
            alpha=curve.alpha,
            liquid=liquid,
        )
        return (
            result,
            f"Smith-Wilson to {method.ultimate_forward_rate:.2%} with alpha {curve.alpha:g}{_with(adjustment)}",
        )

    def _smoothed_anew(self, published: RiskFree, method: Smoothing) -> tuple[RiskFree, str]:
        """A published curve holds no quotes beyond its last liquid point, so this is an approximation."""
        adjustment = published.volatility_adjustment if self.volatility_adjustment else None
        if published.basic is None or published.liquid is None:
            cure = "Use the workbook, or the export without the adjustment together with its parameters as qb."
            raise refuse("this needs the basic curve and its last liquid point", cure, key="smoothing")
        tenors = published.liquid.tenors[self._liquid(published.liquid.tenors)]
        bootstrapped = Tabulated(maturities=tuple(tenors), prices=tuple(published.basic.discount(tenors)))
        result, working = _smoothed(method, LiquidRates.of(bootstrapped, tenors), adjustment)
        return replace(result, credit_risk_adjustment=published.credit_risk_adjustment), working


def _smoothed(method: Smoothing, liquid: LiquidRates, adjustment: float | None) -> tuple[RiskFree, str]:
    basic = method.extrapolate(liquid)
    adjusted = None if adjustment is None else method.adjusted(liquid, adjustment)
    curve, rate = adjusted or basic, method.ultimate_forward_rate
    result = RiskFree(
        curve,
        basic,
        adjusted,
        adjustment,
        ultimate_forward_rate=rate,
        last_liquid_point=float(liquid.tenors[-1]),
        alpha=method.alpha,
        liquid=liquid,
        smoothing=method,
    )
    working = (
        f"smoothed from {method.first_smoothing_point:g} years to {rate:.2%} with alpha {method.alpha:g}"
        f"{_with(adjustment)}; last liquid forward rate {curve.last_liquid_forward_rate:.4%}, continuous"
    )
    return result, working + ("" if method.weights else ", approximated without quotes beyond that point")


def _with(adjustment: float | None) -> str:
    return "" if adjustment is None else f" and a volatility adjustment of {adjustment * 1e4:g} bp"
