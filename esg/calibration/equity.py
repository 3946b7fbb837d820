"""Fits an equity or property index to implied volatilities, given the rates model and the correlations."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from esg.calibration.equity_options import Expiry, equity_of
from esg.calibration.fitting import Fit, FitControls, Parameter, least_squares_fit
from esg.economy import Economy
from esg.models.equity import Equity
from esg.models.heston import Heston
from esg.numerics import Array
from storage.faults import refuse

_PRECISION = 1e-3  # of a quoted volatility


@dataclass(frozen=True, slots=True)
class OptionQuote:
    expiry: float
    volatility: float
    """Black's, for the price level."""
    strike: float | None = None
    """As a share of today's price level. None is the forward."""
    weight: float = 1.0


def quoted_volatilities(model: Equity, expiries: Mapping[float, Expiry], quotes: Sequence[OptionQuote]) -> Array:
    """The model's implied volatility for each quote."""
    volatilities = np.empty(len(quotes))
    for time, expiry in expiries.items():
        rows = [row for row, quote in enumerate(quotes) if quote.expiry == time]
        volatilities[rows] = expiry.volatilities(model, [quotes[row].strike or expiry.forward(model) for row in rows])
    return volatilities


def equity_parameters(model: Equity) -> list[Parameter]:
    """They start from the model's values."""
    if isinstance(model, Heston):
        parameters = [
            Parameter("volatility", model.volatility, 0.01, 1.5, 0.05),
            Parameter("long_run_volatility", model.long_run_volatility, 0.01, 1.5, 0.05),
            Parameter("mean_reversion", model.mean_reversion, 0.0, 20.0, 1.0),
            Parameter("volatility_of_variance", model.volatility_of_variance, 0.0, 3.0, 0.3),
            Parameter("correlation", model.correlation, -0.99, 0.99, 0.2),
        ]
        if jumps := model.jumps:
            parameters += [
                Parameter("jumps.intensity", jumps.intensity, 0.0, 10.0, 0.3),
                Parameter("jumps.mean", jumps.mean, -1.0, 1.0, 0.1),
                Parameter("jumps.volatility", jumps.volatility, 0.0, 1.0, 0.1),
            ]
        return parameters
    starts = model.model_dump()["volatility"]
    if not isinstance(starts, tuple):
        return [Parameter("volatility", starts, 0.001, 1.5, 0.05)]
    return [Parameter(f"volatility_{number}", start, 0.001, 1.5, 0.05) for number, start in enumerate(starts, 1)]


def _with(model: Equity, values: Mapping[str, float]) -> Equity:
    raw: dict[str, Any] = model.model_dump()
    if isinstance(raw["volatility"], tuple):
        raw["volatility"] = tuple(values.values())
    else:
        for name, value in values.items():
            table, _, key = name.rpartition(".")
            (raw[table] if table else raw)[key] = value
    return type(model).parse(raw)


def fit_equity(
    economy: Economy,
    index: str,
    quotes: Sequence[OptionQuote],
    controls: FitControls | None = None,
    steps_per_year: int = 12,
    held: Collection[str] = (),
) -> tuple[Equity, Fit]:
    """The fitted index, and the fit, whose errors are in the order of `quotes`.

    The economy's index gives the form (breaks, jumps), the starting values, the dividends and the premium.
    Heston's parameters in `held` keep their values, even beyond the bounds of a fit.
    """
    if any(quote.expiry <= 0 or (quote.strike is not None and quote.strike <= 0) for quote in quotes):
        raise refuse("an option's expiry and strike must be positive")
    model, market = equity_of(economy, index), np.array([quote.volatility for quote in quotes])
    expiries = {time: Expiry.of(economy, index, time, steps_per_year) for time in {quote.expiry for quote in quotes}}
    fit = least_squares_fit(
        lambda values: quoted_volatilities(_with(model, values), expiries, quotes) - market,
        [parameter for parameter in equity_parameters(model) if parameter.name not in held],
        [quote.weight for quote in quotes],
        controls,
        precision=_PRECISION,
    )
    return _with(model, fit.parameters), fit
