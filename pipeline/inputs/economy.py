"""The models of the `[scenarios]` table."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from esg.components import INDICES, RATES, IndexModel, RatesModel
from esg.credit import Credit
from esg.currency import Currency, ExchangeRate
from esg.curves import Curve
from esg.curves.basic import Flat, Tabulated
from esg.curves.quotient import Quotient
from esg.economy import Economy
from esg.models.inflation import JarrowYildirim
from esg.mortality import MortalityFactor
from pipeline.inputs.curves import CurveSettings
from pipeline.inputs.files import Files
from storage.faults import Fault, refuse
from storage.settings import Number, Settings
from storage.tables.source import FileOptions

if TYPE_CHECKING:
    from pipeline.calibration.histories import Curves
    from pipeline.calibration.steps import Context, Step

_STAND_IN = Flat(rate=0.0)  # for a faulty curve, whose faults must not hide those of the models
_FOR_QUOTES = Flat(rate=0.03)  # the same, with forward rates that lognormal quotes allow


class CurrencySettings(Settings):
    curve: dict[str, Any] | None = None
    """With the keys of `[curve]`, unless the rates model has a curve of its own."""
    rates: dict[str, Any]
    """This currency's rates model: `model` and its parameters."""
    exchange_rate: ExchangeRate
    """The price of one unit of this currency in home money."""
    indices: dict[str, Any] = Field(default_factory=dict)
    """A table for each index in this currency: `model` and its parameters."""


class EconomySettings(Settings):
    rates: dict[str, Any] | None = None
    """The rates model: `model` and its parameters."""
    indices: dict[str, Any] = Field(default_factory=dict)
    """A table for each index: `model` and its parameters."""
    credit: dict[str, Credit] = Field(default_factory=dict)
    """A table for each rating: its spread and how that moves."""
    currencies: dict[str, CurrencySettings] = Field(default_factory=dict)
    """A table for each foreign currency."""
    correlations: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Between shocks, as in `rates.equity = -0.1`. Other pairs are uncorrelated."""
    mortality: dict[str, Any] | None = None
    """The mortality factor's parameters."""


class _Correlations(Settings):
    correlations: dict[str, dict[str, Number]]


class ListedRates(Settings):
    """A curve written out in the run file."""

    maturities: tuple[Annotated[Number, Field(gt=0, le=1000)], ...] = Field(min_length=1)
    """In years, rising."""
    rates: tuple[Annotated[Number, Field(ge=-0.1, le=0.5)], ...]
    """Zero rates, compounded yearly."""
    extrapolate: Literal["flat-forward"] | None = None
    """Continue the last forward rate beyond the last maturity."""

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if len(self.maturities) != len(self.rates) or (np.diff(self.maturities) <= 0).any():
            raise ValueError("maturities must rise, and each must have one rate. Check both lists.")
        return self

    def curve(self) -> Curve:
        prices = tuple((1 + rate) ** -maturity for maturity, rate in zip(self.maturities, self.rates, strict=True))
        return Tabulated(maturities=self.maturities, prices=prices, extrapolate=self.extrapolate is not None)


@dataclass(frozen=True)
class _Reader:
    """Methods take the full key of what they read. They give None for faults, which go to `files.faults`.

    A model with a `calibrate` table is given at its starting values, and its fit is added to `steps`.
    Calibration is imported only then, since that takes a while.
    """

    files: Files
    valuation_date: datetime.date
    steps_per_year: int
    steps: list[Step] = field(default_factory=list)
    histories: dict[str | None, Curves | None] = field(default_factory=dict)
    """By currency, the curves that its rates are estimated from."""

    @property
    def context(self) -> Context:
        from pipeline.calibration.steps import Context

        return Context(self.files, self.valuation_date, self.steps_per_year)

    def curve(self, key: str, raw: object) -> Curve | None:
        with self.files.faults.collecting(key):
            if isinstance(raw, Mapping) and "maturities" in raw:
                return ListedRates.parse(raw).curve()
            settings = CurveSettings.parse({"file": raw} if isinstance(raw, str) else raw)
            return settings.build(key, self.files, self.valuation_date)
        return None

    def rates(
        self, raw: Mapping[str, Any], curve: Curve | None, curve_given: bool, currency: str | None = None
    ) -> RatesModel | None:
        faults, table = self.files.faults, f"scenarios.currencies.{currency}" if currency else "scenarios"
        key, curve_key = f"{table}.rates", f"{table}.curve" if currency else "curve"
        with faults.collecting(key):
            if "calibrate" in raw:
                from pipeline.calibration.rates import RatesStep

                step = RatesStep(key, raw, curve or _FOR_QUOTES, currency, self.context)
                self.steps.append(step)
                rates, quoted, self.histories[currency] = step.start, bool(step.instruments), step.curves
            else:
                rates, quoted = RATES.parse(raw), False
            fitted = quoted or rates.own_curve() is None
            if curve_given and not fitted:
                faults.add(Fault("this rates model has a curve of its own", f"Remove [{curve_key}].", key=curve_key))
            if fitted and not curve_given:
                faults.add(Fault("the rates model is fitted to a curve", f"Add [{curve_key}].", key=curve_key))
            return rates
        return None

    def indices(
        self, key: str, tables: Mapping[str, Any], nominal: Curve, currency: str | None = None
    ) -> dict[str, IndexModel] | None:
        indices = {}
        for name, raw in tables.items():
            with self.files.faults.collecting(f"{key}.{name}"):
                model = INDICES.class_of(raw)
                given = self._with_breakeven(f"{key}.{name}", raw, nominal) if model is JarrowYildirim else raw
                if "calibrate" in given:
                    from pipeline.calibration.indices import IndexStep

                    curves = self.histories.get(currency)
                    step = IndexStep(f"{key}.{name}", given, nominal, curves, currency, self.context)
                    self.steps.append(step)
                    indices[name] = step.start
                else:
                    indices[name] = model.parse(given)
        return indices if len(indices) == len(tables) else None

    def _with_breakeven(self, key: str, raw: Mapping[str, Any], nominal: Curve) -> dict[str, Any]:
        """A price index's parameters, with its market quotes turned into the curve of breakeven inflation."""
        forms = [form for form in ("real_curve", "inflation_swaps") if form in raw]
        if len(forms) != 1 or "breakeven" in raw:
            raise refuse("a price index is fitted to real rates or to swaps", "Give real_curve or inflation_swaps.")
        (form,) = forms
        plain = {"file", "flat", "maturities", "rates", "extrapolate", *FileOptions.model_fields}
        if form == "inflation_swaps" and isinstance(raw[form], Mapping) and (others := raw[form].keys() - plain):
            cure = "Give zero-coupon swap rates as flat, as file, or as maturities and rates."
            raise refuse(f"{', '.join(sorted(others))} does not apply to inflation swaps", cure, key=form)
        curve = self.curve(f"{key}.{form}", raw[form]) or _STAND_IN
        breakeven = Quotient(numerator=nominal, denominator=curve) if form == "real_curve" else curve
        return {name: value for name, value in raw.items() if name != form} | {"breakeven": breakeven}

    def mortality(self, raw: Mapping[str, Any]) -> MortalityFactor | None:
        with self.files.faults.collecting("scenarios.mortality"):
            if "calibrate" not in raw:
                return MortalityFactor.parse(raw)
            from pipeline.calibration.mortality import MortalityStep

            step = MortalityStep("scenarios.mortality", raw, self.context)
            self.steps.append(step)
            return step.start
        return None

    def correlations(self, raw: Mapping[str, Any], economy: Economy | None) -> dict[str, dict[str, float]] | None:
        """The pairs that are stated."""
        if "calibrate" in raw:
            from pipeline.calibration.correlations import CorrelationStep

            with self.files.faults.collecting("scenarios.correlations.calibrate"):
                self.steps.append(CorrelationStep("scenarios.correlations", raw["calibrate"], economy, self.context))
        stated = {"correlations": {name: row for name, row in raw.items() if name != "calibrate"}}
        parsed = _Correlations.salvage(stated, self.files.faults, "scenarios")
        return None if parsed is None else parsed.correlations

    def currency(self, name: str, settings: CurrencySettings) -> Currency | None:
        key = f"scenarios.currencies.{name}"
        given = None if settings.curve is None else self.curve(f"{key}.curve", settings.curve)
        rates = self.rates(settings.rates, given, settings.curve is not None, name)
        curve = (rates.own_curve() if rates else None) or given or _STAND_IN
        indices = self.indices(f"{key}.indices", settings.indices, given or curve, name)
        if rates is None or indices is None:
            return None
        return Currency(curve=curve, rates=rates, exchange_rate=settings.exchange_rate, indices=tuple(indices.items()))


def read_economy(
    settings: EconomySettings,
    given: Curve | None,
    curve_given: bool,
    files: Files,
    valuation_date: datetime.date,
    steps_per_year: int,
) -> tuple[Economy | None, list[Step]]:
    """The economy, and the fits that it still needs.

    None if there are faults, which go to `files.faults`. A faulty `[curve]` is `curve_given` with no curve.
    """
    reader = _Reader(files, valuation_date, steps_per_year)
    rates = None if settings.rates is None else reader.rates(settings.rates, given, curve_given)
    curve = (rates.own_curve() if rates else None) or given
    indices = reader.indices("scenarios.indices", settings.indices, given or curve or _STAND_IN)
    currencies = {
        name: currency for name, table in settings.currencies.items() if (currency := reader.currency(name, table))
    }
    mortality = None if settings.mortality is None else reader.mortality(settings.mortality)
    economy = None
    if rates is not None and indices is not None and len(currencies) == len(settings.currencies):
        economy = Economy(curve or _STAND_IN, rates, indices, mortality, {}, settings.credit, currencies)
    correlations = reader.correlations(settings.correlations, economy)
    if economy is None or correlations is None or (mortality is None) != (settings.mortality is None):
        return None, []
    economy = replace(economy, correlations=correlations)
    if curve is None:
        with files.faults.collecting("scenarios.correlations"):
            _ = economy.correlation
        return None, []
    return economy, reader.steps
