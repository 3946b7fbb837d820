"""Realised volatilities and correlations of each step's returns over cash, against those that the model implies.

For a lognormal index the return is its shock, and for one-factor rates so is the fall in a bond's price: their
target is then the entry of the correlation matrix.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from esg.components import Moves
from esg.definition import SetDefinition
from esg.economy import zero_price_name
from esg.imported import ImportedDefinition
from esg.models.hull_white import HullWhite
from esg.numerics import Array
from esg.numerics.decay import decayed
from esg.paths import Paths
from esg.sampling import Moments
from esg.validation.comparison import Comparison, standard_errors_allowed

_BOND_TENOR = 10.0
_STILL = 1e-16  # a yearly variance that is only rounding
# Relative. Targets take volatilities as constant within a step, which is roughest where they depend on the path.
_ALLOWANCE = {False: 0.01, True: 0.15}


def _rate_moves(paths: Paths) -> Moves:
    """The fall in the price of a zero held over each step, against cash."""
    grid = paths.grid
    tenor = max(min(_BOND_TENOR, paths.economy.curve.reach - grid.years), grid.step)
    bought = paths.zero_price(np.append(np.full(grid.steps, tenor), 0.0))[:-1]
    falls = np.log(bought / paths.zero_price(tenor - grid.step)[1:]) + np.diff(np.log(paths["cash"]), axis=0)
    if isinstance(rates := paths.economy.rates, HullWhite):  # whose volatility may change within a step
        left, volatility = rates.within_steps(grid)
        return Moves.varying(falls, "rates", volatility * decayed(rates.mean_reversion, tenor - grid.step + left))
    return Moves(falls, {shock: -loading for shock, loading in paths.bond_loadings(tenor).items()})


def _imported_moves(paths: Paths) -> Iterator[tuple[str, Moves]]:
    """Without loadings, which no file states. Rates are the stored yield nearest to ten years."""
    series = {f.name: paths.excess_returns(f.name) for f in paths.definition.factors if f.traded and f.name != "cash"}
    if tenors := paths.definition.tenors:
        tenor = min(tenors, key=lambda tenor: abs(tenor - _BOND_TENOR))
        series = {"rates": -np.diff(np.log(paths[zero_price_name(tenor)]), axis=0)} | series
    return ((name, Moves(changes, {})) for name, changes in series.items())


def _moves(paths: Paths) -> Iterator[tuple[str, Moves]]:
    if paths.economy.rates.factors("rates"):
        yield "rates", _rate_moves(paths)
    for name, component in paths.economy.components.items():
        yield from component.moves(name, paths).items()


class _Covariance(NamedTuple):
    """Of two series, by path."""

    realised: Array
    predicted: Array
    gross: Array
    """What is predicted, without signs."""
    rough: bool


def _covariance(first: Moves, second: Moves, paths: Paths) -> _Covariance:
    """The changes are centred."""
    correlation = paths.economy.correlation
    freedom = 1.0 if not paths.definition.sampling.independent else (paths.count - 1) / paths.count

    def between(a: str, b: str) -> float:
        return correlation.between(a, b) if a in correlation.shocks and b in correlation.shocks else float(a == b)

    predicted, gross, rough = np.zeros(paths.count), np.zeros(paths.count), False
    for (a, one), (b, other) in itertools.product(first.loadings.items(), second.loadings.items()):
        if weight := between(a, b):
            product = np.atleast_2d(one * other)
            mean = product.sum(axis=0) * (weight / len(product))
            predicted += mean
            gross += np.abs(mean)
        rough |= np.shape(one)[1:] > (1,) or np.shape(other)[1:] > (1,)
    for (a, one), (b, other) in itertools.product(first.within.items(), second.within.items()):
        predicted += between(a, b) * np.mean(one * other)
    realised = np.einsum("sp,sp->p", first.changes, second.changes) / paths.grid.years
    return _Covariance(realised, predicted * freedom, gross, rough)


def tally(paths: Paths) -> dict[tuple[str, ...], Moments]:
    """One block's share, by pair. The errors of sums give the covariances of errors, so no path need be kept."""
    if isinstance(paths.definition, ImportedDefinition):
        series = dict(_imported_moves(paths))
    else:
        series = {name: moves for name, moves in _moves(paths) if any(map(np.any, moves.loadings.values()))}
    # Centred across the block's paths, which removes drifts under either measure.
    series = {
        name: replace(own, changes=own.changes - own.changes.mean(axis=1)[:, None]) for name, own in series.items()
    }
    pairs = itertools.combinations_with_replacement(series, 2)
    covariances = {(first, second): _covariance(series[first], series[second], paths) for first, second in pairs}
    shares: dict[tuple[str, ...], Moments] = {}
    for (first, second), (realised, predicted, gross, rough) in covariances.items():
        one, other = covariances[first, first].realised, covariances[second, second].realised
        sums = [realised - predicted, realised + one, realised + other, one + other]
        rows = [realised, predicted, gross, np.full(paths.count, float(rough)), *sums]
        shares["covariance", first, second] = paths.moments(np.array(rows))
    return shares


def _correlation_error(pair: Moments, one: Moments, other: Moments) -> float:
    """By the delta method, from the covariance and the two variances."""
    variances = np.square([pair.standard_error[0], one.standard_error[0], other.standard_error[0]])
    errors = np.diag(variances)
    for (i, j), of_sum in zip(itertools.combinations(range(3), 2), pair.standard_error[5:], strict=True):
        errors[i, j] = errors[j, i] = (of_sum**2 - variances[i] - variances[j]) / 2
    if not (product := one.mean[0] * other.mean[0]):
        return 0.0
    slopes = np.array([1.0, -pair.mean[0] / (2 * one.mean[0]), -pair.mean[0] / (2 * other.mean[0])])
    return math.sqrt(max(slopes @ errors @ slopes, 0.0) / product)


def correlation_tests(definition: SetDefinition, shares: Mapping[Any, Any]) -> list[Comparison]:
    """Rows of `volatility` and of `correlation`. `shares` is the sum of `tally` over the blocks."""
    pairs: dict[tuple[str, str], Moments] = {key[1:]: value for key, value in shares.items() if key[0] == "covariance"}
    tests, modelled = [], not isinstance(definition, ImportedDefinition)
    for (first, second), pair in pairs.items():
        one, other = pairs[first, first], pairs[second, second]
        if min(one.mean[:2].max(), other.mean[:2].max()) < _STILL:
            continue
        realised, predicted, gross, rough = pair.mean[:4]
        scale, predicted_scale = np.sqrt(one.mean[:2] * other.mean[:2]) + 1e-300
        if first == second:
            value, target = math.sqrt(scale), math.sqrt(predicted_scale)
            size, error = target, float(pair.standard_error[4]) / (value + target)
        else:
            value, target = realised / scale, predicted / predicted_scale
            # Parts of a correlation may cancel, and their errors need not.
            size, error = gross / predicted_scale, _correlation_error(pair, one, other)
        band = standard_errors_allowed(pair.count, len(pairs)) * error + _ALLOWANCE[bool(rough)] * size
        tests.append(
            Comparison(
                statistic="volatility" if first == second else "correlation",
                subject=first,
                at={} if first == second else {"with": second},
                realised=value,
                standard_error=error,
                target=target if modelled else None,
                band=band + definition.rounding if modelled else None,
            )
        )
    return tests
