"""Weighted least squares with bounds, for any model. The same input always gives the same fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from esg.numerics import Array
from storage.faults import Fault, Faults, refuse, suggestion
from storage.settings import Number, Settings

_DIGITS = 9  # fitted values are rounded, so that noise in the last bits seldom changes a set's id
_MOST_STEPS = 200


@dataclass(frozen=True, slots=True)
class Parameter:
    """A number to fit. Users may narrow `low` and `high`, but not widen them."""

    name: str
    start: float
    low: float
    high: float
    scale: float
    """A change that matters. The parameter is not identified if the quotes leave it less certain than this."""


class FitControls(Settings):
    """What a user may say about a fit, by parameter name."""

    fixed: dict[str, Number] = Field(default_factory=dict)
    """Parameters that are held at these values."""
    start: dict[str, Number] = Field(default_factory=dict)
    """The values from which the search for these parameters starts."""
    bounds: dict[str, tuple[Number, Number]] = Field(default_factory=dict)
    """The lowest and the highest value of these parameters."""

    def free(self, parameters: Sequence[Parameter]) -> list[Parameter]:
        """The parameters left to fit, with these starts and bounds. Raises every fault in the controls."""
        faults, known = Faults(), {parameter.name: parameter for parameter in parameters}
        for table, entries in (("fixed", self.fixed), ("start", self.start), ("bounds", self.bounds)):
            for name, value in entries.items():
                key = f"{table}.{name}"
                if name not in known:
                    faults.add(Fault("no such parameter is fitted", suggestion(name, known), key=key))
                    continue
                limits = known[name].low, known[name].high
                low, high = self.bounds.get(name, limits) if table == "start" else limits
                if table != "fixed" and name in self.fixed:
                    faults.add(Fault("this parameter is also fixed", "Keep one of the two.", key=key))
                elif not low <= np.min(value) <= np.max(value) <= high:
                    faults.add(Fault(f"this must be from {low:g} to {high:g}", key=key, value=str(value)))
                elif isinstance(value, tuple) and value[0] >= value[1]:
                    faults.add(Fault("the lower bound must be below the upper", key=key, value=str(value)))
        faults.raise_any()
        free = []
        for name, parameter in known.items():
            low, high = self.bounds.get(name, (parameter.low, parameter.high))
            if name not in self.fixed:
                free.append(replace(parameter, start=self.start.get(name, parameter.start), low=low, high=high))
        return free


@dataclass(frozen=True, slots=True)
class Fit:
    parameters: dict[str, float]
    """Fitted and fixed."""
    errors: Array
    """Model less market, unweighted."""
    root_mean_square: float
    """Of the errors, weighted."""
    warnings: tuple[str, ...]


def least_squares_fit(
    errors: Callable[[Mapping[str, float]], Array],
    parameters: Sequence[Parameter],
    weights: ArrayLike = 1.0,
    controls: FitControls | None = None,
    *,
    other_starts: Sequence[Mapping[str, float]] = (),
    precision: float = 1e-5,
) -> Fit:
    """Minimise the sum of weight x error^2, from each start in turn, and keep the best.

    `precision` is how exactly a quote is known, in the errors' unit. A user's start replaces `other_starts`.
    """
    controls = controls or FitControls()
    free = controls.free(parameters)
    low, high, scale = (np.array([getattr(each, key) for each in free]) for key in ("low", "high", "scale"))

    def named(levels: Array) -> dict[str, float]:
        values = controls.fixed | dict(zip((each.name for each in free), levels.tolist(), strict=True))
        return {each.name: values[each.name] for each in parameters}

    starts = [
        np.clip([start.get(each.name, each.start) for each in free], low, high)
        for start in ({}, *(() if controls.start else other_starts))
    ]
    first = errors(named(starts[0]))
    shares = np.broadcast_to(np.asarray(weights, np.float64), first.shape)
    if not shares.sum() > 0:
        raise refuse("there is nothing to fit", "Give at least one quote with a positive weight.")
    if not np.isfinite(first).all():
        raise refuse("the model cannot price these quotes at its starting values", "Change them.", key="start")
    quotes = int(np.count_nonzero(shares))
    factors = np.sqrt(shares * quotes / shares.sum()) / precision

    def residuals(levels: Array) -> Array:
        return np.asarray(factors * errors(named(levels)))

    best, warnings = starts[0], []
    if free:
        ends = [_search(residuals, start, low, high, scale) for start in starts if np.isfinite(residuals(start)).all()]
        # Of fits that differ only by noise the first is kept, so that equivalent solutions do not swap.
        least = min(end.squares for end in ends)
        end = next(end for end in ends if end.squares <= least * (1 + 1e-5) + 1e-6)
        best = np.clip([float(f"{level:.{_DIGITS}g}") for level in end.levels], low, high)
        if not end.settled:
            warnings.append(f"The fit was still improving after {_MOST_STEPS} steps. Fix a parameter or give a start.")
        noise = max(math.sqrt(end.squares / quotes), 1.0)
        warnings += _warnings(free, best - low < 1e-4 * scale, high - best < 1e-4 * scale, end.jacobian / noise)
    final = errors(named(best))
    return Fit(named(best), final, math.sqrt(np.average(final**2, weights=shares)), tuple(warnings))


class _End(NamedTuple):
    levels: Array
    squares: float
    jacobian: Array
    settled: bool


def _search(residuals: Callable[[Array], Array], start: Array, low: Array, high: Array, scale: Array) -> _End:
    # scipy's first step is as long as its start, so that start is made 1 in every parameter.
    origin = start - scale

    def levels(scaled: Array) -> Array:
        return np.clip(origin + scaled * scale, low, high)

    def scaled_residuals(scaled: Array) -> Array:
        return residuals(levels(scaled))

    bounds = (low - origin) / scale, (high - origin) / scale
    result = scipy.optimize.least_squares(
        scaled_residuals,
        np.clip(np.ones(len(start)), *bounds),
        bounds=bounds,
        ftol=1e-9,
        xtol=1e-10,
        max_nfev=_MOST_STEPS,
    )
    return _End(levels(result.x), 2 * result.cost, np.asarray(result.jac), result.success)


def _warnings(
    free: Sequence[Parameter], at_low: NDArray[np.bool_], at_high: NDArray[np.bool_], jacobian: Array
) -> list[str]:
    """`jacobian` is in standard deviations of a quote per `scale`."""
    inside = ~np.logical_or(at_low, at_high)
    values, vectors = np.linalg.eigh(jacobian[:, inside].T @ jacobian[:, inside])
    variances = np.zeros(len(free))
    variances[inside] = (vectors**2 / np.maximum(values, 1e-6)).sum(axis=1)
    warnings = []
    for parameter, lowest, highest, variance in zip(free, at_low, at_high, variances, strict=True):
        if lowest or highest:
            side, bound = ("lower", parameter.low) if lowest else ("upper", parameter.high)
            warnings.append(f"{parameter.name} is on its {side} bound, {bound:g}.")
        elif variance > 1:
            warnings.append(
                f"{parameter.name} is not identified: values more than {parameter.scale:g} away fit about as well. "
                "Fix it, or add quotes that depend on it."
            )
    return warnings
