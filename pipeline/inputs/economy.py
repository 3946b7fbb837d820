"""The models of the `[scenarios]` table."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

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

_STAND_IN = Flat(rate=0.0)  # for a faulty curve, whose faults must not hide those of the models


class CurrencySettings(Settings):
    curve: dict[str, Any] | None = None
    """With the keys of `[curve]`, unless the rates model has a curve of its own."""
    rates: dict[str, Any]
    exchange_rate: ExchangeRate
    indices: dict[str, Any] = Field(default_factory=dict)


class EconomySettings(Settings):
    rates: dict[str, Any] | None = None
    """The rates model: `model` and its parameters."""
    indices: dict[str, Any] = Field(default_factory=dict)
    """A table for each index: `model` and its parameters."""
    credit: dict[str, Credit] = Field(default_factory=dict)
    """A table for each rating: its spread and how that moves."""
    currencies: dict[str, CurrencySettings] = Field(default_factory=dict)
    """A table for each foreign currency."""
    correlations: dict[str, dict[str, Number]] = Field(default_factory=dict)
    """Between shocks, as in `rates.equity = -0.1`. Other pairs are uncorrelated."""
    mortality: MortalityFactor | None = None


class _ListedRates(Settings):
    """A curve written out in the run file."""

    maturities: tuple[Annotated[Number, Field(gt=0, le=1000)], ...] = Field(min_length=1)
    rates: tuple[Annotated[Number, Field(ge=-0.1, le=0.5)], ...]
    """Zero rates, compounded yearly."""
    extrapolate: Literal["flat-forward"] | None = None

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
    """Methods take the full key of what they read. They give None for faults, which go to `files.faults`."""

    files: Files
    valuation_date: datetime.date

    def curve(self, key: str, raw: object) -> Curve | None:
        with self.files.faults.collecting(key):
            if isinstance(raw, Mapping) and "maturities" in raw:
                return _ListedRates.parse(raw).curve()
            settings = CurveSettings.parse({"file": raw} if isinstance(raw, str) else raw)
            return settings.build(key, self.files, self.valuation_date)
        return None

    def rates(self, key: str, raw: object, curve_key: str, curve_given: bool) -> RatesModel | None:
        faults = self.files.faults
        with faults.collecting(key):
            rates = RATES.parse(raw)
            if rates.own_curve() and curve_given:
                faults.add(Fault("this rates model has a curve of its own", f"Remove [{curve_key}].", key=curve_key))
            if rates.own_curve() is None and not curve_given:
                faults.add(Fault("the rates model is fitted to a curve", f"Add [{curve_key}].", key=curve_key))
            return rates
        return None

    def indices(self, key: str, tables: Mapping[str, Any], nominal: Curve) -> dict[str, IndexModel] | None:
        indices = {}
        for name, raw in tables.items():
            with self.files.faults.collecting(f"{key}.{name}"):
                model = INDICES.class_of(raw)
                given = self._with_breakeven(f"{key}.{name}", raw, nominal) if model is JarrowYildirim else raw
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

    def currency(self, key: str, settings: CurrencySettings) -> Currency | None:
        given = None if settings.curve is None else self.curve(f"{key}.curve", settings.curve)
        rates = self.rates(f"{key}.rates", settings.rates, f"{key}.curve", settings.curve is not None)
        curve = (rates.own_curve() if rates else None) or given or _STAND_IN
        indices = self.indices(f"{key}.indices", settings.indices, curve)
        if rates is None or indices is None:
            return None
        return Currency(curve=curve, rates=rates, exchange_rate=settings.exchange_rate, indices=tuple(indices.items()))


def read_economy(
    settings: EconomySettings, given: Curve | None, curve_given: bool, files: Files, valuation_date: datetime.date
) -> Economy | None:
    """None if there are faults, which go to `files.faults`. A faulty `[curve]` is `curve_given` with no curve."""
    reader = _Reader(files, valuation_date)
    rates = None if settings.rates is None else reader.rates("scenarios.rates", settings.rates, "curve", curve_given)
    curve = (rates.own_curve() if rates else None) or given
    indices = reader.indices("scenarios.indices", settings.indices, curve or _STAND_IN)
    currencies = {
        name: currency
        for name, table in settings.currencies.items()
        if (currency := reader.currency(f"scenarios.currencies.{name}", table))
    }
    if rates is None or indices is None or len(currencies) < len(settings.currencies):
        return None
    economy = Economy(
        curve or _STAND_IN, rates, indices, settings.mortality, settings.correlations, settings.credit, currencies
    )
    if curve is None:
        with files.faults.collecting("scenarios.correlations"):
            _ = economy.correlation
        return None
    return economy
