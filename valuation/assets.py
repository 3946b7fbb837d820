"""Assets that can be held along the paths, and constant mixes of them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from esg.definition import SetDefinition
from esg.grid import Grid
from esg.numerics import Array
from esg.numerics.sums import running_sum
from esg.paths import Paths
from storage.faults import Fault, Faults, refuse, suggestion
from storage.settings import Number, Settings, Whole

Rebalancing: TypeAlias = Literal["continuous", "each-step"]
_ROLLED_BOND = re.compile(r"bond_(\d+(?:\.\d+)?)y")


class BondMarket(Settings):
    """The zero-coupon bonds on offer."""

    longest: Number | None = Field(default=None, gt=0)
    """The longest term at issue, in years. No bond matures beyond `scenarios.years`."""
    issue_every: Number = Field(default=1.0, gt=0)
    """Years between issues; `long_bond` is replaced at each."""
    maturities: tuple[Annotated[Whole, Field(ge=1, le=150)], ...] | None = Field(default=None, min_length=1)
    """The terms, in whole years, that are traded each year. The last of them is the longest bond."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.maturities and list(self.maturities) != sorted(set(self.maturities)):
            raise ValueError("the maturities must rise. List each once, shortest first.")
        if self.maturities and self.longest not in (None, self.maturities[-1]):
            raise ValueError("longest is not the last of the maturities. Remove longest.")
        return self

    @property
    def longest_term(self) -> float | None:
        return self.maturities[-1] if self.maturities else self.longest

    def check(self, grid: Grid) -> None:
        if grid.steps_in(self.issue_every) in (None, 0):
            raise refuse("issues must fall on the set's dates", "Use a whole number of steps.", key="issue_every")
        if self.longest_term is not None and self.longest_term < self.issue_every:
            raise refuse("the longest bond would mature before the next issue", "Raise it.", key="longest")

    def long_bond_tenors(self, grid: Grid, horizon: float) -> Array:
        """The remaining term of the bond that is held from each date on."""
        spacing = round(self.issue_every * grid.steps_per_year)
        issued = np.arange(grid.steps + 1) // spacing * spacing / grid.steps_per_year
        return np.maximum(np.minimum(issued + (self.longest_term or horizon), horizon) - grid.times, 0.0)


@dataclass(frozen=True, slots=True)
class Returns:
    """An asset's log growth over each step, and its volatility on each shock if it is a diffusion."""

    log_growth: Array
    loadings: Mapping[str, Array] | None


@dataclass(frozen=True, slots=True)
class Market:
    """The assets of a run: `cash`, `long_bond`, zeros such as `bond_10y` rolled each step, and traded indices."""

    bonds: BondMarket
    horizon: float
    """`scenarios.years`, even on a shorter real-world set."""

    def long_bond_tenors(self, grid: Grid) -> Array:
        return self.bonds.long_bond_tenors(grid, self.horizon)

    def bond_tenor(self, asset: str, grid: Grid) -> float | None:
        """Today's term of an asset, or None if it is not a bond."""
        if asset == "long_bond":
            return float(self.long_bond_tenors(grid)[0])
        return float(rolled[1]) if (rolled := _ROLLED_BOND.fullmatch(asset)) else None

    def check_mix(self, mix: Mapping[str, float], definition: SetDefinition) -> None:
        faults = Faults()
        grid = definition.grid
        traded = [factor.name for factor in definition.factors if factor.traded]
        for asset in mix:
            if rolled := _ROLLED_BOND.fullmatch(asset):
                if float(rolled[1]) < grid.step - 1e-9:
                    faults.add(Fault("this bond matures within a step", "Use cash.", key=asset))
                if not always_on_offer(float(rolled[1]), definition):
                    faults.add(Fault("a bond so long is not always on offer", "Use long_bond.", key=asset))
                with faults.collecting(asset):
                    definition.economy.curve.require(grid.years + float(rolled[1]), "this bond matures")
            elif asset not in (*traded, "long_bond"):
                faults.add(Fault("unknown asset", suggestion(asset, [*traded, "long_bond", "bond_10y"]), key=asset))
        if abs(sum(mix.values()) - 1) > 1e-6:
            faults.add(Fault(f"the weights add up to {sum(mix.values()):g}", "Make them add up to 1."))
        faults.raise_any()

    def returns(self, asset: str, paths: Paths) -> Returns:
        if asset == "long_bond":
            return _bond_returns(self.long_bond_tenors(paths.grid)[:-1], paths)
        if rolled := _ROLLED_BOND.fullmatch(asset):
            return _bond_returns(np.full(paths.grid.steps, float(rolled[1])), paths)
        return Returns(np.diff(np.log(paths[asset]), axis=0), paths.loadings(asset))

    def mix_growth(
        self, mix: Mapping[str, float], paths: Paths, rebalancing: Rebalancing, known: dict[str, Returns] | None = None
    ) -> Array:
        """The value by (date, path) of 1 invested in a constant mix. `known` keeps returns for the next mix."""
        known = {} if known is None else known
        known |= {asset: self.returns(asset, paths) for asset, weight in mix.items() if weight and asset not in known}
        held = [(weight, known[asset]) for asset, weight in mix.items() if weight]
        if rebalancing == "each-step":
            factors = np.sum([weight * np.exp(returns.log_growth) for weight, returns in held], axis=0)
            return np.concatenate([np.ones((1, paths.count)), np.cumprod(factors, axis=0)])
        # log G = sum of w log Z, plus half the variance that diversification removes.
        log_growth = np.zeros((paths.grid.steps, paths.count))
        combined: dict[str, Array] = {}
        for weight, returns in held:
            if returns.loadings is None:
                raise refuse(
                    "an asset of the mix has no volatility from which to rebalance continuously",
                    'Set rebalancing = "each-step".',
                    key="assets.mix",
                )
            log_growth += weight * (returns.log_growth + _variance(returns.loadings, paths) / 2)
            for shock, loading in returns.loadings.items():
                combined[shock] = combined.get(shock, 0.0) + weight * loading
        return np.exp(running_sum(log_growth - _variance(combined, paths) / 2))


def always_on_offer(term: float, definition: SetDefinition) -> bool:
    """Only a market with random prices for new bonds limits the terms that can be rolled."""
    issues = definition.economy.new_bonds
    return issues is None or term <= issues.curve.longest - issues.curve.issue_every + 1e-9


def beyond_longest_bond(owner: str, maturities: Array, definition: SetDefinition) -> list[str]:
    """A note if some of these holdings could not be bought in the set's bond market."""
    issues = definition.economy.new_bonds
    if issues is None or not (count := int((maturities > issues.curve.longest + 1e-9).sum())):
        return []
    return [
        f"{owner}: holdings that mature beyond the longest bond, of {issues.curve.longest:g} years: {count}. "
        "Their prices move with each issue, so they offset reinvestment risk that no bond on offer can."
    ]


def _bond_returns(tenors: Array, paths: Paths) -> Returns:
    """For a zero bought at each step's start with these terms."""
    grid, rates = paths.grid, paths.economy.rates
    bought = paths.zero_price(np.append(tenors, 0.0))[:-1]
    sold = paths.zero_price(np.append(0.0, np.maximum(tenors - grid.step, 0.0)))[1:]
    middle = grid.times[:-1, None] + grid.step / 2
    state = [factor[:-1] for factor in paths.rates_state()]
    sensitivities = rates.sensitivities(middle, np.maximum(tenors[:, None] - grid.step / 2, 0.0), state)
    parts = zip(rates.shocks("rates"), sensitivities, rates.volatilities(middle, state), strict=True)
    return Returns(np.log(sold / bought), {shock: slope * volatility for shock, slope, volatility in parts})


def _variance(loadings: Mapping[str, Array], paths: Paths) -> Array | float:
    """Over one step."""
    between = paths.economy.correlation.between
    pairs = (between(a, b) * loadings[a] * loadings[b] for a in loadings for b in loadings)
    return sum(pairs, 0.0) * paths.grid.step
