"""The trend and volatility of mortality, from central death rates and exposures by year and age."""

from __future__ import annotations

import math

import numpy as np

from esg.calibration.index_history import LEAST_OBSERVATIONS, HistoryFit
from esg.numerics import Array
from esg.sampling import Estimate
from storage.faults import refuse


def mortality_factors(years: Array, ages: Array, rates: Array, exposures: Array) -> tuple[Array, Array, Array]:
    """Each year, its multiple of one pattern by age (1 in the last year), and its deaths.

    The arguments have one entry for each year and age, as the Human Mortality Database has. Deaths are
    Poisson, and the fit is by maximum likelihood. Cells with a missing rate or no exposure are left out.
    """
    used = np.isfinite(rates) & (exposures > 0)
    if (rates[used] < 0).any() or (exposures < 0).any():
        raise refuse("death rates and exposures cannot be negative")
    calendar, year = np.unique(years[used], return_inverse=True)
    age = np.unique(ages[used], return_inverse=True)[1]
    if len(calendar) <= LEAST_OBSERVATIONS:
        raise refuse(f"the history has {len(calendar)} years", f"Give more than {LEAST_OBSERVATIONS}.")
    if len(set(zip(year, age, strict=True))) < len(year):
        raise refuse("a year and age appear more than once", "Give one population, such as one sex.")
    exposed, deaths = exposures[used], rates[used] * exposures[used]
    by_year, by_age = np.bincount(year, deaths), np.bincount(age, deaths)
    if not by_year.all():
        raise refuse(f"there are no deaths in {calendar[by_year == 0][0]:g}", "Use more ages.")
    factors = np.ones(len(calendar))
    for _ in range(1000):
        pattern = by_age / np.bincount(age, exposed * factors[year])
        factors, before = by_year / np.bincount(year, exposed * pattern[age]), factors
        if np.abs(factors / before - 1).max() < 1e-13:
            break
    return calendar, factors / factors[-1], by_year.astype(np.float64)


def fit_mortality(years: Array, ages: Array, rates: Array, exposures: Array) -> HistoryFit:
    """`trend` and `volatility` of the mortality factor (Case II), whose logarithm falls by the trend on average.

    The variance that the finite number of deaths explains is taken out.
    """
    calendar, factors, deaths = mortality_factors(years, ages, rates, exposures)
    spans, changes = np.diff(calendar), np.diff(np.log(factors))
    trend, count = -float(changes.sum() / spans.sum()), len(changes)
    moves = (changes + trend * spans) / np.sqrt(spans)
    observed, sampling = (
        float((moves**2).sum()) / (count - 1),
        float(np.mean((1 / deaths[1:] + 1 / deaths[:-1]) / spans)),
    )
    volatility, variance_error = math.sqrt(max(observed - sampling, 0.0)), observed * math.sqrt(2 / (count - 1))
    warnings = []
    if observed - sampling < 2 * variance_error:
        warnings.append(
            "Chance in the number of deaths could explain all yearly changes: the volatility is not identified."
        )
    elif (serial := float((moves[1:] * moves[:-1]).sum() / (moves**2).sum())) < -2 / math.sqrt(count):
        warnings.append(
            f"Successive changes have a correlation of {serial:.2f}: some of the volatility is passing, as from "
            "winters and epidemics, and the model treats it as lasting."
        )
    parameters = {
        "trend": Estimate(trend, math.sqrt(volatility**2 * spans.sum() + 1 / deaths[0] + 1 / deaths[-1]) / spans.sum()),
        "volatility": Estimate(volatility, math.sqrt(volatility**2 + variance_error) - volatility),
    }
    return HistoryFit(parameters, count, tuple(warnings))
