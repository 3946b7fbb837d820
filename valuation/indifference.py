"""Mean-variance indifference prices, their strategies and the mean-variance hedge (Dahl 2005, sections 4.8 and 7.5).

With prices of risk h that do not depend on the path, the least real-world variance that any strategy leaves is
the intrinsic risk with each date weighted by exp(-the integral of |h|^2 from that date to the horizon).
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add

import numpy as np
from pydantic import Field

from esg.definition import SetDefinition
from esg.numerics import Array
from esg.paths import Paths
from esg.sampling import Estimate
from storage.faults import Fault, Faults, refuse
from storage.settings import Number, Settings
from valuation.assets import Market
from valuation.book import Book, Projector, Request
from valuation.hedges import Claim, variance_figures
from valuation.outcome import TOTAL, Outcome, fan, fan_sample, figure_of
from valuation.prices_of_risk import PricesOfRisk
from valuation.reinvestment.jumps import projectors_for
from valuation.runner import BlockWork, Keep, Runner, Tally


class IndifferenceSettings(Settings):
    """Indifference prices. With neither loading, only the mean-variance hedge is given."""

    variance_loading: Number | None = Field(default=None, gt=0)
    """Per unit of money: the insurer values a result at its mean less this times its variance."""
    standard_deviation_loading: Number | None = Field(default=None, gt=0)
    """The insurer values a result at its mean less this times its standard deviation."""
    horizon: Number | None = Field(default=None, gt=0)
    """The years over which the result is measured. By default, `scenarios.years`."""


@dataclass(frozen=True)
class IndifferenceStudy:
    books: Sequence[Book]
    market: Market
    settings: IndifferenceSettings

    def _until_horizon(self, real_world: SetDefinition) -> SetDefinition:
        horizon, grid = self.settings.horizon or self.market.horizon, real_world.grid
        steps = grid.steps_in(horizon)
        if not steps or horizon > self.market.horizon + 1e-9:
            cure = f"Give a whole number of steps, up to {self.market.horizon:g} years."
            raise refuse("the horizon must be one of the set's dates", cure, key="indifference.horizon")
        if steps > grid.steps:
            problem = f"the real-world set ends after {grid.years:g} years, before the horizon of {horizon:g}"
            raise refuse(problem, "Raise scenarios.real_world.years, or give a horizon.", key="indifference")
        return replace(real_world, grid=grid.until(steps))

    def check(self, real_world: SetDefinition) -> None:
        definition, faults, loading = (
            self._until_horizon(real_world),
            Faults(),
            self.settings.standard_deviation_loading,
        )
        with faults.collecting("indifference"):
            bound = math.sqrt(PricesOfRisk.of(definition).density_variance)
            if loading is not None and loading <= bound:
                raise refuse(
                    f"no price exists for a loading of {loading:g}: over {definition.grid.years:g} years, investing "
                    f"earns {bound:.4g} for each unit of standard deviation, so the insurer would invest without limit",
                    f"Give a loading above {bound:.4g}, or use variance_loading.",
                    key="standard_deviation_loading",
                )
        if not any(book.has_closed_form for book in self.books):
            faults.add(Fault("no book has a closed-form reserve, which these prices need", key="indifference"))
        for book in self.books:
            if book.has_closed_form:
                with faults.collecting(f"books.{book.name}"):
                    book.check(Request(definition, exposures=True))
        faults.raise_any()

    def run(self, runner: Runner) -> Outcome:
        definition = self._until_horizon(runner.definition("real_world"))
        prices, grid = PricesOfRisk.of(definition), definition.grid
        books = [book for book in self.books if book.has_closed_form]
        names = [book.name for book in books] + [TOTAL] * (len(books) == len(self.books))
        assets = (*prices.assets, "cash") if prices.spanned else ()
        keeps = {
            key: Keep(f"{TOTAL}/{key}_along_paths", "asset", assets, about, last_date=grid.steps)
            for key, about in (
                ("mean_variance_hedge", "Money held from each date on, in the real world"),
                ("speculation", "Money that a principle's strategy adds for each unit of its stake"),
            )
            if assets and TOTAL in names
        }
        prepare = partial(_prepare, books, Request(definition, exposures=True), self.market, prices, keeps)
        tally = runner.tally("Indifference prices", prepare, "real_world", keeps.values())

        outcome = Outcome(
            [figure_of(TOTAL, "least_standard_deviation_loading", math.sqrt(prices.density_variance), "ratio")]
        )
        outcome.notes += [
            f"{book.name} has no closed-form reserve, so no indifference price."
            for book in self.books
            if not book.has_closed_form
        ]
        if not assets:
            outcome.notes.append(
                "Indifference prices take bonds to hedge all rate risk. The long bond alone cannot in this model, "
                "so their strategies are not given."
            )
        for name in names:
            outcome.extend(self._priced(name, tally, definition, prices, assets))
        return outcome

    def _priced(
        self,
        name: str,
        tally: Tally,
        definition: SetDefinition,
        prices: PricesOfRisk,
        assets: Sequence[str],
    ) -> Outcome:
        settings, grid, reserve = self.settings, definition.grid, float(tally[name, "today"][0])
        outcome = Outcome(variance_figures(name, "unhedgeable_variance", tally, definition))
        left = outcome.figures[0]
        if name != TOTAL and tally[name, "left at horizon"]:
            outcome.notes.append(f"{name}: indifference prices cover the risk of the first {grid.years:g} years only.")

        # Each principle's strategy is the mean-variance hedge of the claim plus a constant, its stake.
        scale, margins, stakes = 1 + prices.density_variance, {}, {"mean_variance": Estimate(0.0)}
        if loading := settings.variance_loading:
            margins["variance"] = Estimate(loading * left.value, loading * left.standard_error)
            stakes["variance"] = Estimate(scale / (2 * loading))
        if loading := settings.standard_deviation_loading:
            room, deviation = math.sqrt(loading**2 - prices.density_variance), math.sqrt(max(left.value, 0.0))
            error = left.standard_error / (2 * deviation) if deviation else 0.0
            margins["standard_deviation"] = Estimate(room * deviation, room * error)
            stakes["standard_deviation"] = Estimate(scale * deviation / room, scale * error / room)
        for principle, margin in margins.items():
            price = Estimate(reserve + margin.value, margin.standard_error)
            outcome.figures.append(figure_of(name, "indifference_price", price, principle=principle))
            outcome.figures.append(figure_of(name, "stake", stakes[principle], principle=principle))
        for principle, stake in stakes.items():
            for asset in assets:
                speculation = tally["speculation", asset]
                money = tally[name, "held", asset] + stake.value * speculation
                today = Estimate(money[0, 0], abs(stake.standard_error * speculation[0, 0]))
                outcome.figures.append(figure_of(name, "hedge", today, asset=asset, principle=principle))
                if asset != "cash" and (name != TOTAL or len(self.books) > 1) and money.any():
                    title = f"Money in {asset} for {name} by the {principle.replace('_', ' ')} principle, real-world"
                    times = grid.times[grid.year_ends]
                    outcome.arrays[f"{name}/{principle}_fan_{asset}"] = fan(title, "hedges", times, money)
        return outcome


class MeanVarianceHedger:
    """Trades the long bond and the indices along one block of real-world paths."""

    def __init__(self, market: Market, prices: PricesOfRisk, paths: Paths) -> None:
        self._cash = paths["cash"]
        interest = np.diff(np.log(self._cash), axis=0)
        returns = {asset: market.returns(asset, paths) for asset in prices.assets}
        self._excess = {asset: np.expm1(own.log_growth - interest) for asset, own in returns.items()}
        self._multiples = {asset: prices.multiples(own) for asset, own in returns.items()}
        self._feedback = np.asarray(1 - sum(self._multiples[a][:-1] * excess for a, excess in self._excess.items()))

    def __call__(self, reserve: Array, paid: Array, held: Mapping[str, Array]) -> dict[str, Array]:
        """Money by (date, path) in each asset, for the strategy that starts from the reserve and finances itself.

        It adds to the risk-minimizing hedge `held` in proportion to the shortfall. `paid` is the sum of the
        payments so far, discounted by the bank account, plus any stake.
        """
        cash = self._cash
        cost = np.diff(paid + reserve / cash, axis=0)
        for asset, excess in self._excess.items():
            cost -= (held[asset] / cash)[:-1] * excess
        shortfall = np.zeros(cash.shape) + paid[0]
        for step in range(len(cost)):
            shortfall[step + 1] = shortfall[step] * self._feedback[step] + cost[step]
        money = {asset: held[asset] + multiple * shortfall * cash for asset, multiple in self._multiples.items()}
        return money | {"cash": reserve - (shortfall - paid[0]) * cash - sum(money.values())}


def _prepare(
    books: Sequence[Book], request: Request, market: Market, prices: PricesOfRisk, keeps: Mapping[str, Keep]
) -> BlockWork:
    projectors = {book.name: projectors_for(book, request) for book in books}
    return partial(_block, projectors, request.definition.grid.steps, market, prices, keeps)


def _block(
    projectors: Mapping[str, tuple[Projector, Projector]],
    steps: int,
    market: Market,
    prices: PricesOfRisk,
    keeps: Mapping[str, Keep],
    whole: Paths,
) -> Tally:
    paths = whole.until(steps)
    zeros, discount = np.zeros((steps + 1, paths.count)), 1 / paths["cash"]
    # Books square the deflator in their variances, so this one gives each date its weight.
    deflator = discount * np.sqrt(prices.weights)[:, None]
    weighted = paths.like(paths.definition, lambda factor: deflator if factor == "deflator" else paths[factor])
    hedger = MeanVarianceHedger(market, prices, paths) if prices.spanned else None
    tally: Tally = {}
    claims = {name: Claim.of(*own, market, paths, weighted) for name, own in projectors.items()}
    for name, claim in (claims | {TOTAL: reduce(add, claims.values())}).items():
        tally |= claim.risks(name, weighted) | {(name, "today"): claim.reserve[0, :1].copy()}
        if hedger:
            money = hedger(claim.reserve, claim.paid, {asset: claim.held.get(asset, zeros) for asset in prices.assets})
            tally |= {(name, "held", asset): fan_sample(paths, amount) for asset, amount in money.items()}
            if name == TOTAL and keeps:
                tally[keeps["mean_variance_hedge"]] = money
    if hedger:
        speculation = hedger(zeros, zeros + 1, dict.fromkeys(prices.assets, zeros))
        tally.update({("speculation", asset): fan_sample(paths, money) for asset, money in speculation.items()})
        if keeps:
            tally[keeps["speculation"]] = speculation
    return tally
