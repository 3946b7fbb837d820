"""Fits a rates model to swaptions and caps."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from esg.calibration.fitting import FitControls, least_squares_fit
from esg.calibration.instruments import Basket, Instrument, Swaption
from esg.calibration.pricing import can_price, model_prices
from esg.calibration.rates_parameters import UNKNOWNS, Place, Table, Unknown
from esg.components import RATES, RatesModel
from esg.curves import Curve
from esg.grid import Grid
from esg.models.market_model import MarketModel, todays_forwards
from esg.numerics import Array
from storage.faults import Fault, Faults, InputError, refuse

_USUAL_SHIFT = 0.1


@dataclass(frozen=True, slots=True)
class QuoteFit:
    """Volatilities are normal ones, whatever the quote's convention, so that errors can be compared."""

    instrument: Instrument
    strike: float
    market_price: float
    model_price: float
    market_volatility: float
    model_volatility: float

    @property
    def error(self) -> float:
        return self.model_volatility - self.market_volatility


@dataclass(frozen=True, slots=True)
class RatesFit:
    model: RatesModel
    parameters: dict[str, float]
    """Those that a fit could move, whether fitted or given."""
    quotes: tuple[QuoteFit, ...]
    root_mean_square: float
    """Of the quotes' errors, weighted."""
    zero_rate_errors: tuple[float, ...]
    """For a model with its own curve: its continuous zero rates at 1, 2, ... years less the market's."""
    warnings: tuple[str, ...]


class RatesCalibration:
    """A fit that has been checked and not yet run. Building one raises every fault in its input.

    `table` is the model's table in the run file: what it gives is held, and what it lacks is fitted.
    A model with its own curve is also fitted to the zero rates of `curve`, which weigh as much as all the quotes.
    """

    def __init__(
        self,
        table: Table,
        instruments: Sequence[Instrument],
        curve: Curve,
        controls: FitControls | None = None,
        steps_per_year: int = 12,
    ) -> None:
        RATES.class_of(table)
        if table["model"] not in UNKNOWNS:
            raise refuse("this model has nothing to fit", f"Choose from: {', '.join(UNKNOWNS)}.", key="model")
        self._table, self._curve, self._grid = dict(table), curve, Grid(steps_per_year, steps_per_year)
        self._controls, self._warnings = controls or FitControls(), list[str]()
        faults = Faults()
        for instrument in instruments:
            if instrument.volatility is None:
                faults.add(Fault(f"{instrument} has no quote", "Give normal_volatility or lognormal_volatility."))
        with faults.collecting():
            basket = Basket(instruments, curve)
        faults.raise_any()
        self._years = np.arange(1.0, math.ceil((basket.expiry + basket.tenors[:, -1]).max() - 1e-9) + 1)
        if table["model"] == "market-model":
            self._settle_shift(basket)
        self._all = UNKNOWNS[table["model"]](self._table)
        self._unknowns = [each for each in self._all if _value_at(self._table, each.place) is None]
        self._moving = [each for each in self._unknowns if each.low < each.high]
        with faults.collecting("calibrate"):
            self._controls.free([each.parameter for each in self._moving])
        with faults.collecting():
            start = self._model({})
            self._basket = self._priced_by(start, basket)
            if isinstance(start, MarketModel) and "shift" in self._table:
                start.require_above_floor(curve, len(self._years) + 1)
        faults.raise_any()
        self.start = start
        self._has_own_curve = start.own_curve() is not None

    def fit(self) -> RatesFit:
        instruments = self._basket.instruments
        prices = self._basket.market_prices()
        market = self._basket.implied_volatilities(prices)
        weights = np.array([each.weight for each in instruments])
        zeros = len(self._years) if self._has_own_curve else 0

        def errors(values: Mapping[str, float]) -> Array:
            try:
                model = self._model(values)
                volatilities = self._priced(model)[1]
            except InputError:  # a trial outside the model's range; the search steps back from it
                return np.full(len(market) + zeros, np.nan)
            return np.concatenate([volatilities - market, self._zero_rate_errors(model)])

        runs = max((len(each.starts) for each in self._moving), default=1)
        fit = least_squares_fit(
            errors,
            [each.parameter for each in self._moving],
            np.concatenate([weights, np.full(zeros, weights.sum() / max(zeros, 1))]),
            self._controls,
            other_starts=[{each.name: _start(each, run) for each in self._moving} for run in range(1, runs)],
        )
        model = self._model(fit.parameters)
        fitted_prices, fitted = self._priced(model)
        rows = np.column_stack([self._basket.strikes, prices, fitted_prices, market, fitted]).tolist()
        table = model.model_dump(mode="json")
        return RatesFit(
            model,
            {each.name: float(np.ravel(_value_at(table, each.place))[0]) for each in self._all},
            tuple(QuoteFit(instrument, *row) for instrument, row in zip(instruments, rows, strict=True)),
            math.sqrt(np.average((fitted - market) ** 2, weights=weights)),
            tuple(self._zero_rate_errors(model).tolist()),
            (*self._warnings, *fit.warnings),
        )

    def _model(self, values: Mapping[str, float]) -> RatesModel:
        table = json.loads(json.dumps(self._table, default=str))  # a deep copy, with lists for tuples
        for each in self._unknowns:
            _put(table, each.place, values.get(each.name, each.starts[0]))
        return RATES.parse(table).on_grid(self._grid)

    def _priced(self, model: RatesModel) -> tuple[Array, Array]:
        own = model.own_curve()
        basket = self._basket.on(own) if own else self._basket
        prices = model_prices(model, basket)
        return prices, basket.implied_volatilities(prices)

    def _zero_rate_errors(self, model: RatesModel) -> Array:
        own, years = model.own_curve(), self._years
        return (self._curve.log_discount(years) - own.log_discount(years)) / years if own else np.zeros(0)

    def _priced_by(self, model: RatesModel, basket: Basket) -> Basket:
        """The quotes that the model can speak to, with a warning about the rest."""
        telling = basket.implied_volatilities(basket.market_prices()) > 0
        reasons = {
            "expire between this model's dates": [not _suits(model, each) for each in basket.instruments],
            "are so far from the money that they have no time value": (~telling).tolist(),
        }
        for reason, left in reasons.items():
            if any(left):
                first = basket.instruments[left.index(True)]
                self._warnings.append(f"Quotes that {reason} are left out: {sum(left)}, from {first}.")
        kept = [each for each, *left in zip(basket.instruments, *reasons.values(), strict=True) if not any(left)]
        if not any(each.weight for each in kept):
            raise refuse("no quote with a positive weight is left to fit", " ".join(self._warnings), key="calibrate")
        return Basket(kept, self._curve)

    def _settle_shift(self, basket: Basket) -> None:
        """At-the-money quotes show no skew, so alone they would choose the shift by accident."""
        controls = self._controls
        if "shift" in self._table or "shift" in {*controls.fixed, *controls.start, *controls.bounds}:
            return
        if np.abs(basket.strikes - basket.at_the_money).max() < 1e-4:
            lowest = float(todays_forwards(self._curve, len(self._years) + 1).min())
            self._table["shift"] = round(_USUAL_SHIFT - min(lowest, 0.0), 2)
            self._warnings.append(
                f"shift is not identified by at-the-money quotes, and is held at {self._table['shift']:g}. "
                "Give it, or add quotes at other strikes."
            )


def _suits(model: RatesModel, instrument: Instrument) -> bool:
    """The market model fixes a year's rate at its start, so it understates options that expire within that year."""
    if isinstance(model, MarketModel):
        last = instrument.swaps()[-1][0]
        return last >= 1 and (last.is_integer() or not isinstance(instrument, Swaption))
    return can_price(model, instrument)


def _start(unknown: Unknown, run: int) -> float:
    return unknown.starts[min(run, len(unknown.starts) - 1)]


def _value_at(table: Any, place: Place) -> Any:
    """None if the table leaves it open. Something of the wrong shape counts as given, and is refused later."""
    for key in place:
        if isinstance(table, Mapping) and isinstance(key, str):
            table = table.get(key)
        elif isinstance(table, list | tuple) and isinstance(key, int) and key < len(table):
            table = table[key]
    return table


def _put(table: Any, place: Place, value: float) -> None:
    """Lists are filled in order."""
    key, *rest = place
    entry: Any = value if not rest else [] if isinstance(rest[0], int) else {}
    if isinstance(key, str):
        table.setdefault(key, entry)
    elif key == len(table):
        table.append(entry)
    if rest:
        _put(table[key], tuple(rest), value)
