"""The Nelson-Siegel-Svensson curve, and fits of it to zero rates."""

from __future__ import annotations

from itertools import permutations
from typing import Literal

import numpy as np
from pydantic import Field

from esg.curves import CURVES, Curve
from esg.curves.basic import NelsonSiegel
from esg.numerics import Array
from esg.numerics.decay import decayed
from storage.faults import refuse
from storage.settings import Number

_TIME_SCALES = np.geomspace(0.1, 30, 25)
_STARTS = 8


def _loadings(times: Array, *time_scales: float) -> list[Array]:
    """The integrals of the forward rate's terms."""
    humps = [decayed(1 / scale, times) - times * np.exp(-times / scale) for scale in time_scales]
    return [times, decayed(1 / time_scales[0], times), *humps]


@CURVES.register
class Svensson(Curve):
    """Nelson-Siegel's forward rate plus second_curvature y exp(-y), with y = t / second_time_scale."""

    form: Literal["svensson"] = "svensson"
    level: Number = Field(gt=-0.5, lt=0.5)
    """The forward rate in the long run, continuous."""
    slope: Number = Field(gt=-1, lt=1)
    """Today's short rate less `level`."""
    curvature: Number = Field(gt=-100, lt=100)
    """The size of the hump."""
    second_curvature: Number = Field(gt=-100, lt=100)
    """The size of the second hump."""
    time_scale: Number = Field(gt=0)
    """The years over which slope and hump fade."""
    second_time_scale: Number = Field(gt=0)
    """The years over which the second hump fades."""

    def log_discount(self, times: Array) -> Array:
        level, slope, hump, second = _loadings(times, self.time_scale, self.second_time_scale)
        return -(self.level * level + self.slope * slope + self.curvature * hump + self.second_curvature * second)


def fit_svensson(maturities: Array, continuous_rates: Array, humps: Literal[1, 2]) -> NelsonSiegel | Svensson:
    """Least squares in zero rates. The sum has several minima, so the best points of a grid are each refined."""
    from scipy.optimize import least_squares

    linear = 2 + humps
    if len(maturities) < linear + humps:
        raise refuse(f"the fit needs {linear + humps} maturities, and there are {len(maturities)}", key="fit")
    upper = np.array([0.49, 0.99, *[0.99] * humps, *[_TIME_SCALES[-1]] * humps])
    lower = np.append(-upper[:linear], [_TIME_SCALES[0]] * humps)

    def design(time_scales: Array) -> Array:
        return np.column_stack(_loadings(maturities, *time_scales)) / maturities[:, None]

    def errors(parameters: Array) -> Array:
        return 1e4 * (design(parameters[linear:]) @ parameters[:linear] - continuous_rates)

    grid = map(np.array, permutations(_TIME_SCALES, humps))
    starts = [np.append(np.linalg.lstsq(design(at), continuous_rates)[0], at).clip(lower, upper) for at in grid]
    starts.sort(key=lambda start: float((errors(start) ** 2).sum()))
    fits = [least_squares(errors, x, bounds=(lower, upper), x_scale="jac", max_nfev=200) for x in starts[:_STARTS]]
    best = min(fits, key=lambda fit: fit.cost).x.tolist()
    shared = {"level": best[0], "slope": best[1], "curvature": best[2], "time_scale": best[linear]}
    return (
        NelsonSiegel(**shared)
        if humps == 1
        else Svensson(**shared, second_curvature=best[3], second_time_scale=best[5])
    )
