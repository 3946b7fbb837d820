"""The sizes that rates and volatilities have as decimals, by which a wrong unit or kind is noticed."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from storage.faults import Fault
from storage.tables.table import Column

HIGHEST_NORMAL_VOLATILITY = 0.05
RANGES = {"rate": (-0.5, 0.5), "volatility": (0.0, 5.0), "normal-volatility": (0.0, HIGHEST_NORMAL_VOLATILITY)}
_LOWEST_LOGNORMAL = 0.02
_HIGHEST_USUAL_RATE = 0.2


def bounds(column: Column) -> tuple[float, float]:
    low, high = RANGES.get(column.kind, (-math.inf, math.inf))
    return column.minimum if column.minimum > -math.inf else low, column.maximum if column.maximum < math.inf else high


def unlike_lognormal(values: NDArray[np.float64], file: str, column: str | None = None) -> list[Fault]:
    positive = values[values > 0]
    if not len(positive) or np.median(positive) >= _LOWEST_LOGNORMAL:
        return []
    problem = f"most values are below {_LOWEST_LOGNORMAL:g}, like normal volatilities and unlike lognormal ones"
    return [Fault(problem, "Check the type of the quotes.", file, column=column)]


def like_low_percentages(values: NDArray[np.float64], file: str, column: Column) -> list[Fault]:
    """For rates of no stated unit. When interest is near 0, percentages stay within the bounds of decimals."""
    is_share = bounds(column)[1] > RANGES["rate"][1]
    high, known = np.count_nonzero(np.abs(values) > _HIGHEST_USUAL_RATE), np.count_nonzero(np.nan_to_num(values))
    lone = high == 1 < known  # a slip in one cell, which other units would not cure
    if column.kind != "rate" or is_share or lone or 4 * high <= known:
        return []
    problem = f"as decimals, {high:,} of these rates are beyond {_HIGHEST_USUAL_RATE:.0%}"
    cure = f'Set units = {{ {column.name} = "percent" }} if 0.3 stands for 0.3%, or "decimal" if for 30%.'
    return [Fault(problem, cure, file, column=column.name)]
