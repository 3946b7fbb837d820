"""Volatilities, correlations and inflation dynamics from history. Times are in years; a missing value is NaN."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from esg.correlation import nearest_correlation
from esg.numerics import Array
from esg.numerics.decay import decayed
from esg.sampling import Estimate
from storage.faults import refuse

LEAST_OBSERVATIONS = 10


@dataclass(frozen=True, slots=True)
class HistoryFit:
    """Estimates, under the names that the run file gives those parameters."""

    parameters: Mapping[str, Estimate]
    observations: int
    warnings: tuple[str, ...] = ()


def _require(count: int, what: str) -> None:
    if count < LEAST_OBSERVATIONS:
        raise refuse(f"the history has {count} {what}", f"Give at least {LEAST_OBSERVATIONS}.")


def _rising(times: Array) -> None:
    if not (np.diff(times) > 0).all():
        raise refuse("the history's dates must rise", "Sort them, and keep one row for each.")


def _logs(levels: Array) -> Array:
    if (levels <= 0).any():
        raise refuse("an index's levels must be positive", "Give levels, not returns or rates.")
    return np.log(levels)


def _innovations(times: Array, values: Array) -> tuple[Array, float]:
    """A Brownian motion's increments per root of a year, less its drift; and that drift. Gaps are longer steps."""
    spans, changes = np.diff(times), np.diff(values)
    drift = float(changes.sum() / spans.sum())
    return (changes - drift * spans) / np.sqrt(spans), drift


def fit_index(times: Array, levels: Array, cash: Array | None = None) -> HistoryFit:
    """`volatility` of a total-return index and, given the bank account's levels, its `risk_premium`."""
    _rising(times)
    logs = _logs(levels) - (0.0 if cash is None else _logs(cash))
    times, logs = times[np.isfinite(logs)], logs[np.isfinite(logs)]
    _require(max(len(logs) - 1, 0), "returns")
    moves, drift = _innovations(times, logs)
    count, volatility = len(moves), math.sqrt((moves**2).sum() / (len(moves) - 1))
    if not volatility > 1e-12:
        raise refuse("the index grows at a constant rate, so it has no volatility to estimate")
    # From the squares' own spread, since returns have heavier tails than a normal law.
    parameters = {"volatility": Estimate(volatility, float(np.std(moves**2) / (2 * volatility * math.sqrt(count))))}
    if cash is not None:
        parameters["risk_premium"] = Estimate(drift + volatility**2 / 2, volatility / math.sqrt(times[-1] - times[0]))
    serial = float((moves[1:] * moves[:-1]).sum() / (moves**2).sum())
    smoothed = (
        f"Successive returns have a correlation of {serial:.2f}, as appraised values do, so the volatility "
        "understates the risk over longer periods. Use returns over longer steps."
    )
    return HistoryFit(parameters, count, (smoothed,) if serial > 3 / math.sqrt(count) else ())


def fit_correlations(times: Array, levels: Mapping[str, Array], rates: Mapping[str, Array]) -> HistoryFit:
    """Between the log changes of `levels` and the changes of `rates`, keyed `first.second` by shock.

    Each pair uses the dates on which both are known.
    """
    _rising(times)
    series = {**rates, **{name: _logs(values) for name, values in levels.items()}}
    if len(series) < 2:
        raise refuse("correlations need two series or more")
    names, matrix, counts = list(series), np.eye(len(series)), {}
    for i, j in combinations(range(len(names)), 2):
        both = np.isfinite(series[names[i]] + series[names[j]])
        counts[i, j] = max(int(both.sum()) - 1, 0)
        _require(counts[i, j], f"changes that {names[i]} and {names[j]} share")
        first, second = (_innovations(times[both], series[names[k]][both])[0] for k in (i, j))
        if min(np.abs(first).max(), np.abs(second).max()) < 1e-12:
            raise refuse(f"{names[i]} or {names[j]} does not vary, so they have no correlation")
        matrix[i, j] = matrix[j, i] = (first * second).sum() / math.sqrt((first**2).sum() * (second**2).sum())
    warnings: tuple[str, ...] = ()
    if np.linalg.eigvalsh(matrix)[0] < -1e-12:
        possible = nearest_correlation(matrix) * (1 - 1e-9)
        moved = np.abs(possible - matrix).max()
        warnings = (
            f"The pairs cover different dates and are impossible together: they were moved by up to {moved:.3f}.",
        )
        matrix = possible
    parameters = {
        f"{names[i]}.{names[j]}": Estimate(float(matrix[i, j]), float(1 - matrix[i, j] ** 2) / math.sqrt(count - 1))
        for (i, j), count in counts.items()
    }
    return HistoryFit(parameters, min(counts.values()), warnings)


def fit_autoregression(values: Array) -> HistoryFit:
    """`mean`, `persistence` and `volatility` of equally spaced values, by least squares on neighbours."""
    known = np.isfinite(values[1:] + values[:-1])
    before, after, count = values[:-1][known], values[1:][known], int(known.sum())
    _require(count, "pairs of successive values")
    if np.ptp(before) < 1e-12:
        raise refuse("the history does not vary, so it has no dynamics to estimate")
    centred = before - before.mean()
    persistence = float((centred * after).sum() / (centred**2).sum())
    if abs(persistence) >= 1:
        raise refuse(
            f"the history does not revert to a mean: its persistence is {persistence:.3f}", "Use a longer one."
        )
    volatility = math.sqrt(((after - after.mean() - persistence * centred) ** 2).sum() / (count - 2))
    mean = float(after.mean() - persistence * before.mean()) / (1 - persistence)
    error = volatility / math.sqrt((centred**2).sum())
    mean_error = math.hypot(volatility / math.sqrt(count), (mean - before.mean()) * error) / (1 - persistence)
    parameters = {
        "mean": Estimate(mean, mean_error),
        "persistence": Estimate(persistence, error),
        "volatility": Estimate(volatility, volatility / math.sqrt(2 * (count - 2))),
    }
    # 2.86 is the 5% point of Dickey and Fuller's test with a constant.
    weak = "The history cannot be told from a random walk, so its mean and its speed of reversion are not identified."
    return HistoryFit(parameters, count, (weak,) if 1 - persistence < 2.86 * error else ())


def fit_inflation(times: Array, prices: Array) -> HistoryFit:
    """The autoregression of yearly log inflation, and `last_year`'s, from a price index.

    Years are counted back from the last known level, which removes the seasons. `volatility` is
    that of unexpected inflation, and so serves a Jarrow-Yildirim index too.
    """
    _rising(times)
    times, logs = times[np.isfinite(prices)], _logs(prices[np.isfinite(prices)])
    _require(len(times), "levels")
    anniversaries = times[-1] - np.arange(math.floor(times[-1] - times[0] + 0.02), -1, -1)
    nearest = np.abs(times - anniversaries[:, None]).argmin(axis=1)
    inflation = np.diff(np.where(np.abs(times[nearest] - anniversaries) < 0.02, logs[nearest], np.nan))
    fit = fit_autoregression(inflation)
    if np.isnan(inflation[-1]):
        raise refuse("the price index is missing a year before its last date", "End the history at another date.")
    return HistoryFit({**fit.parameters, "last_year": Estimate(float(inflation[-1]))}, fit.observations, fit.warnings)


def fit_real_rates(yields: Array, step: float, tenor: float) -> HistoryFit:
    """Hull-White's `mean_reversion` and `volatility` from continuous zero yields of one tenor, `step` years apart."""
    fit = fit_autoregression(yields)
    persistence, moves = fit.parameters["persistence"], fit.parameters["volatility"]
    if persistence.value <= 0:
        raise refuse("successive yields are not positively correlated", "Give yields, not their changes.")

    def scale(a: float) -> float:
        return tenor / float(decayed(a, tenor) * np.sqrt(decayed(2 * a, step)))

    speed = Estimate(-math.log(persistence.value) / step, persistence.standard_error / (persistence.value * step))
    from_speed = moves.value * (scale(speed.value + speed.standard_error) - scale(speed.value))
    error = math.hypot(moves.standard_error * scale(speed.value), from_speed)
    parameters = {"mean_reversion": speed, "volatility": Estimate(moves.value * scale(speed.value), error)}
    return HistoryFit(parameters, fit.observations, fit.warnings)
