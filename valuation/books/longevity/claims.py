"""Payments that depend on one cohort's survival index I = exp(-Psi), priced at every date and path."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from esg.definition import SetDefinition
from esg.numerics import Array
from esg.paths import Paths
from esg.survival import SurvivalLaw, SurvivalPut, factor_along
from valuation.book import Exposures, Payments, Projection

_NUDGE = 1e-5  # of the mortality factor, for an option's slope


@dataclass(frozen=True, slots=True)
class Claim:
    """Outgo at `times`. Insured lives are valued with `loading` times the index's force; an index has no loading."""

    times: Array
    on_survival: Array
    """Times the share of survivors."""
    fixed: Array
    puts: float = 0.0
    """Times max(strike - I, 0), at the last time. Among insured lives, only survivors get it."""
    strike: float = 0.0
    lives: float | None = None
    """How many are insured, or None for a contract on the index."""
    loading: float = 1.0

    def value_today(self, law: SurvivalLaw, definition: SetDefinition) -> float:
        expected = self.on_survival * law.transform(self.loading, _ticks(self.times, law)) + self.fixed
        if self.puts:
            expected[-1] += self.puts * SurvivalPut.today(law, self.put_weight, self.strike)
        return float(expected @ definition.economy.curve.discount(self.times))

    @property
    def put_weight(self) -> float:
        return 0.0 if self.lives is None else self.loading


@dataclass(frozen=True, slots=True)
class Course:
    """One contract by (date, path)."""

    paid: Array
    value: Array
    """After the date's payment."""
    rates: Array
    """By (source of rate risk, date, path); no sources unless exposures were asked for."""
    mortality: Array
    """The value's slope in the mortality factor, if exposures were asked for."""
    unsystematic: Array
    """By path."""
    fund: str | None = None
    """An index in which the whole value is held."""


class Pricer(Protocol):
    def __call__(self, paths: Paths, *, exposures: bool) -> Course: ...


class ClaimPricer:
    """Holds what all blocks share. Payments within the set's horizon must fall on its dates."""

    def __init__(self, claim: Claim, law: SurvivalLaw, definition: SetDefinition) -> None:
        self._claim, self._law = claim, law
        starts = law.date_ticks(definition.grid)
        self._starts, self._ends = starts[starts < law.ticks], _ticks(claim.times, law)
        self._intercepts, self._slopes = law.coefficients(claim.loading, self._ends, self._starts)
        self._put = SurvivalPut(law, claim.put_weight, self._starts) if claim.puts else None

    def __call__(self, paths: Paths, *, exposures: bool) -> Course:
        claim, law, grid = self._claim, self._law, paths.grid
        hazard, factor = law.hazard_along(paths), factor_along(paths)
        index, alive = np.exp(-hazard), survivors(hazard, claim.loading, paths)
        with_put = alive if claim.lives is not None else np.ones_like(alive)
        sources = len(paths.economy.rates.shocks("rates")) * exposures
        paid, value, mortality = np.zeros((3, *hazard.shape))
        rates = np.zeros((sources, *hazard.shape))
        for date, tick in enumerate(law.date_ticks(grid).tolist()):
            for payment in np.flatnonzero(self._ends == tick):
                paid[date] += claim.on_survival[payment] * alive[date] + claim.fixed[payment]
            if tick >= law.ticks:
                paid[date] += claim.puts * with_put[date] * np.maximum(claim.strike - index[date], 0.0)
                break
            later = self._ends > tick
            slopes, tenors = self._slopes[date, later, None], (self._ends[later] - tick) / law.ticks_per_year
            surviving = np.exp(self._intercepts[date, later, None] - slopes * factor[date])
            on_survival = claim.on_survival[later, None] * alive[date] * surviving
            faces, changes = on_survival + claim.fixed[later, None], -slopes * on_survival
            if self._put:
                size, strike = claim.puts * with_put[date] * index[date], claim.strike / index[date]
                faces[-1] += size * self._put(date, factor[date], strike)
                if exposures and law.model.volatility:
                    up, down = (self._put(date, factor[date] * (1 + move), strike) for move in (_NUDGE, -_NUDGE))
                    changes[-1] += size * (up - down) / (2 * _NUDGE * factor[date])
            prices = paths.zero_price(tenors, date)
            value[date] = (faces * prices).sum(axis=0)
            if exposures:
                rates[:, date] = [(faces * prices * slope).sum(axis=0) for slope in paths.sensitivities(tenors, date)]
                mortality[date] = (changes * prices).sum(axis=0)
        return Course(paid, value, rates, mortality, unsystematic_risk(value + paid, alive, claim.lives, paths))


def survivors(hazard: Array, loading: float, paths: Paths) -> Array:
    """In the real world, lives die without the loading that their reserves have."""
    return np.exp(-hazard * (1.0 if paths.definition.measure == "real_world" else loading))


def unsystematic_risk(value: Array, alive: Array, lives: float | None, paths: Paths) -> Array:
    """For an endowment, where a death ends that life's whole `value`, which is taken before each date's payment."""
    if not lives:
        return np.zeros(paths.count)
    squares = (value * paths["deflator"]) ** 2
    return np.asarray(((squares[:-1] + squares[1:]) / 2 * np.diff(1 / alive, axis=0)).sum(axis=0) / lives)


def project(pricers: Sequence[tuple[str, Pricer]], exposures: bool, paths: Paths) -> Projection:
    """The sum of contracts, each with its type of payment."""
    shape = (paths.grid.steps + 1, paths.count)
    reserve, mortality, unsystematic = np.zeros(shape), np.zeros(shape), np.zeros((1, paths.count))
    rates = np.zeros((len(paths.economy.rates.shocks("rates")) * exposures, *shape))
    paid: dict[str, Array] = {}
    funds: dict[str, Array] = {}
    for kind, pricer in pricers:
        course = pricer(paths, exposures=exposures)
        paid[kind] = paid.get(kind, 0.0) + course.paid[1:]
        reserve += course.value
        rates += course.rates
        mortality += course.mortality
        unsystematic += course.unsystematic
        if course.fund:
            funds[course.fund] = funds.get(course.fund, 0.0) + course.value
    cash_flows = {kind: Payments(amount) for kind, amount in paid.items()}
    return Projection(
        cash_flows, reserve, Exposures(list(rates), funds, mortality, unsystematic) if exposures else None
    )


def _ticks(times: Array, law: SurvivalLaw) -> Array:
    return np.round(times * law.ticks_per_year)
