"""Lives that die and lapse at random, for `deaths = "random"`.

Each policy is a cohort, whose ratio is its lives in force over their expected number. A schedule reads a fall in
that ratio as deaths, so a surprise in lapses is corrected: it ends no payment that has begun to fall due, such as the
past period's death cover, and it pays the surrender value.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from esg.numerics import Array, Indices
from esg.numerics.compiled import kernel
from esg.numerics.elementary import log
from esg.numerics.philox import stream_key, uniform_pair
from esg.paths import Paths
from valuation.books.life.records import END, SURRENDER
from valuation.books.life.schedule import Channels, Schedule

if TYPE_CHECKING:
    from valuation.books.life.cohorts import Cohorts

_TINY = 1e-9  # years
_CERTAIN = 36.0  # a force above this stands for a yearly rate of 1, which leaves nothing to chance
_DEATH, _LAPSE = range(2)


@dataclass(frozen=True, slots=True)
class Exits:
    """What all blocks share."""

    keys: NDArray[np.uint64]
    counts: Array
    mean_hazard: Array
    """Of death, cumulative, by (policy, tick)."""
    lapse_hazard: Array
    """By (policy, tick). A date between two ticks counts at the earlier."""
    on_lapse: Array
    """What is paid if all the lives that are expected lapse, by (tick, due then or a tick later, policy)."""

    @classmethod
    def of(cls, name: str, cohorts: Cohorts, seed: int) -> Exits:
        portfolio, per_year = cohorts.portfolio, cohorts.basis.ticks_per_year
        keys = np.array([stream_key(seed, f"death:{name}:{policy}") for policy in portfolio.ids])
        hazard, on_lapse = np.zeros(cohorts.mean_hazard.shape), np.zeros((cohorts.ticks + 1, 2, len(keys)))
        for row, policy in enumerate(portfolio.policies):
            times, hazards, values = _lapse_dates(policy, portfolio.by_year[policy["assumptions"]], per_year)
            due = np.ceil((times - _TINY) * per_year).astype(np.int64)
            ticks = np.maximum(((times + _TINY) * per_year).astype(np.int64), 1)
            np.add.at(hazard[row], ticks, hazards)
            values[:-1] *= np.diff(ticks) > 0  # a date before the first tick may share it with the next
            on_lapse[ticks, due - ticks, row] = values * policy["count"] * np.exp(-cohorts.mean_hazard[row, ticks])
        return cls(keys, portfolio.policies["count"].copy(), cohorts.mean_hazard, hazard, on_lapse)

    def corrections(self, schedule: Schedule) -> tuple[Array, Channels] | None:
        """Payments per unit of the ratio's jump from lapses, by (tick, channel, policy). None without lapses."""
        if not self.lapse_hazard.any():
            return None
        channels, parts, keys = schedule.channels, [], []
        for kind, side in sorted(set(zip(channels.types.tolist(), channels.sides.tolist(), strict=True))):
            own = (channels.types == kind) & (channels.sides == side)
            by_lag = np.zeros((channels.lags[own].max() + 1, *schedule.amounts[:, 0].shape))
            by_lag[channels.lags[own]] = schedule.amounts[:, own].swapaxes(0, 1)
            parts += list(-_rest_of_those_begun(by_lag)[:-1])
            keys += [(kind, lag, side) for lag in range(len(by_lag) - 1)]
        if SURRENDER in channels.types:
            parts += [-self.on_lapse[:, lag] for lag in range(2)]
            keys += [(SURRENDER, lag, END) for lag in range(2)]
        return (np.stack(parts, axis=1), Channels(*np.array(keys, np.int64).T.copy())) if keys else None


def _rest_of_those_begun(by_lag: Array) -> Array:
    """By (lag, tick, policy): of a payment with parts at earlier ticks, the sum of those from this tick on.

    A payment's parts are due at the same tick, so from one tick of survival to the next their lag falls by 1.
    """
    rest, begun = by_lag.copy(), np.zeros(by_lag.shape, bool)
    for lag in range(1, len(by_lag)):
        rest[lag, :-1] += rest[lag - 1, 1:]
    for lag in range(len(by_lag) - 1, 0, -1):
        begun[lag - 1, 1:] = begun[lag, :-1] | (by_lag[lag, :-1] != 0)
    return np.asarray(rest * begun)


def _lapse_dates(policy: Any, by_year: NDArray[Any], per_year: int) -> tuple[Array, Array, Array]:
    """When a policy can lapse, the hazard at each date, and the surrender value times the share expected in force."""
    period, term = policy["period"] or 1 / per_year, min(policy["term"], policy["table_end"])
    first = period
    if policy["period"]:
        first = policy["anniversary"] - math.ceil((policy["anniversary"] - _TINY) / period - 1) * period
    times = np.arange(first, term - _TINY, period)
    benefits, beyond = np.ones(len(times)), int(np.searchsorted(times, policy["boundary"] - _TINY)) + 1
    if not policy["paid_up_at_boundary"]:
        times, benefits = times[:beyond], benefits[:beyond]
    elif policy["premium"] and beyond < len(times):
        benefits[beyond:] = (policy["elapsed"] + times[beyond - 1]) / (policy["elapsed"] + policy["term"])
    spans = np.diff(times, prepend=0.0)
    years = by_year[np.minimum((policy["elapsed"] + times - spans / 2 + _TINY).astype(np.int64), len(by_year) - 1)]
    hazards = np.where(np.cumsum(years["lapse_force"] >= _CERTAIN) > 0, 0.0, years["lapse_force"] * spans)
    # With continuous payments, the tick's expected surrenders are paid on the lives before the surprise.
    in_force = np.exp(hazards * bool(policy["period"]) - np.cumsum(hazards))
    return times, hazards, policy["surrender_value"] * years["surrender_scale"] * benefits * in_force


class RandomLives:
    """Each policy's lives in force on one block, by (policy, path)."""

    def __init__(self, exits: Exits, paths: Paths) -> None:
        self._exits, self._first_path = exits, paths.paths.start
        self._lives = np.repeat(exits.counts[:, None], paths.count, axis=1)
        self._hazard, self._lapsed = np.zeros(self._lives.shape), np.zeros((len(exits.keys), 1))
        self._budgets, self._draws = np.zeros((2, *self._lives.shape)), np.zeros((2, *self._lives.shape), np.int64)

    def advance(self, tick: int, excess: Array) -> tuple[Array, Array | None]:
        """The ratio at `tick`, and its jump from lapses. `excess` is the cumulative hazard less its mean."""
        exits, mean = self._exits, self._exits.mean_hazard[:, tick, None]
        self._leave(_DEATH, mean + excess - self._hazard)
        self._hazard, before, lapses = mean + excess, self._ratio(mean), exits.lapse_hazard[:, tick, None]
        if not lapses.any():
            return before, None
        self._leave(_LAPSE, np.repeat(lapses, self._lives.shape[1], axis=1))
        self._lapsed += lapses
        after = self._ratio(mean)
        return after, after - before

    def _ratio(self, mean_hazard: Array) -> Array:
        scale = np.exp(np.minimum(mean_hazard + self._lapsed, 200.0)) / np.maximum(self._exits.counts[:, None], 1.0)
        return np.asarray(self._lives * scale)

    def _leave(self, cause: int, hazard: Array) -> None:
        _leave(self._exits.keys, self._first_path, cause, hazard, self._lives, self._budgets[cause], self._draws[cause])


@kernel
def _leave(
    keys: NDArray[np.uint64], first_path: int, cause: int, hazard: Array, lives: Array, budgets: Array, draws: Indices
) -> None:
    """The next life leaves when the hazard of all those in force has used up an exponential draw."""
    for policy in range(len(keys)):
        for path in range(lives.shape[1]):
            left, step = lives[policy, path], hazard[policy, path]
            budget, drawn = budgets[policy, path], draws[policy, path]
            while left > 0 and (drawn == 0 or budget <= left * step):
                if drawn:
                    step, left = step - budget / left, left - 1
                budget = -log(uniform_pair(keys[policy], first_path + path, drawn)[cause])
                drawn += 1
            lives[policy, path], budgets[policy, path], draws[policy, path] = left, budget - left * step, drawn
