"""`calibrate` in an index's table: implied volatilities or a history give the parameters that it lacks."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from esg.calibration.equity import OptionQuote, equity_parameters, fit_equity
from esg.calibration.equity_options import Expiry
from esg.calibration.fitting import FitControls
from esg.calibration.index_history import fit_index, fit_real_rates
from esg.components import INDICES, IndexModel
from esg.curves import Curve
from esg.models.equity import Equity
from esg.sampling import Estimate
from esg.validation.market import IndexQuote
from pipeline.calibration.histories import (
    CASH,
    LEVEL,
    Curves,
    History,
    Inflation,
    SampledHistory,
    YieldHistory,
    day_text,
    read_series,
    read_yields,
)
from pipeline.calibration.quotes import OptionQuotes, read_options
from pipeline.calibration.rates import HULL_WHITE_START, check_curves, estimate_from
from pipeline.calibration.steps import Context, Step, Work, values_of, without_calibrate
from storage.faults import Faults, refuse
from storage.settings import Settings

_HESTON_START = {
    "volatility": 0.2,
    "long_run_volatility": 0.2,
    "mean_reversion": 1.5,
    "volatility_of_variance": 0.5,
    "correlation": -0.7,
}
_JUMPS_START = {"intensity": 0.2, "mean": -0.1, "volatility": 0.1}


class EquityFitSettings(FitControls):
    options: OptionQuotes | None = None
    """A file of implied volatilities to fit to."""
    term_structure: bool = False
    """For `black-scholes`: a volatility for the period up to each quoted expiry."""
    history: SampledHistory | None = None
    """Total-return levels, for the volatility and, with a column `cash`, the risk premium."""


class PricesFitSettings(Settings):
    history: History | None = None
    """The price index, or its yearly rates."""
    real_rates: YieldHistory | None = None
    """The history of a real yield, for the parameters of `real_rates`."""


class LinkedFitSettings(Settings):
    history: History
    """The index, or its yearly rates."""


FIT_SETTINGS: dict[str, type[Settings]] = {
    "black-scholes": EquityFitSettings,
    "heston": EquityFitSettings,
    "jarrow-yildirim": PricesFitSettings,
    "rate-linked": LinkedFitSettings,
}
"""The `calibrate` table of each index model that has one."""


class IndexStep(Step):
    """`curves` is the history of the rates model, if it has one."""

    order = 2

    def __init__(
        self,
        key: str,
        raw: Mapping[str, Any],
        curve: Curve,
        curves: Curves | None,
        currency: str | None,
        context: Context,
    ) -> None:
        self.key, self.curve, self.curves, self.currency, self.context = key, curve, curves, currency, context
        self.index = key.partition(".indices.")[2]
        self.name = f"{currency}_{self.index}" if currency else self.index
        self.table = without_calibrate(raw)
        self.kind, self.faults = INDICES.class_of(self.table), Faults()
        self.estimates: list[Callable[[Work], Mapping[str, Estimate]]] = []
        self.options: list[OptionQuote] = []
        self.controls, self.held = FitControls(), set[str]()
        readers: dict[type[Settings], Callable[[Any], None]] = {
            EquityFitSettings: self._read_equity,
            PricesFitSettings: self._read_prices,
            LinkedFitSettings: self._read_linked,
        }
        if (table := FIT_SETTINGS.get(self.table["model"])) is None:
            raise refuse("this model cannot be calibrated", "Give its parameters.", key="calibrate")
        if settings := table.salvage(raw["calibrate"], self.faults, "calibrate"):
            with self.faults.collecting():
                readers[table](settings)
        self.faults.raise_any()
        if not (self.estimates or self.options):
            raise refuse("there is nothing to fit to", "Give options or a history.", key="calibrate")
        self.start: IndexModel = self.kind.parse(self.table)
        """The model that the run is checked with, before any fit."""

    def _read_equity(self, settings: EquityFitSettings) -> None:
        if not settings.options and (settings.fixed or settings.start or settings.bounds or settings.term_structure):
            raise refuse("fixed, start, bounds and term_structure apply to options only", key="calibrate")
        if settings.options:
            with self.faults.collecting():
                self._read_options(settings, settings.options)
        if settings.history:
            with self.faults.collecting("calibrate.history"):
                self._read_levels(settings.history, volatility=settings.options is None)

    def _read_options(self, settings: EquityFitSettings, source: OptionQuotes) -> None:
        table, dividends = self.table, self.table.get("dividend_yield")
        dividends = dividends if isinstance(dividends, int | float) and abs(dividends) < 1 else 0.0
        with self.faults.collecting("calibrate.options"):
            self.options = read_options(f"{self.key}.calibrate.options", source, self.curve, dividends, self.context)
        if settings.term_structure and (table["model"] == "heston" or "volatility_breaks" in table):
            raise refuse("this is for black-scholes without volatility_breaks", key="calibrate.term_structure")
        held: dict[str, Any] = {}
        if table["model"] == "heston":
            held = {name: table[name] for name in _HESTON_START if name in table}
            table |= _HESTON_START | held
            if isinstance(jumps := table.get("jumps"), Mapping):
                held |= {f"jumps.{name}": value for name, value in jumps.items()}
                table["jumps"] = _JUMPS_START | dict(jumps)
        elif "volatility" in table:
            raise refuse("the options give this", "Remove it, or hold it with calibrate.fixed.", key="volatility")
        else:
            expiries = sorted({quote.expiry for quote in self.options if quote.weight})
            if settings.term_structure and len(expiries) > 1:
                table["volatility_breaks"] = expiries[:-1]
            breaks = table.get("volatility_breaks")
            table["volatility"] = [0.2] * (len(breaks) + 1) if isinstance(breaks, list | tuple) and breaks else 0.2
        start = self.kind.parse(table)
        assert isinstance(start, Equity)
        parameters = equity_parameters(start)
        with self.faults.collecting("calibrate"):
            settings.free([parameter for parameter in parameters if parameter.name not in held])
        self.held = set(held)
        self.controls = settings

    def _read_levels(self, source: SampledHistory, *, volatility: bool) -> None:
        series = read_series(f"{self.key}.calibrate.history", source, [LEVEL, CASH], self.context)
        frequency = source.observations_per_year
        times, levels = series.sampled("level", frequency)
        cash = series.sampled("cash", frequency)[1] if "cash" in series.columns else None
        offered = {"volatility": volatility and self.table["model"] != "heston", "risk_premium": cash is not None}
        names = [name for name, given in offered.items() if given and name not in self.table]
        if not names:
            cure = "A history gives black-scholes its volatility and, with a column cash, any index its risk_premium."
            raise refuse("nothing is left for the history to estimate", cure)
        self.table |= dict.fromkeys(names, 0.1)
        self.estimates.append(lambda work: work.estimated(self.name, fit_index(times, levels, cash), names))

    def _read_prices(self, settings: PricesFitSettings) -> None:
        if settings.history:
            with self.faults.collecting("calibrate.history"):
                _require_open(self.table, "volatility")
                self.table["volatility"] = 0.01
                prices = Inflation(f"{self.key}.calibrate.history", settings.history, self.context)
                self.estimates.append(lambda work: work.estimated(self.name, prices.fit(), ["volatility"]))
        if (source := settings.real_rates) and isinstance(given := self.table.get("real_rates", {}), Mapping):
            with self.faults.collecting("calibrate.real_rates"):
                _require_open(given, *HULL_WHITE_START)
                self.table["real_rates"] = {**given, **HULL_WHITE_START}
                yields = read_yields(f"{self.key}.calibrate.real_rates", source, self.context)

                def real_rates(work: Work) -> dict[str, Estimate]:
                    fit = fit_real_rates(yields, 1 / source.observations_per_year, source.tenor)
                    found = work.estimated(f"{self.name}_real_rates", fit, list(HULL_WHITE_START))
                    return {f"real_rates.{name}": estimate for name, estimate in found.items()}

                self.estimates.append(real_rates)

    def _read_linked(self, settings: LinkedFitSettings) -> None:
        with self.faults.collecting("calibrate.history"):
            if (curves := self.curves) is None:
                raise refuse("this index's spread is over a history of rates", "Estimate hjm rates from a history.")
            _require_open(self.table, "volatility")
            self.table["volatility"] = 0.01
            series = read_series(f"{self.key}.calibrate.history", settings.history, [LEVEL], self.context)
            levels = series.at("level", curves.dates, curves.settings.observations_per_year)
            if np.isnan(levels).any():
                problem = f"the index has no level near {day_text(curves.dates[np.isnan(levels)][-1])}"
                raise refuse(problem, "Set since and until of the curves to dates that it has.", file=series.file)
            check_curves(curves, levels)
            self.estimates.append(lambda work: self._spread(work, curves, levels))

    def _spread(self, work: Work, curves: Curves, levels: Any) -> dict[str, Estimate]:
        found, name = estimate_from(curves, levels).index, self.name
        assert found is not None
        work.warn(name, found.warnings)
        work.figure("historical_spread", found.mean_spread, model=name)
        normal, spread = found.quantiles.T
        axes = {"normal_quantile": normal, "series": ["spread", "normal"]}
        title = f"Normal plot of the yearly spread of {name} over the one-year rate"
        work.show(f"{name}_spread", title, "lines", axes, np.column_stack([spread, normal]), "standard deviations")
        lags = sorted(found.correlations["rate"])
        cells = [[by_lag.get(lag, np.nan) for lag in lags] for by_lag in found.correlations.values()]
        title = f"Correlations of the spread of {name}; under independence 95% are within ±{found.band:.2f}"
        axes = {"with": list(found.correlations), "years_earlier": lags}
        work.show(f"{name}_correlations", title, "heatmap", axes, cells, "correlation")
        volatility = found.model.volatility
        return {"volatility": Estimate(volatility, volatility / math.sqrt(2 * (len(spread) - 2)))}

    def fit(self, work: Work) -> None:
        parameters: dict[str, Estimate | float] = {}
        for estimate in self.estimates:
            parameters |= estimate(work)
        table = dict(self.table)
        for name, value in values_of(parameters).items():
            inner, _, key = name.rpartition(".")
            table |= {inner: {**table[inner], key: value}} if inner else {key: value}
        work.set_index(self.currency, self.index, self.kind.parse(table))
        if self.options:
            parameters |= self._fit_options(work)
        for name, found in parameters.items():
            work.figure("index", found, index=self.name, parameter=name)

    def _fit_options(self, work: Work) -> dict[str, float]:
        quotes, name, economy, steps = self.options, self.name, work.local(self.currency), self.context.steps_per_year
        model, fit = fit_equity(economy, self.index, quotes, self.controls, steps, held=self.held)
        work.set_index(self.currency, self.index, model)
        market, weights = np.array([(quote.volatility, quote.weight) for quote in quotes]).T
        work.warn(name, fit.warnings)
        if not Expiry.of(economy, self.index, quotes[0].expiry, steps).exact_for(model):
            work.warn(name, ["With these rates and correlations, the formula for options is an approximation."])
        work.errors(name, fit.errors, weights, "lognormal volatility")
        strikes = ["the forward" if quote.strike is None else f"{quote.strike:.2%}" for quote in quotes]
        work.show(
            f"{name}_quotes",
            f"Fit of {name} by option: the value is model less market",
            "table",
            {"option": [f"{quote.expiry:.4g} years at {at}" for quote, at in zip(quotes, strikes, strict=True)]},
            100 * fit.errors,
            "points of volatility",
            market_volatility=100 * market,
            model_volatility=100 * (market + fit.errors),
            weight=weights,
        )
        if self.currency is None:
            kept = tuple(IndexQuote(expiry=q.expiry, strike=q.strike, volatility=q.volatility) for q in quotes)
            work.quotes = work.quotes.model_copy(update={"options": {**work.quotes.options, name: kept}})
        return {each.name: each.start for each in equity_parameters(model)}


def _require_open(table: Mapping[str, Any], *names: str) -> None:
    if given := [name for name in (*names, "volatility_breaks") if name in table]:
        raise refuse(f"the history gives the dynamics, and {given[0]} is given too", "Keep one.")
