"""Reinvestment risk in discrete time (Dahl 2005, chapter 5).

A node holds the traded forward rates. Each year they move up or down, and then a new last one comes in high or low.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from esg.numerics import Array, Indices
from storage.faults import refuse
from storage.settings import Number, Settings

MOST_NODES = 1_000_000
_Rate = Annotated[Number, Field(gt=-0.5, le=0.5)]
_Factor = Annotated[Number, Field(gt=0, le=10)]


class TreeModel(Settings):
    forwards: tuple[_Rate, ...] = Field(min_length=2)
    """Today's one-year forward rates, compounded yearly: one for each traded bond."""
    high: _Factor
    """A high new forward rate, over the last of those that were traded."""
    low: _Factor
    """The same for a low one."""
    probability_high: Number = Field(gt=0, lt=1)
    """The risk-neutral probability of a high new rate."""

    def start(self) -> Array:
        """Today's state: the forward rates, and then whatever else the model remembers."""
        return np.array(self.forwards)

    @abstractmethod
    def child(self, states: Array, *, up: bool, high: bool) -> Array:
        """Next year's states, by (node, variable)."""


class TwoBonds(TreeModel):
    """The short rate is multiplied each year, and also remembers the last issue."""

    model: Literal["two-bonds"] = "two-bonds"
    """The kind of tree."""
    forwards: tuple[_Rate, ...] = Field(min_length=2, max_length=2)
    """Today's one-year forward rates for the next two years, compounded yearly."""
    up: _Factor
    """The factor on the short rate in a move up."""
    down: _Factor
    """The same in a move down."""
    after_high: _Factor = 1.0
    """A further factor on the short rate in the year after a high issue."""
    after_low: _Factor = 1.0
    """The same after a low one."""

    def start(self) -> Array:
        return np.array([*self.forwards, 1.0])

    def child(self, states: Array, *, up: bool, high: bool) -> Array:
        rate = states[:, 0] * states[:, 2] * (self.up if up else self.down)
        new, after = (self.high, self.after_high) if high else (self.low, self.after_low)
        return np.column_stack([rate, rate * new, np.full(len(rate), after)])


class HoLee(TreeModel):
    """Any number of bonds, free of arbitrage by construction."""

    model: Literal["ho-lee"] = "ho-lee"
    """The kind of tree."""
    up_over_down: Number = Field(gt=1, le=1.5)
    """1 plus a forward rate after a move up, over the same after a move down."""
    probability_up: Number = Field(default=0.5, gt=0, lt=1)
    """The risk-neutral probability of a move up."""

    def child(self, states: Array, *, up: bool, high: bool) -> Array:
        q, lower = self.probability_up, self.up_over_down ** -np.arange(float(states.shape[1]))
        moves = (lower if up else 1.0) / (q * lower + 1 - q)
        surviving = (1 + states[:, 1:]) * (moves[:-1] / moves[1:]) - 1
        return np.column_stack([surviving, surviving[:, -1] * (self.high if high else self.low)])


@dataclass(frozen=True, slots=True)
class Level:
    """One year's nodes. Branches are (up or down, high or low)."""

    forwards: Array
    children: Indices
    """By (move, issue, node)."""
    returns: Array
    """Of the longest bond, by (move, node)."""
    probability_up: Array


@dataclass(frozen=True, slots=True)
class Strategies:
    """At one year's nodes, after that year's payment. The rest of each value is in the bank."""

    value: Array
    long_bond: Array
    """Money, in the risk-minimizing strategy."""
    upper: Array
    upper_long_bond: Array
    """Money, in the super-replicating strategy."""
    lower: Array
    risk: Array
    """The variance of the risk-minimizing strategy's future costs."""


class Tree:
    """The nodes until every payment up to `years` is due within the traded bonds."""

    def __init__(self, model: TreeModel, years: int) -> None:
        self.model, self.years, bonds = model, years, len(model.forwards)
        self.levels: list[Level] = []
        states, nodes = model.start()[None], 0
        for year in range(max(years - bonds + 1, 1)):
            if (nodes := nodes + 4 * len(states)) > 4 * MOST_NODES:
                problem = f"payments over {years} years need a tree of more than {MOST_NODES:,} nodes"
                raise refuse(problem, f"This tree reaches {year + bonds - 1} years.")
            moved = np.array(
                [[model.child(states, up=up, high=high) for high in (True, False)] for up in (True, False)]
            )
            if (moved[..., :bonds] <= -1).any():
                raise refuse(f"a rate falls to -100% in year {year + 1}", "Use smaller moves.")
            returns = _prices(moved[:, 0, :, : bonds - 1])[..., -1] / _prices(states[:, :bonds])[:, -1]
            probability = _probability_up(states[:, :bonds], returns, year)
            flat = moved.reshape(-1, states.shape[1])
            # Paths that recombine differ by rounding only.
            mantissa, exponent = np.frexp(flat)
            key = np.ldexp(np.round(mantissa, 12), exponent)
            _, first, children = np.unique(key, axis=0, return_index=True, return_inverse=True)
            self.levels.append(Level(states[:, :bonds], children.reshape(2, 2, -1), returns, probability))
            states = flat[first]
        self._last_prices = _prices(states[:, :bonds])

    def strategies(self, payments: Array) -> list[Strategies]:
        """By year, for payments at the ends of years 1, 2, ..."""
        due, high = np.zeros(len(self.levels) + self._last_prices.shape[1]), self.model.probability_high
        due[: len(payments)] = payments
        value = upper = lower = self._last_prices @ due[len(self.levels) :]
        risk, weights, result = np.zeros(len(value)), np.array([[high], [1 - high]]), []
        for year, level in reversed(list(enumerate(self.levels))):
            children = level.children
            mean = (weights * value[children]).sum(axis=1)
            spread = (weights * ((value[children] - mean[:, None]) ** 2 + risk[children])).sum(axis=1)
            value, long_bond = _replicate(level, mean + due[year])
            upper, upper_long_bond = _replicate(level, upper[children].max(axis=1) + due[year])
            lower, _ = _replicate(level, lower[children].min(axis=1) + due[year])
            risk = _replicate(level, spread)[0] / (1 + level.forwards[:, 0])
            result.append(Strategies(value, long_bond, upper, upper_long_bond, lower, risk))
        return result[::-1]

    def level_prices(self) -> dict[str, Array]:
        """Of 1 due at the end of each year, with the last forward rate or the last yield held level."""
        forwards, years = np.array(self.model.forwards), np.arange(1, self.years + 1)
        traded = _prices(forwards)[np.minimum(years, len(forwards)) - 1]
        beyond = np.maximum(years - len(forwards), 0)
        return {
            "level_forward": traded / (1 + forwards[-1]) ** beyond,
            "level_yield": traded ** (1 + beyond / len(forwards)),
        }


def _prices(forwards: Array) -> Array:
    return 1 / np.cumprod(1 + forwards, axis=-1)


def _probability_up(forwards: Array, returns: Array, year: int) -> Array:
    gap = returns[1] - returns[0]
    probability = np.divide(returns[1] - 1 - forwards[:, 0], gap, out=np.zeros_like(gap), where=gap != 0)
    if len(wrong := np.flatnonzero((probability <= 0) | (probability >= 1))):
        node = wrong[0]
        rates = ", ".join(f"{rate:.4g}" for rate in forwards[node])
        raise refuse(
            f"the tree has an arbitrage in year {year}, at the node with forward rates {rates}: the longest bond earns "
            f"{returns[0, node] - 1:.4g} or {returns[1, node] - 1:.4g}, and the short rate is not between the two",
            "Move up and down further apart, or bring high and low nearer to 1.",
        )
    return np.asarray(probability)


def _replicate(level: Level, outcomes: Array) -> tuple[Array, Array]:
    """The price of amounts by (move, node), and the money in the longest bond."""
    up, down = outcomes
    price = (down + level.probability_up * (up - down)) / (1 + level.forwards[:, 0])
    return price, (down - up) / (level.returns[1] - level.returns[0])
