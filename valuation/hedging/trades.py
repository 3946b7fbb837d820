"""Today's positions, and the trades that lead to them from what the company holds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from esg.numerics import Array
from esg.paths import Paths
from valuation.hedging.instruments import Asset, Course
from valuation.hedging.strategies import PENALTY
from valuation.holdings.general_account import GeneralAccount
from valuation.outcome import TOTAL, Figure, Outcome, exhibit
from valuation.regression.basis import solve
from valuation.regression.markets import RISKLESS, IssueSurprise
from valuation.runner import Tally

_UNMATCHED = 0.01  # of the variance of the company's assets, above which the reader is told


@dataclass(frozen=True, slots=True)
class Amounts:
    """Today's amounts by asset, and what each path adds to their sampling error, by (asset, path)."""

    value: Array
    influence: Array

    def __add__(self, other: Amounts) -> Amounts:
        return Amounts(self.value + other.value, self.influence + other.influence)

    @property
    def errors(self) -> Array:
        return np.asarray(np.linalg.norm(self.influence, axis=1))


def influence(gains: Array, errors: Array) -> Array:
    """Each path's part in the slopes of a regression on `gains` by (instrument, path), which leaves `errors`."""
    gains = (gains - gains.mean(axis=1, keepdims=True)) * (gains.std(axis=1, keepdims=True) > RISKLESS)
    products = gains @ gains.T * (1 + PENALTY * np.eye(len(gains)))
    # `solve` settles riskless instruments, except in the first row, which it keeps for a constant.
    products = np.pad(products, (1, 0))
    products[0, 0] = 1.0
    return solve(products, np.pad(gains * (errors - errors.mean()), ((1, 0), (0, 0))))[1:]


@dataclass(frozen=True)
class Present:
    """What the company holds."""

    date: int
    """The next on which the hedge is rebalanced."""
    account: GeneralAccount | None

    def tally(self, assets: Sequence[Asset], courses: Mapping[Asset, Course], paths: Paths) -> Tally:
        """Prices today, and the gains until `date` of the company's assets and of an amount of 1 of each instrument."""
        tally: Tally = {}
        if not paths.paths.start:
            prices = [[np.ravel(courses[asset].unit)[0], np.ravel(courses[asset].worth)[0]] for asset in assets]
            tally["prices"] = np.transpose(prices)
        if self.account is None:
            return tally
        early = paths.until(self.date)
        value = self.account.along(early)
        gains = [courses[asset].gains[self.date] / courses[asset].size[0] for asset in assets]
        if paths.economy.new_bonds:  # never traded, but it takes noise out of the match
            gains.append(IssueSurprise().gains(early, np.zeros(self.date + 1, np.int64))[-1])
        return tally | {"present": np.array([value[-1] / early["cash"][-1] - value[0], *gains])}


def trade_list(assets: Sequence[Asset], target: Amounts, prices: Array, present: Array | None) -> Outcome:
    """`prices` and `present` are from `Present.tally`. The company's assets count as the instruments they move like."""
    outcome, (unit, worth) = Outcome(), prices
    held, errors = np.array([asset.held for asset in assets]) * unit, target.errors
    if present is None:
        outcome.notes.append("[assets] gives no holdings or value, so the hedge's trades start from the units held.")
    else:
        own, gains = present[0], present[1:]
        like = influence(gains, own).sum(axis=1)
        noise = Amounts(like, influence(gains, own - like @ gains)).errors
        like, gains, noise = like[: len(assets)], gains[: len(assets)], noise[: len(assets)]
        held, errors, rest = held + like, np.hypot(errors, noise), own - like @ gains
        if rest.var() > _UNMATCHED * own.var() and rest.std() > RISKLESS:
            outcome.notes.append(
                f"The hedge's instruments do not match {rest.var() / own.var():.0%} of the variance of the company's "
                "assets. That risk stays after the trades, and is not in the back-test."
            )
    trade = target.value - held
    cost = np.abs(trade) * [asset.transaction_cost for asset in assets]
    for row, asset in enumerate(assets):
        for figure, scale, measure in (("hedge_trade", worth, "money"), ("hedge_trade_units", 1 / unit, "units")):
            value, error = float(trade[row] * scale[row]), float(errors[row] * abs(scale[row]))
            outcome.figures.append(Figure(TOTAL, figure, value, error, {"asset": asset.name}, measure))
    error = float(np.linalg.norm(errors * [asset.transaction_cost for asset in assets]))
    outcome.figures.append(Figure(TOTAL, "hedge_trade_cost", float(cost.sum()), error))
    columns = {
        "price": unit * worth,
        "target_units": target.value / unit,
        "held_units": held / unit,
        "trade_units": trade / unit,
        "transaction_cost": cost,
    }
    title, names = "Today's trades, with the money paid as their value", {"asset": [asset.name for asset in assets]}
    outcome.arrays[f"{TOTAL}/hedge_trades"] = exhibit(title, "hedges", "table", names, trade * worth, **columns)
    outcome.arrays[f"{TOTAL}/trade_list"] = exhibit(title, "hedges", "csv", names, trade * worth, **columns)
    return outcome
