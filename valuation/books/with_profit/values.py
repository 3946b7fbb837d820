"""All the projections of a valuation on one block of paths, reduced to values by path."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from esg.curves import Curve
from esg.numerics import Array
from esg.paths import Paths
from valuation.books.with_profit.cohorts import BASE, FULL, NON_PARTICIPATING
from valuation.books.with_profit.projection import Accounts, Business, Model, guaranteed_benefits, outgo
from valuation.books.with_profit.settings import Capital, Sensitivities
from valuation.outcome import fan_sample
from valuation.runner import Sum, Tally

BALANCES = ("statutory_reserve", "book_value", "market_value", "smoothing_reserve", "profit")


class ParallelShift(Curve):
    base: Curve
    shift: float

    @property
    def reach(self) -> float:
        return self.base.reach

    def log_discount(self, times: Array) -> Array:
        return self.base.log_discount(times) - self.shift * times


def present_values(accounts: Accounts, capital: Capital) -> dict[str, Array]:
    """By path. Each comes from its own flows, so that their identity tests the accounts."""
    deflator, value = accounts["deflator"], accounts["market_value"]
    required = capital.of_reserve * np.maximum(accounts["statutory_reserve"], 0)
    values = {
        "fund_market_value": value[0],
        "free_surplus": accounts["free_surplus"][0],
        "reserve": (deflator * outgo(accounts)).sum(axis=0),
        "value_in_force": (deflator * accounts["profit"]).sum(axis=0),
        "investment_gain": (deflator[1:] * accounts["market_value_before"][1:] - deflator[:-1] * value[:-1]).sum(
            axis=0
        ),
        "cost_of_capital": capital.cost_rate * (deflator[1:] * required[:-1]).sum(axis=0),
    }
    values["embedded_value"] = (
        values["free_surplus"] + values["value_in_force"] + required[0] - values["cost_of_capital"]
    )
    return values


@dataclass(frozen=True, slots=True)
class Valuation:
    """Keys of its tally are (projection, name of a present value), and a few of their own."""

    model: Model
    capital: Capital
    sensitivities: Sensitivities

    def __call__(self, paths: Paths) -> Tally:
        shares: dict[int, Array] = {}
        full = self.model.project(paths, detail=True, shares=shares)
        tally = self.guarantees(paths, full)
        for name, model, shifted in self._shocks(paths):
            tally |= self._entries(name, model.project(shifted))
        fund_return = full["fund_return"]
        tally |= {("shares", year): Sum(sums) for year, sums in shares.items()}
        tally["balances"] = paths.moments(np.array([full[name] for name in BALANCES]))
        tally["return range"] = np.array([fund_return[1:].min(axis=0), fund_return[1:].max(axis=0)])
        return tally | {"returns": _return_sample(paths, fund_return)}

    def guarantees(self, paths: Paths, full: Accounts) -> Tally:
        """The projections that split the value of the guarantee and the bonus."""
        model = self.model
        tally = self._entries("full", full)
        tally |= self._entries("base", model.project(paths, BASE))
        tally |= self._entries("non-participating", model.project(paths, NON_PARTICIPATING))
        tally["guaranteed"] = tally["non-participating", "reserve"]
        if model.behaviour.lapse.gap_slope:
            tally["guaranteed"] = guaranteed_benefits(full)
        with_sales: tuple[Business, ...] = ("ongoing", "new") if model.plan else ()
        for business in with_sales:
            for name, crediting in (("full", FULL), ("base", BASE), ("non-participating", NON_PARTICIPATING)):
                tally |= self._entries(f"{business} {name}", model.project(paths, crediting, business))
        return tally

    def shocks(self) -> dict[str, float]:
        """The size of each sensitivity that applies."""
        size = self.sensitivities.rates
        rates = {"rates_up": size, "rates_down": -size}
        held = [name for name, position in self.model.holdings.positions.items() if position.market_value]
        sizes: dict[str, float] = rates | {name: getattr(self.sensitivities, name) for name in held}
        return {name: size for name, size in sizes.items() if size}

    def _shocks(self, paths: Paths) -> Iterator[tuple[str, Model, Paths]]:
        model, sizes = self.model, self.shocks()
        for asset in model.holdings.positions:
            if size := sizes.pop(asset, 0.0):
                yield asset, replace(model, holdings=model.holdings.shocked(asset, size)), paths
        for name, size in sizes.items():
            yield name, model, paths.rebased(ParallelShift(base=paths.economy.curve, shift=size))

    def _entries(self, projection: str, accounts: Accounts) -> Tally:
        return {(projection, name): values for name, values in present_values(accounts, self.capital).items()}


def real_world_returns(model: Model, paths: Paths) -> Tally:
    fund_return = model.project(paths)["fund_return"]
    return {"mean": paths.moments(fund_return[1:]), "returns": _return_sample(paths, fund_return)}


def _return_sample(paths: Paths, fund_return: Array) -> Array:
    """By (year - 1, path), for the paths that fan charts show."""
    return fund_return[1:, : fan_sample(paths, np.zeros((1, 1))).shape[1]]
