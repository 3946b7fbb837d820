"""`calibrate` in a rates model's table: quotes or a history give its dynamics, and beliefs its prices of risk."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from esg.calibration.belief import Belief, believed_prices_of_risk, with_beliefs
from esg.calibration.fitting import FitControls
from esg.calibration.hjm_history import HjmEstimate, checked_tenors, estimate_hjm
from esg.calibration.index_history import fit_real_rates
from esg.calibration.instruments import Basket, Cap, Instrument, Swaption
from esg.calibration.rates import RatesCalibration, RatesFit
from esg.components import RATES, RatesModel
from esg.curves import Curve
from esg.grid import Grid
from esg.models.fitted_gaussian import FittedGaussian
from esg.numerics import Array
from esg.sampling import Estimate
from esg.validation.comparison import matrix
from esg.validation.market import SwaptionQuote
from pipeline.calibration.histories import (
    CurveHistory,
    Curves,
    History,
    Inflation,
    YieldHistory,
    day_text,
    read_curves,
    read_yields,
)
from pipeline.calibration.quotes import RateQuotes, read_instruments
from pipeline.calibration.steps import Context, Step, Work, values_of, without_calibrate
from storage.faults import Fault, Faults, refuse

HULL_WHITE_START = {"mean_reversion": 0.03, "volatility": 0.008}
_HJM_START = {"factors": [{"level": -0.008}, {"level": 0.006, "slope": -0.014, "decay": 0.2}]}
_INFLATION_START = {"last_year": 0.02, "mean": 0.02, "persistence": 0.6, "volatility": 0.01}
_STALE_DAYS = 185
_TERMS = {"expiry", "tenor", "payments_per_year"}


class RatesFitSettings(FitControls):
    swaptions: RateQuotes | None = None
    """A file of swaption volatilities to fit to."""
    caps: RateQuotes | None = None
    """A file of cap volatilities to fit to."""
    history: str | dict[str, Any] | None = None
    """Of curves for `hjm`, or of one yield for `hull-white`."""
    inflation: History | None = None
    """For `affine-inflation`: a price index, or its yearly rates."""
    beliefs: tuple[Belief, ...] = ()
    """Expected real-world rates, one for each shock, which set the prices of risk."""


class RatesStep(Step):
    order = 0

    def __init__(self, key: str, raw: Mapping[str, Any], curve: Curve, currency: str | None, context: Context) -> None:
        self.key, self.curve, self.currency, self.context = key, curve, currency, context
        self.name = f"{currency}_rates" if currency else "rates"
        self.labels = {"currency": currency} if currency else {}
        self.table, faults = without_calibrate(raw), Faults()
        self.grid = Grid(context.steps_per_year, context.steps_per_year)
        RATES.class_of(self.table)
        settings = RatesFitSettings.salvage(raw["calibrate"], faults, "calibrate")
        if settings is None:
            faults.raise_any()
        assert settings is not None
        self.settings, self.instruments = settings, list[Instrument]()
        self.curves: Curves | None = None
        self.yields: tuple[Array, YieldHistory] | None = None
        self.inflation: Inflation | None = None
        faults.add(*self._conflicts())
        kinds: tuple[tuple[str, type[Swaption | Cap]], ...] = ("swaptions", Swaption), ("caps", Cap)
        for name, kind in kinds:
            if source := getattr(settings, name):
                with faults.collecting(f"calibrate.{name}"):
                    self.instruments += read_instruments(f"{key}.calibrate.{name}", source, kind, context)
        table = dict(self.table)
        if settings.history is not None:
            with faults.collecting("calibrate.history"):
                table |= self._read_history(f"{key}.calibrate.history", settings.history)
        if settings.inflation is not None and isinstance(given := table.get("inflation", {}), Mapping):
            with faults.collecting("calibrate.inflation"):
                self.inflation = Inflation(f"{key}.calibrate.inflation", settings.inflation, context)
                table["inflation"] = _INFLATION_START | dict(given)
        faults.raise_any()
        self.start: RatesModel = self._calibration(table).start if self.instruments else RATES.parse(table)
        """The model that the run is checked with, before any fit."""
        if settings.beliefs:
            with faults.collecting("calibrate"):
                believed_prices_of_risk(self.start.on_grid(self.grid), curve, settings.beliefs)
        faults.raise_any()

    def _conflicts(self) -> list[Fault]:
        settings, table, factors = self.settings, self.table, self.table.get("factors")
        quoted, controlled = settings.swaptions or settings.caps, settings.fixed or settings.start or settings.bounds
        parts = [table, *(factors if isinstance(factors, list | tuple) else ())]
        priced = any(isinstance(part, Mapping) and "market_price_of_risk" in part for part in parts)
        found = {
            ("there is nothing to fit to", "Give swaptions, caps, history, inflation or beliefs."): not (
                quoted or settings.history or settings.inflation or settings.beliefs
            ),
            ("quotes and a history would both set the volatilities", "Keep one."): quoted and settings.history,
            ("fixed, start and bounds apply to quotes only", "Remove them."): controlled and not quoted,
            ("beliefs set market_price_of_risk, which is given too", "Keep one."): settings.beliefs and priced,
            ("only affine-inflation has inflation of its own", "Calibrate a price index instead."): settings.inflation
            and table["model"] != "affine-inflation",
        }
        return [Fault(problem, cure, key="calibrate") for (problem, cure), applies in found.items() if applies]

    def _read_history(self, key: str, raw: object) -> Mapping[str, Any]:
        """Stand-ins for the parameters that the history will give."""
        starts: dict[str, Mapping[str, Any]] = {"hjm": _HJM_START, "hull-white": HULL_WHITE_START}
        if (start := starts.get(self.table["model"])) is None:
            raise refuse("only hjm and hull-white are estimated from a history", "Fit this model to quotes.")
        if given := self.table.keys() & {*start, "volatility_breaks"}:
            raise refuse(f"the history gives the dynamics, and {min(given)} is given too", "Keep one.")
        if start is HULL_WHITE_START:
            source = YieldHistory.parse(raw)
            self.yields = read_yields(key, source, self.context), source
        else:
            self.curves = read_curves(key, CurveHistory.parse(raw), self.context)
            check_curves(self.curves)
        return start

    def _calibration(self, table: Mapping[str, Any]) -> RatesCalibration:
        return RatesCalibration(table, self.instruments, self.curve, self.settings, self.grid.steps_per_year)

    def fit(self, work: Work) -> None:
        table, parameters = dict(self.table), dict[str, Estimate | float]()
        if self.inflation:
            given = table.get("inflation", {})
            found = work.estimated("inflation", self.inflation.fit(), [n for n in _INFLATION_START if n not in given])
            table["inflation"] = {**given, **values_of(found)}
            parameters |= {f"inflation_{name}": estimate for name, estimate in found.items()}
            last = self.inflation.series.days[-1]
            if "last_year" in found and np.datetime64(self.context.valuation_date).astype(int) - last > _STALE_DAYS:
                work.warn("inflation", [f"last_year is that to {day_text(last)}, where the history ends. Give it."])
        if self.yields:
            yields, source = self.yields
            history = fit_real_rates(yields, 1 / source.observations_per_year, source.tenor)
            parameters |= work.estimated(self.name, history, list(HULL_WHITE_START))
            table |= values_of(parameters)
        if self.curves:
            estimate = estimate_from(self.curves)
            table["factors"] = estimate.model.model_dump(mode="json", by_alias=True)["factors"]
            for number, factor in enumerate(table["factors"], 1):
                parameters |= {f"factors_{number}_{name}": value for name, value in factor.items()}
            self._show_history(work, estimate)
        if self.instruments:
            fit = self._calibration(table).fit()
            model = fit.model
            parameters |= fit.parameters
            self._show_quotes(work, fit)
        else:
            model = RATES.parse(table)
        if beliefs := self.settings.beliefs:
            faults = Faults()
            with faults.collecting("calibrate"):
                model = with_beliefs(model.on_grid(self.grid), self.curve, beliefs)
            faults.raise_any()
            name = "factors_{}_market_price_of_risk" if table["model"] == "hjm" else "market_price_of_risk_{}"
            assert isinstance(model, FittedGaussian)
            prices = model.prices_of_risk()
            names = ["market_price_of_risk"] if table["model"] == "hull-white" else map(name.format, range(1, 99))
            parameters |= dict(zip(names, map(float, prices), strict=False))
        for name, value in parameters.items():
            work.figure("rates", value, **self.labels, parameter=name)
        work.set_rates(self.currency, model)

    def _show_quotes(self, work: Work, fit: RatesFit) -> None:
        quotes, name = fit.quotes, self.name
        errors, weights = np.array([(quote.error, quote.instrument.weight) for quote in quotes]).T
        work.warn(name, fit.warnings)
        work.errors(name, errors, weights, "normal volatility")
        work.show(
            f"{name}_quotes",
            f"Fit of {name} by instrument: the value is model less market",
            "table",
            {"instrument": [f"{str(quote.instrument)[4:]} at {quote.strike:.4%}" for quote in quotes]},
            1e4 * errors,
            "basis points of normal volatility",
            market_volatility=[1e4 * quote.market_volatility for quote in quotes],
            model_volatility=[1e4 * quote.model_volatility for quote in quotes],
            quoted=[quote.instrument.volatility or np.nan for quote in quotes],
            market_price=[quote.market_price for quote in quotes],
            model_price=[quote.model_price for quote in quotes],
            weight=weights,
        )
        if zeros := fit.zero_rate_errors:
            title, years = f"Zero rates of {name}: the model's own less the market's", np.arange(1, len(zeros) + 1)
            work.show(f"{name}_zero_rates", title, "lines", {"maturity": years}, 1e4 * np.array(zeros), "basis points")
            gap = max(map(abs, zeros))
            work.figure("largest_zero_rate_error", gap, model=name)
            work.warn(
                name,
                [f"Values rest on its own curve, which is up to {1e4 * gap:.3g} basis points from [curve]."],
            )
        basket = Basket([quote.instrument for quote in quotes], self.curve)
        money = [
            (swaption, quote)
            for quote, offset in zip(quotes, basket.strikes - basket.at_the_money, strict=True)
            if isinstance(swaption := quote.instrument, Swaption) and abs(offset) < 1e-6
        ]
        if money:
            title = f"Fit of {name} to swaptions at the money: model less market"
            axes, cells = matrix({(swaption.expiry, swaption.tenor): 1e4 * quote.error for swaption, quote in money})
            coordinates = dict(zip(("expiry", "tenor"), axes, strict=True))
            work.show(f"{name}_errors", title, "heatmap", coordinates, cells, "basis points of normal volatility")
        if self.currency is None:
            market = [
                SwaptionQuote(**each.model_dump(include=_TERMS), volatility=quote.market_volatility)
                for each, quote in money
            ]
            work.quotes = work.quotes.model_copy(update={"swaptions": tuple(market)})

    def _show_history(self, work: Work, estimate: HjmEstimate) -> None:
        name, loadings, tests = self.name, estimate.loadings, estimate.constancy
        believed = bool(self.settings.beliefs)
        work.warn(name, [text for text in estimate.warnings if not (believed and text.endswith("State beliefs."))])
        work.figure("calibration_observations", len(estimate.innovations), "count", model=name)
        diagnostics = {
            **{f"eigenvalue_{number}": value for number, value in enumerate(loadings.eigenvalues, 1)},
            **{
                key: getattr(loadings, key) for key in ("explained", "alpha", "beta", "gamma", "fitted_norm", "scaling")
            },
            **{f"yearly_price_of_risk_{number}": value for number, value in enumerate(estimate.prices_of_risk, 1)},
            "yearly_confidence_radius": estimate.confidence_radius,
        }
        title = f"Estimate of {name} from history"
        work.show(f"{name}_history", title, "table", {"statistic": [*diagnostics]}, [*diagnostics.values()], "per step")
        work.show(
            f"{name}_constancy",
            "Tests of a constant price of risk against the best forward rates",
            "table",
            {"tenors": [", ".join(f"{tenor:.3g}" for tenor in test.tenors) for test in tests]},
            [test.p_value for test in tests],
            "p-value",
            statistic=[test.statistic for test in tests],
            log_likelihood=[test.log_likelihood for test in tests],
        )
        steps: dict[str, Any] = {"change": np.arange(1, len(estimate.innovations) + 1), "shock": ["level", "slope"]}
        title = f"Shocks to {name} in the history, which are standard normal if the model holds"
        work.show(f"{name}_shocks", title, "lines", steps, estimate.innovations, "standard deviations")


def check_curves(curves: Curves, levels: Array | None = None) -> None:
    settings = curves.settings
    checked_tenors(curves.maturities, curves.zero_rates, settings.tenors, settings.observations_per_year, levels)


def estimate_from(curves: Curves, levels: Array | None = None) -> HjmEstimate:
    settings = curves.settings
    return estimate_hjm(
        curves.maturities,
        curves.zero_rates,
        settings.observations_per_year,
        tenors=settings.tenors,
        interpolation=settings.interpolation,
        index_levels=levels,
    )
