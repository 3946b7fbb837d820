"""One multi-state policy on a block of paths: Kolmogorov's equation forwards, and its reserves at each date."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from esg.definition import SetDefinition
from esg.mortality import CERTAIN
from esg.numerics import Array
from esg.paths import Paths
from esg.survival import factor_along
from valuation.books.longevity.equations import Intensities, Reserves
from valuation.key_maturities import KeyMaturities

TYPES = ("premiums", "disability_annuities", "disability_benefits", "death_benefits", "maturity_benefits")
_ACCURACY = 1e-9


@dataclass(slots=True)
class Totals:
    """What the policies of a block add up to."""

    flows: Array
    """By (type, amount or its split between the step's ends, step, path)."""
    values: Array
    """The reserve, and on request its slopes in mortality and in each source of rate risk, by (date, path)."""
    unsystematic: Array

    @classmethod
    def of(cls, paths: Paths, *, exposures: bool) -> Totals:
        rows = 1 + (1 + len(paths.economy.rates.shocks("rates"))) * exposures
        steps, count = paths.grid.steps, paths.count
        return cls(np.zeros((len(TYPES), 3, steps, count)), np.zeros((rows, steps + 1, count)), np.zeros((1, count)))


class PolicyProjector:
    def __init__(
        self,
        reserves: Reserves,
        intensities: Intensities,
        start: Array,
        loading: float,
        definition: SetDefinition,
        per_year: int,
        *,
        exposures: bool,
    ) -> None:
        """`start` is the lives in each state today. The intensities of death include `loading`."""
        self._reserves, self._start, self._per_year = reserves, start, per_year
        self._per_step = per_step = per_year // definition.grid.steps_per_year
        self._hazards = np.array([force[:, 1] for force in intensities]) / per_year
        if definition.measure == "real_world":
            self._hazards[2:] /= loading
        self._ticks = ticks = len(reserves.propagators)
        dates = range(min((ticks - 1) // per_step, definition.grid.steps) + 1)
        keys = [KeyMaturities.of(reserves.log_discount[date * per_step :], per_year) for date in dates]
        self._tenors = [key.tenors for key in keys]
        self._faces: dict[int, Array] = {}
        self._midway: dict[int, tuple[Array, Array]] = {}
        """By tick: the reserves at its middle, and 1 paid then, in the key maturities of the date before."""
        after = np.zeros(0)
        for tick, payments in reserves.payments_back():
            date, within = divmod(tick, per_step)
            if date in dates and tick < ticks:
                weights = keys[date].weights
                if not within:
                    self._faces[date] = payments[..., tick:] @ weights
                if exposures:
                    faces = (payments + after)[..., tick:] @ weights[within:] / 2
                    self._midway[tick] = faces, weights[within : within + 2].mean(axis=0)
            after = payments

    def add_to(self, totals: Totals, paths: Paths) -> Array:
        """Returns the lives by (state, date, path)."""
        grid, per_step, amounts = paths.grid, self._per_step, self._reserves.amounts
        model, factor = paths.economy.mortality or CERTAIN, factor_along(paths)
        deviation = factor - model.mean(grid.times)[:, None]
        last = min(self._ticks, grid.steps * per_step)
        means = model.mean((np.arange(last) + 0.5) / self._per_year)
        discount = np.exp(self._reserves.log_discount)
        at_dates = paths.economy.curve.discount(grid.times)
        lives, course = np.repeat(self._start[:, None], paths.count, axis=1), np.zeros((2, *factor.shape))
        prices = np.zeros(0)
        for tick in range(last + 1):
            date, within = divmod(tick, per_step)
            if not within:
                course[:, date] = lives
                if date in self._faces:
                    prices = self._value(totals.values[:, date], paths, date, factor[date], lives)
            if tick == last:
                break
            late = (within + 0.5) / per_step
            now = np.maximum(means[tick] + (1 - late) * deviation[date] + late * deviation[date + 1], 0.0)
            disablement, recovery, *table_deaths = self._hazards[:, tick]
            deaths = np.outer(table_deaths, now)
            mean, lives = _step(lives, disablement, recovery, deaths)
            paid = (
                -amounts.premium / self._per_year * mean[0],
                amounts.disability_annuity / self._per_year * mean[1],
                amounts.disability_benefit * disablement * mean[0],
                amounts.death_benefit * (deaths * mean).sum(axis=0),
            )
            ends = at_dates[date : date + 2]
            totals.flows[:-1, :, date] += _split(
                np.array(paid), late, np.sqrt(discount[tick] * discount[tick + 1]) / ends
            )
            if tick + 1 == self._ticks:
                due = amounts.endowment * lives.sum(axis=0, keepdims=True)
                totals.flows[-1:, :, date] += _split(due, (within + 1) / per_step, discount[tick + 1] / ends)
            if tick in self._midway:
                faces, unit = self._midway[tick]
                values = np.einsum("sjp,jp->sp", faces @ prices, self._reserves.polynomials(now))
                price, gap = unit @ prices, values[1] - values[0]
                variance = (mean * deaths * (amounts.death_benefit * price - values) ** 2).sum(axis=0)
                variance += mean[0] * disablement * (amounts.disability_benefit * price + gap) ** 2
                totals.unsystematic += (variance + mean[1] * recovery * gap**2) * paths["deflator"][date] ** 2
        return course

    def _value(self, values: Array, paths: Paths, date: int, factor: Array, lives: Array) -> Array:
        """Add one date's reserve and exposures, and return the key maturities' prices."""
        faces, tenors = self._faces[date], self._tenors[date]
        prices, polynomials = paths.zero_price(tenors, date), self._reserves.polynomials(factor)

        def held(by_polynomial: Array) -> Array:
            return np.asarray(np.tensordot(faces, lives[:, None] * by_polynomial, ((0, 1), (0, 1))) * prices)

        bonds = held(polynomials)
        values[0] += bonds.sum(axis=0)
        if len(values) > 1:
            values[1] += held(self._reserves.slopes(polynomials)).sum(axis=0)
            values[2:] += [(bonds * slope).sum(axis=0) for slope in paths.sensitivities(tenors, date)]
        return prices


def _step(lives: Array, disablement: float, recovery: float, deaths: Array) -> tuple[Array, Array]:
    """The mean lives by (state, path) during a tick, and those at its end, by the exponential series."""

    def change(now: Array) -> Array:
        moved = disablement * now[0] - recovery * now[1]
        return np.asarray(np.array([-moved, moved]) - deaths * now)

    size = disablement + recovery + float(deaths.max())
    mean, term, order, bound = lives.copy(), lives, 1, 1.0
    while bound > _ACCURACY:
        order += 1
        term, bound = change(term) / order, bound * size / order
        mean += term
    return mean, lives + change(mean)


def _split(paid: Array, late: float, forward: Array) -> Array:
    """By (type, part, path), keeping the value on today's curve."""
    return np.asarray(paid[:, None] * np.array([1.0, (1 - late) * forward[0], late * forward[1]])[:, None])
