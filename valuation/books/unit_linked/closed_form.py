"""The reserve of unit-linked claims at every date and path, with its exposures (Dahl 2005, chapters 4 and 7).

Under Gaussian rates a lognormal fund's forward price is lognormal, so each guarantee is a put by
Black's formula, weighted by survival probabilities exp(intercept - slope x mortality factor).
Where new bonds have random prices, the puts are averaged over the prices that are still possible.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from esg.definition import SetDefinition
from esg.numerics import Array, Indices
from esg.numerics.compiled import kernel
from esg.numerics.elementary import exp, log, normal_probability
from esg.paths import Paths, forward_path
from valuation.book import Exposures
from valuation.books.unit_linked.claims import claims_of, forward_variances, in_force
from valuation.products.portfolio import CERTAIN_DEATH, Portfolio
from valuation.products.timeline import step_means
from valuation.reinvestment.possible_prices import PossiblePrices, certain


@dataclass(frozen=True, slots=True)
class _Outstanding:
    """The claims that are due from one date on, and what values them there."""

    rows: Indices
    survival: Array
    """By claim: intercept and slope until its start, then until it is due."""
    deviations: Array
    tenors: Array
    bonds: Indices
    """Each claim's place among the tenors."""


@dataclass(frozen=True, slots=True)
class _Values:
    in_funds: Array
    """Money by (fund, path)."""
    in_bonds: Array
    """Money by (tenor, path)."""
    by_mortality: Array
    at_risk: Array
    """What a death costs, by (policy, path), for the lives that have not lapsed."""
    by_claim: Array
    """On the first path."""


class ClosedForm:
    def __init__(self, portfolio: Portfolio, definition: SetDefinition) -> None:
        self._portfolio, self._definition, self._claims = portfolio, definition, claims_of(portfolio)
        self.assets = [max(fund.mix, key=fund.mix.__getitem__) for fund in portfolio.funds]
        self._months_per_period = 12 // portfolio.periods_per_year
        self._months_per_step = 12 // definition.grid.steps_per_year
        self._maturities = portfolio.periods * self._months_per_period
        self._months = months = int(self._maturities.max())
        self._hazards = replace(portfolio, periods_per_year=12).hazards(months)
        self._hazards[np.arange(months)[:, None] >= self._maturities] = 0.0
        self._in_force = in_force(portfolio)
        self._dates = self._sweep()
        new_bonds, expiries = definition.economy.new_bonds, np.unique(self._claims["due"][self._claims["puts"] > 0])
        self._possible = PossiblePrices(new_bonds.curve, expiries / 12) if new_bonds else None

    def _sweep(self) -> dict[int, _Outstanding]:
        claims, months, mortality = self._claims, self._months, self._definition.economy.mortality
        variances = np.array([forward_variances(asset, self._definition, months) for asset in self.assets])
        intercept, slope = np.zeros((2, len(self._portfolio), months + 1))
        dates = {}
        for month in range(months, -1, -1):
            if month < months:
                hazard = self._hazards[month]
                certain = hazard * (hazard >= CERTAIN_DEATH) if mortality else hazard
                intercept[:, month + 1 :] -= certain[:, None]
                if mortality:
                    mortality.step_back(intercept, slope, month + 1, hazard - certain, (month + 1) / 12, 1 / 12)
            date, within = divmod(month, self._months_per_step)
            if not within and date <= self._definition.grid.steps:
                rows = np.flatnonzero(claims["due"] >= month)
                policy, start, due = (claims[name][rows] for name in ("policy", "start", "due"))
                survival = np.column_stack([part[policy, end] for end in (start, due) for part in (intercept, slope)])
                survival[start == due, 2] = -CERTAIN_DEATH
                deviations = np.sqrt(np.maximum(variances[self._portfolio.fund[policy], month, due], 1e-30))
                tenors, bonds = np.unique(due - month, return_inverse=True)
                dates[date] = _Outstanding(rows, survival, deviations, tenors / 12, bonds)
        return dates

    def _values(self, paths: Paths, date: int, claims: NDArray[Any], alive: Array, unpaid: Array) -> _Values:
        due, count = self._dates[date], paths.count
        levels = np.array([paths[asset][date] for asset in self.assets])
        factor = np.array(paths["mortality"][date]) if paths.economy.mortality else np.ones(count)
        prices = np.array(paths.zero_price(due.tenors, date), order="C")
        results = (*map(np.zeros_like, (levels, prices, factor, alive)), np.zeros(len(due.rows)))
        terms = (claims[due.rows], due.survival, due.deviations, due.bonds, self._portfolio.fund)
        market = (levels, prices, self._possible_prices(paths, date, due.tenors), factor)
        _value_claims(date * self._months_per_step, *terms, *market, alive, unpaid, *results)
        return _Values(*results)

    def _possible_prices(self, paths: Paths, date: int, tenors: Array) -> tuple[Indices, Array, Array]:
        if self._possible is None:
            return certain(len(tenors))
        time = paths.grid.times[date : date + 1]
        if not date:  # the forward path has no issues of its own
            return self._possible.at(0, np.zeros(paths.count, np.int64), tenors)
        seen = int(paths.issues_seen(time)[0])
        return self._possible.at(seen, paths.issues.ups[seen], time + tenors)

    def bonds_today(self) -> tuple[Array, Array]:
        """The maturities and face amounts of the zero-coupon bonds that hedge the book."""
        path, alive, tenors = forward_path(self._definition), np.ones((len(self._portfolio), 1)), self._dates[0].tenors
        money = self._values(path, 0, self._claims, alive, 0 * alive).in_bonds
        return tenors, (money / path.zero_price(tenors, 0))[:, 0]

    def today(self) -> tuple[Array, dict[str, float]]:
        """Each policy's reserve, and the value of each type of guarantee."""
        path, claims, alive = forward_path(self._definition), self._claims, np.ones((len(self._portfolio), 1))
        options = claims.copy()
        for name in ("units", "fixed", "survivors_units", "survivors_fixed"):
            options[name] = 0.0
        whole, puts = (self._values(path, 0, part, alive, 0 * alive).by_claim for part in (claims, options))
        matures = claims["start"] == claims["due"]
        guarantees = {"maturity_guarantee": float(puts[matures].sum()), "death_guarantee": float(puts[~matures].sum())}
        return np.bincount(claims["policy"], whole, len(alive)).astype(np.float64), guarantees

    def along(self, paths: Paths, *, exposed: bool) -> tuple[Array, Exposures | None]:
        """The reserve by (date, path) and, if wanted, its exposures."""
        shape, per_step = (paths.grid.steps + 1, paths.count), self._months_per_step
        reserve, by_mortality, unsystematic = np.zeros(shape), np.zeros(shape), np.zeros(paths.count)
        in_funds = np.zeros((len(self.assets), *shape))
        by_rates = np.zeros((len(paths.economy.rates.shocks("rates")), *shape))
        factor = step_means(paths["mortality"] if paths.economy.mortality else np.ones(shape), per_step)
        alive = at_period_start = before = np.ones((len(self._portfolio), paths.count))
        risk = np.zeros_like(alive)
        for date in range(shape[0]):
            month, earlier_risk = date * per_step, risk
            for passed in range(max(month - per_step, 0), min(month, self._months)):
                alive = alive * np.exp(-self._hazards[passed, :, None] * factor[passed])
                at_period_start = at_period_start if (passed + 1) % self._months_per_period else alive
            if date in self._dates:
                values = self._values(paths, date, self._claims, alive, at_period_start - alive)
                reserve[date] = values.in_funds.sum(axis=0) + values.in_bonds.sum(axis=0)
                if exposed:
                    in_funds[:, date], by_mortality[date] = values.in_funds, values.by_mortality
                    slopes = paths.sensitivities(self._dates[date].tenors, date)
                    by_rates[:, date] = [(values.in_bonds * slope).sum(axis=0) for slope in slopes]
                    lives = self._in_force[max(month - 1, 0) // self._months_per_period, :, None]
                    risk = (values.at_risk * paths["deflator"][date]) ** 2 / np.where(lives > 0, lives, np.inf)
            if exposed and date:
                # Deaths count at month ends, so a longer step lies between its two dates.
                late = (self._maturities[:, None] >= month) * (per_step + 1) / (2 * per_step)
                staying = alive / np.maximum(before, 1e-300)
                at_risk = late * risk * staying + (1 - late) * earlier_risk / np.maximum(staying, 0.5)
                unsystematic += ((before - alive) * at_risk).sum(axis=0)
            before = alive
        if not exposed:
            return reserve, None
        held = np.array(self.assets)
        indices = {asset: in_funds[held == asset].sum(axis=0) for asset in self.assets if asset != "cash"}
        return reserve, Exposures(list(by_rates), indices, by_mortality, unsystematic[None])


@kernel
def _value_claims(
    month: int,
    claims: NDArray[Any],
    survival: Array,
    deviations: Array,
    bonds: Indices,
    funds: Indices,
    levels: Array,
    prices: Array,
    possible: tuple[Indices, Array, Array],
    factor: Array,
    alive: Array,
    unpaid: Array,
    in_funds: Array,
    in_bonds: Array,
    by_mortality: Array,
    at_risk: Array,
    by_claim: Array,
) -> None:
    """Add up the claims at one date. `unpaid` is the share that has died in a period that has not ended."""
    count = len(factor)
    rules, multiples, weights = possible
    ones = np.ones((1, count))
    units, fixed, dying, surviving = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for row in range(len(claims)):
        claim, deviation = claims[row], deviations[row]
        policy, spot, strike, puts = claim["policy"], claim["spot"], claim["strike"], claim["puts"]
        level, price, lives, dead = levels[funds[policy]], prices[bonds[row]], alive[policy], unpaid[policy]
        units[:], fixed[:] = claim["units"], claim["fixed"]
        if puts > 0:
            moneyness = math.log(max(spot / strike, 1e-300))
            rule = rules[bonds[row]]
            points, shares = (ones, ones) if rule < 0 else (multiples[rule], weights[rule])
            for point in range(len(points)):
                multiple, share = points[point], shares[point]
                for path in range(count):
                    d1 = (moneyness + log(level[path] / (price[path] * multiple[path]))) / deviation + deviation / 2
                    units[path] -= share[path] * puts * spot * normal_probability(-d1)
                    fixed[path] += share[path] * multiple[path] * puts * strike * normal_probability(deviation - d1)
        intercept, slope, later_intercept, later_slope = survival[row]
        for path in range(count):
            surviving[path] = exp(later_intercept - later_slope * factor[path])
            dying[path] = exp(intercept - slope * factor[path]) - surviving[path]

        ahead = 1.0 if claim["due"] > month else 0.0
        current = 1.0 if claim["start"] < max(month, 1) else 0.0
        survivors_units, survivors_fixed = claim["survivors_units"], claim["survivors_fixed"]
        fund, bond, risk = in_funds[funds[policy]], in_bonds[bonds[row]], at_risk[policy]
        for path in range(count):
            on_death = units[path] * level[path] + fixed[path] * price[path]
            on_survival = survivors_units * level[path] + survivors_fixed * price[path]
            risk[path] += (current - dying[path]) * on_death - surviving[path] * on_survival
            change = (later_slope - slope) * surviving[path] - slope * dying[path]
            by_mortality[path] += lives[path] * (change * on_death - later_slope * surviving[path] * on_survival)
        for path in range(count):
            deaths = ahead * (lives[path] * dying[path] + current * dead[path])
            survivors = ahead * lives[path] * surviving[path]
            units[path] = (deaths * units[path] + survivors * survivors_units) * level[path]
            fixed[path] = (deaths * fixed[path] + survivors * survivors_fixed) * price[path]
            fund[path] += units[path]
            bond[path] += fixed[path]
        by_claim[row] = units[0] + fixed[0]
