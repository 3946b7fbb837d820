"""Realised volatilities and correlations of each step's returns over cash, against those that the model implies.

For a lognormal index the return is its shock, and for one-factor rates so is the fall in a bond's price: their
target is then the entry of the correlation matrix.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from esg.components import Moves
from esg.definition import SetDefinition
from esg.economy import zero_price_name
from esg.imported import ImportedDefinition
from esg.models.hull_white import HullWhite
from esg.numerics import Array
from esg.numerics.decay import decayed
from esg.paths import Paths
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


def tally(paths: Paths) -> dict[tuple[str, ...], Any]:
    """One block's share. By pair and path: the covariance realised, predicted and without signs; and if rough."""
    correlation, years = paths.economy.correlation, paths.grid.years
    if isinstance(paths.definition, ImportedDefinition):
        series = dict(_imported_moves(paths))
    else:
        series = {name: moves for name, moves in _moves(paths) if any(map(np.any, moves.loadings.values()))}
    # Centred across the block's paths, which removes drifts under either measure.
    centred = {name: moves.changes - moves.changes.mean(axis=1, keepdims=True) for name, moves in series.items()}
    freedom = 1.0 if not paths.definition.sampling.independent else (paths.count - 1) / paths.count

    def between(a: str, b: str) -> float:
        return correlation.between(a, b) if a in correlation.shocks and b in correlation.shocks else float(a == b)

    shares: dict[tuple[str, ...], Any] = {}
    for first, second in itertools.combinations_with_replacement(series, 2):
        predicted, gross, rough = np.zeros(paths.count), np.zeros(paths.count), False
        for a, one in series[first].loadings.items():
            for b, other in series[second].loadings.items():
                product = between(a, b) * np.atleast_2d(one * other) if between(a, b) else np.zeros((1, 1))
                predicted += product.mean(axis=0) * freedom
                gross += np.abs(product.mean(axis=0))
                rough |= np.atleast_2d(one).shape[1] > 1 or np.atleast_2d(other).shape[1] > 1
        for (a, one), (b, other) in itertools.product(series[first].within.items(), series[second].within.items()):
            predicted += between(a, b) * np.mean(one * other) * freedom
        realised = np.einsum("sp,sp->p", centred[first], centred[second]) / years
        shares["covariance", first, second] = np.array([realised, predicted, gross, np.full(paths.count, float(rough))])
    return shares


def correlation_tests(definition: SetDefinition, shares: Mapping[Any, Any]) -> list[Comparison]:
    """Rows of `volatility` and of `correlation`. `shares` is `tally`, joined over the blocks."""
    pairs: dict[tuple[str, str], Array] = {key[1:]: value for key, value in shares.items() if key[0] == "covariance"}
    tests, modelled = [], not isinstance(definition, ImportedDefinition)
    for (first, second), (realised, predicted, gross, rough) in pairs.items():
        ones, others = pairs[first, first], pairs[second, second]
        if min(ones[:2].max(), others[:2].max()) < _STILL:
            continue
        scale, predicted_scale = np.sqrt(ones[:2].mean(axis=1) * others[:2].mean(axis=1)) + 1e-300
        if first == second:
            value, target = math.sqrt(scale), math.sqrt(predicted_scale)
            size, influence = target, (realised - predicted) / (value + target)
        else:
            value, target = realised.mean() / scale, predicted.mean() / predicted_scale
            relative = ones[0] / (ones[0].mean() + 1e-300) + others[0] / (others[0].mean() + 1e-300)
            # Parts of a correlation may cancel, and their errors need not.
            size, influence = gross.mean() / predicted_scale, realised / scale - value * relative / 2
        moments = definition.sampling.moments(influence, 0)
        error = float(moments.standard_error)
        band = standard_errors_allowed(moments.count, len(pairs)) * error + _ALLOWANCE[bool(rough.any())] * size
        band += definition.rounding
        tests.append(
            Comparison(
                statistic="volatility" if first == second else "correlation",
                subject=first,
                at={} if first == second else {"with": second},
                realised=value,
                standard_error=error,
                target=target if modelled else None,
                band=band if modelled else None,
            )
        )
    return tests
