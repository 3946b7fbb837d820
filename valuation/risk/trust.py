"""Whether the fitted reserves can be trusted where a tail figure rests on them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from esg.numerics import Array
from esg.sampling import Estimate, Sampling
from valuation.outcome import TOTAL, Figure, Gate, Label, Outcome, exhibit, figure_of
from valuation.regression.fitting import Fit
from valuation.regression.nested import can_nest, nested_reserves
from valuation.regression.settings import RegressionSettings
from valuation.risk.contributions import neighbours
from valuation.runner import Runner

_EACH_SIDE = 4  # of the quantile: the points whose mean error is the figure's
_SCATTER = 3.0  # tolerances; errors that cancel at the quantile still widen the distribution, in the second order
_BANDS = (0.0, 0.05, 0.3, 0.7, 0.95, 1.0)


@dataclass(frozen=True, slots=True)
class Tail:
    """A quantile that depends on the reserves at one date."""

    name: str
    labels: Mapping[str, Label]
    date: int
    level: float
    sample: Array
    weight: Array
    """By path: how much the sample rises with the reserve."""
    size: float
    """What the tolerance is a share of."""
    outside: Mapping[str, Array]
    """By book and path: whether the state is beyond the range that was fitted."""


def judge(tail: Tail, fits: Mapping[str, Fit], settings: RegressionSettings, runner: Runner) -> Outcome:
    outcome, allowed = Outcome(), settings.tolerance * tail.size
    subject = tail.name[0].upper() + tail.name[1:]
    horizon, problems, findings = tail.labels["horizon"], [], []
    for name, outside in tail.outside.items():
        share = Sampling().estimate(outside.astype(np.float64))
        outcome.figures.append(figure_of(name, "outside_fitted_range", share, "share", horizon=horizon))
        if share.value > 1 - tail.level and outside.sum() > 2:
            problems.append(f"{share.value:.2%} of the real-world states of {name} lie beyond the range fitted.")
    real_world = runner.definition("real_world")
    fitted = {name: fit for name, fit in fits.items() if tail.date < fit.surface.design.dates[-1]}
    nested = {
        name: fit for name, fit in fitted.items() if settings.nested_paths and can_nest(fit, real_world, tail.date)
    }
    if nested:
        error, scatter = _nest(outcome, tail, nested, settings.nested_paths, runner)
        outcome.figures.append(Figure(TOTAL, "regression_error", error.value, error.standard_error, tail.labels))
        findings.append(
            f"Nested simulation at the quantile changes it by {error.value:z,.2f} (standard error "
            f"{error.standard_error:,.2f}), and {allowed:,.2f} is allowed."
        )
        if abs(error.value) - 2 * error.standard_error > allowed:
            problems.append("That is too much.")
        elif abs(error.value) + 2 * error.standard_error > allowed:
            outcome.notes.append(
                f"The nested check cannot show that {tail.name} is within {settings.tolerance:.0%}. {findings[-1]} "
                "Raise regression.paths and regression.nested_paths."
            )
            if abs(error.value) > allowed:
                findings.append("The excess is within two standard errors, so it may be noise.")
        if scatter > _SCATTER * allowed:
            problems.append(f"Single paths are out by about {scatter:,.2f}.")
    for name, fit in fitted.items():
        if tail.date in fit.judged:
            bands = _bands(outcome, name, fit.judged[tail.date], horizon)
            excess = max(abs(band.value) - 4 * band.standard_error for band in bands) * float(np.median(tail.weight))
            if excess > allowed and name not in nested:
                problems.append(f"On unseen paths the fit of {name} is out by at least {excess:,.2f}.")
    if unchecked := [name for name in fitted if name not in nested]:
        findings.append(f"No nested simulation checks {', '.join(unchecked)} at this date.")
        outcome.notes.append(f"{subject} rests on a regression. {findings[-1]}")
    if problems:
        problems.append("Do not trust it: raise regression.paths, or give the book a state that says more.")
    detail = " ".join([f"{subject} uses fitted reserves.", *findings, *problems])
    if fitted:
        outcome.gates.append(Gate(f"regression_{horizon}y", not problems, detail))
    return outcome


def _nest(outcome: Outcome, tail: Tail, fits: Mapping[str, Fit], inner: int, runner: Runner) -> tuple[Estimate, float]:
    """The mean error at the quantile, and the size of a single path's that the inner paths' noise does not explain."""
    order, near = np.argsort(tail.sample, kind="stable"), neighbours(tail.sample, tail.level, _EACH_SIDE)
    chosen = dict.fromkeys([order[len(order) // 2], order[len(order) * 9 // 10], *near, order[-1]])
    points = np.array(sorted(chosen, key=tail.sample.__getitem__))
    errors, noise = np.zeros((2, len(points)))
    probability = (np.argsort(order)[points] + 1) / len(order)
    for name, fit in fits.items():
        found = nested_reserves(fit, runner, points.tolist(), tail.date, inner)
        errors += (found.value - found.fitted) * tail.weight[points]
        noise += (found.standard_error * tail.weight[points]) ** 2
        outcome.arrays[f"{name}/nested_check_{tail.labels['horizon']}y"] = exhibit(
            f"Reserve of {name} less its own assets in year {tail.labels['horizon']}, on chosen real-world paths",
            "risk",
            "table",
            {"path": points},
            found.fitted,
            nested=found.value,
            standard_error=found.standard_error,
            probability=probability,
        )
    errors, noise = errors[np.isin(points, near)], noise[np.isin(points, near)]
    variance = max(float(errors.var(ddof=1)), float(noise.mean()))
    scatter = math.sqrt(max(float(np.mean(errors**2 - 3 * noise)), 0.0))
    return Estimate(float(errors.mean()), math.sqrt(variance / len(errors))), scatter


def _bands(outcome: Outcome, name: str, judged: Array, horizon: Label) -> list[Estimate]:
    """The mean error on paths that the fit has not seen, from the lowest fitted values to the highest."""
    fitted, cost = judged[:, np.argsort(judged[0], kind="stable")]
    edges = np.round(np.array(_BANDS[1:-1]) * len(fitted)).astype(np.int64)
    errors = [Sampling().estimate(part) for part in np.split(cost - fitted, edges)]
    outcome.arrays[f"{name}/regression_test_{horizon}y"] = exhibit(
        f"Mean fitted reserve of {name} less its own assets in year {horizon}, on unseen paths",
        "risk",
        "table",
        {"band": [f"{low:.0%} to {high:.0%}" for low, high in pairwise(_BANDS)]},
        [part.mean() for part in np.split(fitted, edges)],
        error=[error.value for error in errors],
        standard_error=[error.standard_error for error in errors],
    )
    return errors
