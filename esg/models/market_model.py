"""A shifted-lognormal market model of one-year forward rates, under the spot measure."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from esg.components import RATES, Factor, RatesModel
from esg.curves import Curve
from esg.grid import Grid
from esg.models.gaussian import PriceOfRisk, numbered, require_independent
from esg.numerics import Array, Indices
from esg.numerics.compiled import inlined, kernel
from esg.numerics.elementary import exp
from esg.numerics.loops import across
from storage.faults import refuse
from storage.settings import Number, Whole

if TYPE_CHECKING:
    from esg.economy import Economy
    from esg.simulation import Simulation

_HIGHEST_RATE = 1.0  # a forward that reaches it stops moving; lognormal rates would otherwise overflow
_DECORRELATION_YEARS = 10.0


@RATES.register
class MarketModel(RatesModel):
    """dF / (F + shift) = drift dt + (level + (slope + curvature x) exp(-decay x)) dW, x years before F is fixed.

    The state is the forward rates for this year and those after it. Within a year, prices are linear between
    the year ends' and scaled to today's curve, which leaves no arbitrage.
    """

    model: Literal["market-model"] = "market-model"
    """Shifted-lognormal one-year forward rates, from today's curve."""
    shift: Number = Field(ge=0, le=1)
    """Rates stay above minus this. 0 is lognormal, and 1 is normal in log rates."""
    level: Number = Field(ge=0, le=1)
    """The relative volatility of a distant shifted forward rate, per square root of a year."""
    slope: Number = Field(default=0.0, ge=-1, le=1)
    """What is added to that volatility for a forward rate about to be fixed."""
    curvature: Number = Field(default=0.0, ge=-1, le=1)
    """What is added to `slope` for each year until the fixing. It makes a hump."""
    decay: Number = Field(default=0.0, ge=0, le=5)
    """The rate at which `slope` and `curvature` fade with the time to the fixing, per year."""
    correlation: Number = Field(default=1.0, ge=-1, le=1)
    """Between the nearest forward rate and the most distant."""
    forwards: Whole = Field(default=60, ge=2, le=150)
    """How many yearly forward rates are simulated and stored. A later one keeps today's value until it is this near."""
    market_price_of_risk: tuple[PriceOfRisk, PriceOfRisk] = (0.0, 0.0)
    """Of the shocks `rates` and `rates_2`, per square root of a year."""

    def shocks(self, name: str) -> tuple[str, ...]:
        return numbered(name, 2)

    def factors(self, name: str) -> tuple[Factor, ...]:
        about = "Forward rate for the year that starts {} after the last year end, compounded yearly"
        return tuple(Factor(f"{name}_forward_{n}y", "per year", about.format(n)) for n in range(self.forwards))

    def check(self, name: str, economy: Economy, grid: Grid) -> None:
        self.require_above_floor(economy.curve, int(grid.years) + self.forwards)
        require_independent(self.shocks(name), economy)

    def require_above_floor(self, curve: Curve, years: int) -> None:
        lowest = todays_forwards(curve, years).min()
        if lowest + self.shift <= 0:
            raise refuse(f"the curve has a forward rate of {lowest:.4g}", f"Raise it above {-lowest:.4g}.", key="shift")

    def forward_volatilities(self) -> Array:
        """By (forward of the state, shock). This year's rate is already fixed."""
        ahead = np.arange(self.forwards) - 0.5
        size = self.level + (self.slope + self.curvature * ahead) * np.exp(-self.decay * ahead)
        size[0] = 0.0
        angle = -math.acos(self.correlation) * np.expm1(-(ahead - 0.5) / _DECORRELATION_YEARS)
        return np.column_stack([size * np.cos(angle), size * np.sin(angle)])

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        grid, curve = simulation.grid, simulation.curve
        years, part = split_years(grid.times)
        self.require_above_floor(curve, years[-1] + self.forwards)
        today = todays_forwards(curve, years[-1] + self.forwards)
        first, second = map(simulation.risk_neutral_shock, self.shocks(name), self.market_price_of_risk)
        volatilities = self.forward_volatilities() * math.sqrt(grid.step)
        state = np.empty((self.forwards, grid.steps + 1, simulation.count))
        _step(state, first, second, today, volatilities, self.shift, grid.steps_per_year)
        fixed = (1 + state[0, :: grid.steps_per_year]) / (1 + today[: years[-1] + 1, None])
        rolled = np.cumprod(np.concatenate([np.ones((1, simulation.count)), fixed]), axis=0)[years]
        accrued = discount_within(part, today[years])[:, None] / discount_within(part[:, None], state[0])
        cash = rolled * accrued / curve.discount(grid.times)[:, None]
        return {"cash": cash, **{factor.name: level for factor, level in zip(self.factors(name), state, strict=True)}}

    def zero_price(self, curve: Curve, time: Array, tenor: Array, state: Sequence[Array]) -> Array:
        (year, passed), (last, part) = split_years(time), split_years(time + tenor)
        whole, today = last - year, todays_forwards(curve, int(year.max()) + self.forwards)
        price = np.zeros(np.broadcast_shapes(whole.shape, state[0].shape))
        change = np.ones(np.broadcast_shapes(year.shape, state[0].shape))  # of a year end's price, against today's
        for number, forward in enumerate(state[: whole.max() + 1]):
            if (due := whole == number).any():
                inside = discount_within(part, forward) / discount_within(part, today[year + number])
                np.multiply(change, inside, out=price, where=due)
            change *= (1 + today[year + number]) / (1 + forward)
        np.copyto(price, change, where=whole >= self.forwards)
        price *= np.exp(curve.log_discount(time + tenor) - curve.log_discount(time)) * discount_within(
            passed, today[year]
        )
        price /= discount_within(passed, state[0])
        return price

    def sensitivities(self, time: Array, tenor: Array, state: Sequence[Array]) -> Sequence[Array]:
        """A unit of a source moves the log of the most volatile shifted forward by at most 1."""
        last, part = split_years(time + tenor)
        whole, directions = last - split_years(time)[0], self.forward_volatilities()
        if not directions.any():  # hedges still have a limit
            directions[1:, 0] = 1.0
        directions /= np.linalg.norm(directions, axis=1).max()
        slopes = [np.zeros(np.broadcast_shapes(whole.shape, state[0].shape)) for _ in range(2)]
        for number, forward in list(enumerate(state))[1 : whole.max() + 1]:
            effect = self.price_effect(forward, np.clip(whole - number + part, 0.0, 1.0))
            for slope, direction in zip(slopes, directions[number], strict=True):
                slope += direction * effect
        return slopes

    def price_effect(self, forward: Array, part: Array) -> Array:
        """The change in a bond's log price per unit of log(F + shift), if it lives for `part` of F's year."""
        moving = np.where(forward < _HIGHEST_RATE, (forward + self.shift) / (1 + forward), 0.0)
        return -moving * part / (1 + (1 - part) * forward)

    def volatilities(self, time: Array, state: Sequence[Array]) -> Sequence[Array]:
        return [np.asarray(np.linalg.norm(self.forward_volatilities(), axis=1).max())] * 2


def todays_forwards(curve: Curve, years: int) -> Array:
    """For each year from now. Those beyond the curve affect no price within it, and repeat its last."""
    starts = np.minimum(np.arange(years), max(np.floor(curve.reach + 1e-9) - 1, 0.0))
    return np.expm1(curve.log_discount(starts) - curve.log_discount(starts + 1))


def split_years(time: Array) -> tuple[Indices, Array]:
    years = np.floor(time + 1e-9)
    return years.astype(np.int64), np.maximum(time - years, 0.0)


def discount_within(part: Array, forward: Array) -> Array:
    """The discount over `part` of a year, before it is scaled to the curve."""
    return 1 - part + part / (1 + forward)


@inlined
def _move(path: int, after: Array, now: Array, sums: tuple[Array, ...], v1: float, v2: float, shift: float) -> None:
    """One forward's step. By shock, `sums` has the draw plus the nearer forwards' drift, and that drift's gain."""
    start_1, start_2, gain_1, gain_2 = sums
    moving = now[path] < _HIGHEST_RATE
    effect = (now[path] + shift) / (1.0 + now[path]) if moving else 0.0
    start_1[path] += v1 * effect
    start_2[path] += v2 * effect
    predicted = (now[path] + shift) * exp(v1 * (start_1[path] - 0.5 * v1) + v2 * (start_2[path] - 0.5 * v2))
    gain = predicted / (1.0 - shift + predicted) - effect if effect else 0.0
    gain_1[path] += 0.5 * v1 * gain
    gain_2[path] += 0.5 * v2 * gain
    moved = predicted * exp(v1 * gain_1[path] + v2 * gain_2[path]) - shift
    after[path] = moved if moving else now[path]


@kernel
def _step(
    state: Array, first: Array, second: Array, today: Array, volatilities: Array, shift: float, steps_per_year: int
) -> None:
    """Fill (forward, date, path). The drift is the mean of those at a step's start and at its predicted end."""
    count, _, paths = state.shape
    for number in range(count):
        state[number, 0] = today[number]
    sums = np.empty(paths), np.empty(paths), np.empty(paths), np.empty(paths)
    for step in range(len(first)):
        ended = int((step + 1) % steps_per_year == 0)  # then each forward comes one place nearer
        for path in range(paths):
            sums[0][path], sums[1][path], sums[2][path], sums[3][path] = first[step, path], second[step, path], 0.0, 0.0
            state[0, step + 1, path] = state[0, step, path]  # this year's rate is fixed
        for number in range(1, count):
            v1, v2 = volatilities[number, 0], volatilities[number, 1]
            across(paths, _move, (state[number - ended, step + 1], state[number, step], sums, v1, v2, shift))
        if ended:
            state[count - 1, step + 1] = today[(step + 1) // steps_per_year + count - 1]
