"""The mean, the spread and the share below zero of yields at each year end. Gaussian rates have targets for them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from esg.definition import SetDefinition
from esg.economy import Economy, zero_price_name
from esg.models.gaussian import GaussianRates
from esg.numerics import Array
from esg.paths import Paths
from esg.sampling import Moments
from esg.simulation import Simulation
from esg.validation.comparison import Comparison
from esg.validation.martingales import FALSE_ALARM


def tally(paths: Paths) -> dict[tuple[str, float], Moments]:
    """One block's share, for each stored tenor. Yields are compounded continuously."""
    moments = {}
    for tenor in paths.definition.tenors:
        yields = -np.log(paths[zero_price_name(tenor)][paths.grid.year_ends[1:]]) / tenor
        moments["yield", tenor] = paths.moments(np.array([yields, yields < 0], np.float64))
        moments["yield spread", tenor] = Moments.of(yields)
    return moments


class _WithoutNoise(Simulation):
    def normals(self, driver: str, *, matched: bool = True) -> Array:
        return np.zeros((self.grid.steps, self.count))


def _normal_law(definition: SetDefinition, tenor: float) -> tuple[Array, Array] | None:
    """The yield's mean and standard deviation. A Gaussian state's mean is its path without noise."""
    economy, dates = definition.economy, definition.grid.year_ends[1:]
    rates = economy.rates
    if economy.new_bonds:
        return None
    if not isinstance(rates, GaussianRates) or (definition.measure == "real_world" and rates.prices_of_risk() is None):
        return None
    central = _WithoutNoise(replace(definition, economy=Economy(economy.curve, rates)), range(1))
    central.factors.update(rates.simulate("rates", central))
    durations = np.array(rates.durations(np.asarray(tenor))).ravel()
    variance = rates.covariance(definition.grid.times[dates]) @ durations @ durations
    return -np.log(central.paths.zero_price(tenor)[dates, 0]) / tenor, np.sqrt(np.maximum(variance, 0.0)) / tenor


def _targets(definition: SetDefinition, tenor: float, tail: float) -> list[tuple[Array, Array]] | None:
    """Each statistic's target and band, from its law under the model."""
    law = _normal_law(definition, tenor)
    if law is None:
        return None
    mean, deviation = law
    # Mirrored paths have the same squares, so a pair counts once.
    count = definition.paths // 2 if definition.sampling.method == "antithetic" else definition.paths
    rounding, freedom = definition.rounding / tenor, max(count - 1, 1)
    stretch = np.abs(np.sqrt(chdtri(freedom, np.array([tail, 1 - tail])) / freedom) - 1).max()
    share = ndtr(-mean / np.maximum(deviation, rounding))
    # Bernstein's inequality, which holds however rare negative rates are.
    reach = -math.log(tail) / (3 * definition.paths)
    return [
        (mean, -ndtri(tail) * deviation / math.sqrt(definition.paths) + rounding),
        (deviation, stretch * deviation + rounding),
        (
            share,
            reach + np.sqrt(reach**2 + 6 * reach * share * (1 - share)) + (np.abs(mean) + deviation < 9 * rounding),
        ),
    ]


def distribution_tests(definition: SetDefinition, moments: Mapping[Any, Any]) -> list[Comparison]:
    """`moments` is the sum of `tally` over the blocks."""
    times, tests = definition.grid.times[definition.grid.year_ends[1:]], []
    for tenor in definition.tenors:
        levels, deviation = moments["yield", tenor], np.sqrt(moments["yield spread", tenor].variance)
        pairs = 2 if definition.sampling.method == "antithetic" else 1
        realised = {
            "mean_yield": (levels.mean[0], levels.standard_error[0]),
            # The error is that of normal yields.
            "yield_standard_deviation": (deviation, deviation / math.sqrt(2 * definition.paths / pairs)),
            "negative_share": (levels.mean[1], levels.standard_error[1]),
        }
        targets = _targets(definition, tenor, FALSE_ALARM / (6 * len(times) * len(definition.tenors)))
        tests += [
            Comparison(
                statistic=statistic,
                subject=zero_price_name(tenor),
                at={"time": time},
                realised=values[date],
                standard_error=errors[date],
                target=targets[number][0][date] if targets else None,
                band=targets[number][1][date] if targets else None,
            )
            for number, (statistic, (values, errors)) in enumerate(realised.items())
            for date, time in enumerate(times)
        ]
    return tests
