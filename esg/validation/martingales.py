"""Martingale tests: a deflated price must keep today's value on average."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from scipy.special import stdtrit

from esg.definition import SetDefinition
from esg.economy import zero_price_name
from esg.numerics import Array
from esg.paths import Paths
from esg.sampling import Moments
from storage.settings import Settings

FALSE_ALARM = 0.001
"""The most that a sound set should risk of failing any of its tests."""
NOISY_DEFLATOR = 0.02
"""The relative standard error of a zero's price beyond which a set is too noisy to value with."""


class MartingaleTest(Settings):
    """`level`: the deflated price at `time` over today's. `growth`: its mean yearly growth factor up to `time`."""

    asset: str
    kind: Literal["level", "growth"]
    time: float
    ratio: float
    standard_error: float
    band: float
    """How far `ratio` may lie from 1."""

    @property
    def passed(self) -> bool:
        return abs(self.ratio - 1) <= self.band


def has_deflator(definition: SetDefinition) -> bool:
    """An imported set may have none."""
    return any(factor.name == "deflator" for factor in definition.factors)


def _deflated_prices(paths: Paths) -> Iterator[tuple[str, Array]]:
    """Each asset's deflated price over today's, at the year ends."""
    definition, dates = paths.definition, paths.grid.year_ends
    curve, times = paths.economy.curve, paths.grid.times[dates, None]
    deflator = paths["deflator"][dates]
    yield "deflator", deflator / curve.discount(times)
    for tenor in definition.tenors:
        name = zero_price_name(tenor)
        yield name, deflator * paths[name][dates] / curve.discount(times + tenor)
    for factor in definition.factors:
        if factor.traded:
            yield factor.name, deflator * paths[factor.name][dates]
        elif factor.linked:
            today = paths.linked_price(factor.name, times, 0)[:, :1]
            yield factor.name, deflator * paths[factor.name][dates] / today
    for name, (index, tenor) in paths.economy.linked_bonds(definition.tenors).items():
        today = paths.linked_price(index, times + tenor, 0)[:, :1]
        yield name, deflator * paths[index][dates] * paths[name][dates] / today
    for name, component in paths.economy.components.items():
        for asset, price in component.martingales(name, paths).items():
            yield asset, deflator * price[dates]


def tally(paths: Paths) -> dict[tuple[str, str], Moments]:
    """One block's share of the tests."""
    moments = {}
    traded = {factor.name for factor in paths.definition.factors if factor.traded}
    for asset, price in _deflated_prices(paths):
        positive = np.maximum(price, 1e-300)
        tested = {"level": price[1:]}
        if asset in traded:
            # Yearly returns have light tails, so their mean shows a drift that far levels hide in noise.
            tested["growth"] = (price[1:] / positive[:-1]).mean(axis=0, keepdims=True)
        for kind, values in tested.items():
            moments[kind, asset] = own = paths.moments(values)
            moments[f"plain {kind}", asset] = own if paths.definition.sampling.independent else Moments.of(values)
        moments["log", asset] = Moments.of(np.log(positive[1:]))
    return moments


def martingale_tests(definition: SetDefinition, moments: Mapping[Any, Moments]) -> list[MartingaleTest]:
    """The tests, with Bonferroni bands. `moments` is the sum of `tally` over the blocks."""
    times = definition.grid.times[definition.grid.year_ends[1:]]
    tested = {key: value for key, value in moments.items() if key[0] in ("level", "growth")}
    confidence = 1 - FALSE_ALARM / (2 * sum(len(value.mean) for value in tested.values()))
    tests = []
    for (kind, asset), value in tested.items():
        independent = plain = moments[f"plain {kind}", asset].standard_error
        if kind == "level":
            # A sample that lacks the rare large values understates its own error. The logarithms do not.
            lognormal = np.expm1(np.minimum(moments["log", asset].variance, 200.0))
            independent = np.maximum(plain, np.sqrt(lognormal / definition.paths))
        error = independent * np.divide(value.standard_error, plain, out=np.ones_like(plain), where=plain > 0)
        # What variance reduction leaves is skewed, so bands are never narrower than for independent paths.
        bands = definition.rounding + np.maximum(
            stdtrit(max(value.count - 1, 1), confidence) * error,
            stdtrit(max(definition.paths - 1, 1), confidence) * independent,
        )
        tests += [
            MartingaleTest(asset=asset, kind=kind, time=time, ratio=ratio, standard_error=spread, band=band)
            for time, ratio, spread, band in zip(times[-len(error) :], value.mean, error, bands, strict=True)
        ]
    return tests


def deflator_warning(tests: Sequence[MartingaleTest]) -> str | None:
    """For a real-world set whose deflator is too noisy to value with."""
    for test in tests:
        if test.asset == "deflator" and test.kind == "level" and test.standard_error > NOISY_DEFLATOR:
            return (
                f"The real-world deflator is too noisy to value with from year {test.time:g}, where it prices a "
                f"zero-coupon bond with a standard error of {test.standard_error:.1%}. Value on the risk-neutral set."
            )
    return None
