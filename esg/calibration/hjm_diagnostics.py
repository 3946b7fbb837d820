"""Whether a history supports the HJM model's constant price of risk, and the rate-linked index's independence."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from esg.models.rate_linked import RateLinked
from esg.numerics import Array
from esg.numerics.philox import normals, stream_key

_REPLICATES = 499
_LAGS = 3


@dataclass(frozen=True, slots=True)
class ConstancyTest:
    """The forward rates that, of all sets of that size, best predict the next shocks."""

    tenors: tuple[float, ...]
    log_likelihood: float
    statistic: float
    """Twice the gain in log likelihood over a constant price of risk."""
    p_value: float
    """Simulated: chi-square rejects far too often, since rates are persistent and the set is chosen."""


@dataclass(frozen=True, slots=True)
class IndexEstimate:
    """The yearly spread of an index's log growth over the one-year rate."""

    model: RateLinked
    """With the spread's volatility about a line. The future trend is the user's to state, and is left at 0."""
    mean_spread: float
    quantiles: Array
    """For a normal plot, by (point, normal quantile and standardised spread)."""
    correlations: dict[str, dict[int, float]]
    """Of the spread with `spread`, `deflated_rate` and `rate` so many years earlier."""
    band: float
    """Within which 95% of correlations lie under independence. With few years, a pass is weak evidence."""

    @property
    def warnings(self) -> tuple[str, ...]:
        tested = sum(map(len, self.correlations.values()))
        limit = self.band * ndtri(1 - 0.025 / tested) / ndtri(0.975)
        return tuple(
            f"The index's spread is not independent: its correlation with {name} at lag {lag} is {value:.2f}."
            for name, by_lag in self.correlations.items()
            for lag, value in by_lag.items()
            if abs(value) > limit
        )


def constancy_tests(shocks: Array, forwards: Array, tenors: Sequence[float]) -> tuple[ConstancyTest, ...]:
    """From one regressor to all. `forwards` are by (date, tenor), with one date more than there are shocks.

    Under the null, each step's shocks and forward changes flip sign together at random, which keeps the
    regressors persistent and tied to past shocks.
    """
    count, changes = len(shocks), np.diff(forwards, axis=0)
    signs = np.sign(normals(stream_key(0, "constancy"), 0, _REPLICATES + 1, count)).T[:, :, None]
    signs[0] = 1.0  # the history itself
    mean = changes.mean(axis=0)
    moves = mean + signs * (changes - mean)
    x, y = np.cumsum(moves, axis=1) - moves, signs * (shocks - shocks.mean(axis=0))
    x, y = x - x.mean(axis=1, keepdims=True), y - y.mean(axis=1, keepdims=True)
    gram, cross = np.einsum("rti,rtj->rij", x, x), np.einsum("rti,rtk->rik", x, y)
    gram += 1e-10 * np.trace(gram, axis1=1, axis2=2)[:, None, None] * np.eye(len(tenors))  # forwards may be collinear
    constant = -count * math.log(2 * math.pi) - float((y[0] ** 2).sum()) / 2
    tests = []
    for size in range(1, len(tenors) + 1):
        subsets = [list(subset) for subset in combinations(range(len(tenors)), size)]
        gains = np.array(
            [(cross[:, s] * np.linalg.solve(gram[:, s][:, :, s], cross[:, s])).sum(axis=(1, 2)) for s in subsets]
        )
        best, chosen = gains.max(axis=0), tuple(tenors[number] for number in subsets[gains[:, 0].argmax()])
        tests.append(
            ConstancyTest(chosen, constant + float(best[0]) / 2, float(best[0]), float((best >= best[0]).mean()))
        )
    return tuple(tests)


def index_estimate(levels: Array, forwards: Array, innovations: Array, price: Array, frequency: int) -> IndexEstimate:
    """Everything is per step, and `forwards` by (date, tenor from 1). Years count back from the last date."""
    ends = np.arange((len(levels) - 1) % frequency, len(levels), frequency)
    log_deflator = np.append(0.0, np.cumsum(innovations @ price - price @ price / 2 - forwards[:-1, 0]))
    rate = forwards[ends[1:], :frequency].sum(axis=1)
    spread = np.diff(np.log(levels[ends])) - rate
    series = {"spread": spread, "deflated_rate": rate + np.diff(log_deflator[ends]), "rate": rate}
    years = np.arange(len(spread))
    rest = {name: values - np.polyval(np.polyfit(years, values, 1), years) for name, values in series.items()}
    volatility = math.sqrt((rest["spread"] ** 2).sum() / (len(years) - 2))
    correlations = {
        name: {
            lag: _correlation(rest["spread"], values, lag)
            for lag in range(1 if name == "spread" else -_LAGS, _LAGS + 1)
        }
        for name, values in rest.items()
    }
    quantiles = np.column_stack([ndtri((years + 0.5) / len(years)), np.sort(rest["spread"]) / max(volatility, 1e-100)])
    model = RateLinked.parse({"volatility": float(f"{volatility:.7g}")})
    return IndexEstimate(
        model, float(spread.mean()), quantiles, correlations, float(ndtri(0.975)) / math.sqrt(len(years))
    )


def _correlation(first: Array, second: Array, lag: int) -> float:
    products = np.correlate(first, second, "full")[len(first) - 1 + lag]
    return float(products / max(math.sqrt((first @ first) * (second @ second)), 1e-100))
