"""Estimates a two-factor HJM model from a history of curves (Alm and Lindskog 2015, section 4).

Inside, as in the paper, time is in steps and rates are per step. What is returned is in years.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy.special import chdtri

from esg.calibration.hjm_diagnostics import ConstancyTest, IndexEstimate, constancy_tests, index_estimate
from esg.grid import Grid
from esg.models.hjm import Hjm
from esg.numerics import Array, Indices
from storage.faults import Fault, Faults, refuse

Interpolation = Literal["spline", "linear"]
_DECAYS = (0.004, 5.0)  # per year
_FEWEST_CURVES = 20


@dataclass(frozen=True, slots=True)
class Loadings:
    """The level's loading is -level; the slope's is size (alpha - beta exp(-gamma tenor))."""

    eigenvalues: tuple[float, ...]
    """Of the covariance of changes, largest first."""
    alpha: float
    beta: float
    gamma: float
    fitted_norm: float
    """1 if the second principal component has exactly the slope's shape."""
    scaling: float
    """Kappa, which lets two factors carry the whole variance."""

    @property
    def explained(self) -> float:
        return sum(self.eigenvalues[:2]) / sum(self.eigenvalues)

    @property
    def level(self) -> float:
        return math.sqrt(self.scaling * self.eigenvalues[0] / len(self.eigenvalues))

    @property
    def size(self) -> float:
        return math.sqrt(self.scaling * self.eigenvalues[1])

    def at(self, tenors: Indices) -> Array:
        slope = self.size * (self.alpha - self.beta * np.exp(-self.gamma * tenors))
        return np.column_stack([np.full(len(tenors), -self.level), slope])


@dataclass(frozen=True, slots=True)
class HjmEstimate:
    model: Hjm
    """With the estimated prices of risk, and no step of its own, so that any set may use it."""
    loadings: Loadings
    """Per step."""
    prices_of_risk: tuple[float, ...]
    confidence_radius: float
    """Of the 95% disc around the prices of risk, taking the loadings as known."""
    innovations: Array
    """By (change, shock); standard normal if the model holds."""
    constancy: tuple[ConstancyTest, ...]
    index: IndexEstimate | None
    warnings: tuple[str, ...]


def estimate_hjm(
    maturities: ArrayLike,
    zero_rates: ArrayLike,
    steps_per_year: int = 4,
    *,
    tenors: Sequence[float] = (1, 2, 5, 7, 10),
    interpolation: Interpolation = "spline",
    index_levels: ArrayLike | None = None,
) -> HjmEstimate:
    """From continuous zero rates by (date, maturity), oldest first and a step apart; and an index on those dates."""
    terms, rates = np.asarray(maturities, np.float64), np.asarray(zero_rates, np.float64)
    levels = None if index_levels is None else np.asarray(index_levels, np.float64)
    steps = checked_tenors(terms, rates, tenors, steps_per_year, levels)
    forwards = _forwards(
        terms * steps_per_year, rates / steps_per_year, max(steps[-1], steps_per_year) + 1, interpolation
    )
    changes = forwards[1:, steps - 1] - forwards[:-1, steps]  # the same maturity date is a step nearer
    loadings = fit_loadings(np.cov(changes.T), steps, steps_per_year)
    sigma = loadings.at(np.arange(1, steps[-1] + 1))
    drift = np.diff((sigma.cumsum(axis=0) ** 2).sum(axis=1) / 2, prepend=0.0)
    shocks = (changes - drift[steps - 1]) @ np.linalg.pinv(sigma[steps - 1]).T
    price, root = -shocks.mean(axis=0), math.sqrt(steps_per_year)
    regressors = np.union1d([1], steps)
    constancy = constancy_tests(shocks, forwards[:, regressors - 1], (regressors / steps_per_year).tolist())
    index = None if levels is None else index_estimate(levels, forwards, shocks + price, price, steps_per_year)
    prices, radius = tuple((price * root).tolist()), root * math.sqrt(chdtri(2, 0.05) / len(shocks))
    usable = max(map(abs, prices)) <= 3
    decay = loadings.gamma * steps_per_year
    concerns = {
        f"The slope's decay is on its bound, {decay:.3g}.": not 1.01 * _DECAYS[0] < decay < 0.99 * _DECAYS[1],
        f"Two factors explain only {loadings.explained:.0%} of the variance.": loadings.explained < 0.8,
        "The second principal component does not have the slope's shape.": loadings.fitted_norm < 0.9,
        "The prices of risk are within their confidence disc of 0. State beliefs.": math.hypot(*prices) < radius,
        "The estimated prices of risk are beyond 3, so the model has none. State beliefs.": not usable,
        "The history rejects a constant price of risk at 5%.": constancy[-1].p_value < 0.05,
        "Linear zero rates make forward rates jump, which can pass for a price of risk.": interpolation == "linear",
        "The curves end at the last tenor, so its drift is extrapolated.": terms[-1] * steps_per_year <= steps[-1],
    }
    warnings = [text for text, applies in concerns.items() if applies] + list(index.warnings if index else ())
    model = _model(loadings, prices if usable else (0.0, 0.0), steps_per_year)
    return HjmEstimate(model, loadings, prices, radius, shocks + price, constancy, index, tuple(warnings))


def fit_loadings(covariance: Array, tenors: Indices, steps_per_year: int) -> Loadings:
    values, vectors = np.linalg.eigh(covariance)
    if values[-2] <= max(1e-10 * values[-1], 1e-24):
        raise refuse("the curves move in fewer than two ways", "Give a history of market curves.")

    def shape(log_gamma: float) -> Array:
        decayed = np.exp(-math.exp(log_gamma) * tenors)
        return np.asarray(decayed.mean() - decayed)

    def unfitted(log_gamma: float) -> float:
        h = shape(log_gamma)
        return float(((h * (h @ vectors[:, -2]) / (h @ h) - vectors[:, -2]) ** 2).sum())

    trials = np.log(np.geomspace(_DECAYS[0], _DECAYS[1], 61) / steps_per_year)
    best = int(np.argmin([unfitted(trial) for trial in trials]))
    bracket = trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]
    log_gamma = float(
        scipy.optimize.minimize_scalar(unfitted, bounds=bracket, method="bounded", options={"xatol": 1e-10}).x
    )
    beta, gamma = 1 / float(np.linalg.norm(shape(log_gamma))), math.exp(log_gamma)
    slope = beta * shape(log_gamma)
    carried = values[-1] / len(tenors) + values[-2] * slope**2
    return Loadings(
        eigenvalues=tuple(values[::-1].tolist()),
        alpha=beta * float(np.exp(-gamma * tenors).mean()),
        beta=beta,
        gamma=gamma,
        fitted_norm=abs(float(slope @ vectors[:, -2])),
        scaling=float(np.diag(covariance) @ carried / (carried @ carried)),
    )


def _model(loadings: Loadings, prices: Sequence[float], steps_per_year: int) -> Hjm:
    yearly = steps_per_year**1.5
    level = {"level": -loadings.level * yearly, "market_price_of_risk": prices[0]}
    slope = {
        "level": loadings.size * loadings.alpha * yearly,
        "slope": -loadings.size * loadings.beta * yearly,
        "decay": loadings.gamma * steps_per_year,
        "market_price_of_risk": prices[1],
    }
    return Hjm.parse(
        {"factors": [{key: float(f"{value:.7g}") for key, value in each.items()} for each in (level, slope)]}
    )


def _forwards(terms: Array, rates: Array, count: int, interpolation: Interpolation) -> Array:
    """By (date, tenor from 1). Beyond the last maturity a spline keeps its forward rate, and a line its zero rate."""
    tenors = np.arange(count + 1.0)
    if interpolation == "linear":
        return np.diff([tenors * np.interp(tenors, terms, row) for row in rates], axis=1)
    spline = scipy.interpolate.CubicSpline(np.append(0.0, terms), np.pad(terms * rates, ((0, 0), (1, 0))), axis=1)
    beyond = np.outer(spline(terms[-1], 1), np.maximum(tenors - terms[-1], 0.0))
    return np.diff(spline(np.minimum(tenors, terms[-1])) + beyond, axis=1)


def checked_tenors(
    terms: Array, rates: Array, tenors: Sequence[float], frequency: int, levels: Array | None
) -> Indices:
    if rates.ndim != 2 or terms.shape != rates.shape[1:] or len(terms) < 3 or (np.diff(terms, prepend=0) <= 0).any():
        raise refuse("each curve needs a rate at each of three or more rising maturities")
    faults, steps = Faults(), sorted({Grid(0, frequency).steps_in(tenor) or 0 for tenor in tenors})
    if len(rates) < _FEWEST_CURVES:
        faults.add(Fault(f"the history has {len(rates)} curves", f"Give at least {_FEWEST_CURVES}."))
    if (bad := np.argwhere(~(np.abs(rates) < 0.5))).size:
        problem = f"curve {bad[0, 0] + 1} has the rate {rates[tuple(bad[0])]:g} at {terms[bad[0, 1]]:g} years"
        faults.add(Fault(problem, "Give every rate, as a decimal."))
    if not 3 <= len(steps) <= 8 or steps[0] < 1 or steps[-1] > terms[-1] * frequency + 1e-6:
        cure = f"Give three to eight, each a whole number of steps and at most {terms[-1]:g} years."
        faults.add(Fault("the estimate cannot use these tenors", cure, key="tenors"))
    if levels is not None and (levels.shape != rates.shape[:1] or not (np.isfinite(levels) & (levels > 0)).all()):
        faults.add(Fault("the index needs a positive level on the date of each curve"))
    if levels is not None and len(rates) <= 8 * frequency:
        faults.add(Fault("the index's history is too short", "Give at least eight years."))
    faults.raise_any()
    return np.array(steps)
