"""A bond market whose new issues come at random prices (Dahl 2005, chapter 7).

The rates model is fitted to the mean of the curves that the issues may bring. What the issues on a path
have shown multiplies its deflated prices by a martingale that is independent of every other model.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field
from scipy.special import ndtri

from esg.components import Component, Factor
from esg.curves.new_issues import NewIssues
from esg.grid import Grid
from esg.models.equity import Equity
from esg.numerics import Array, Indices
from esg.numerics.compiled import kernel
from storage.faults import Fault, Faults
from storage.settings import Number, Settings

if TYPE_CHECKING:
    from esg.economy import Economy
    from esg.simulation import Simulation

UPS = "new_bonds_up"
_RATES = ("deterministic", "hull-white", "g2++", "hjm")
_MOST_OFTEN = 0.25  # years between issues; the work grows with the square of their number


class NewBondPrices(Settings):
    """How each issue moves the forward rates that it brings to the market, and all later ones."""

    down: Number = Field(ge=0.5, le=1.5)
    """The factor by which every issue multiplies those forward rates."""
    up: Number = Field(ge=1, le=2)
    """The further factor of an issue that comes up, which moves rates by up x down in all."""
    probability_up: Number = Field(gt=0, lt=1)
    """The real-world probability that an issue comes up."""
    risk_neutral_probability_up: Number | None = Field(default=None, gt=0, lt=1)
    """That probability in prices. By default the real-world one: nothing is charged for the risk."""


class NewBonds(Component):
    curve: NewIssues
    """The risk-neutral mean of the curves that the issues may bring."""
    real_world_probability_up: float
    """That an issue comes up."""

    def shocks(self, name: str) -> tuple[str, ...]:
        return ()

    def factors(self, name: str) -> tuple[Factor, ...]:
        return (Factor(UPS, "count", "Bond issues so far that came with higher forward rates"),)

    def dates(self, grid: Grid) -> Indices:
        """Of the issues."""
        spacing = max(round(self.curve.issue_every * grid.steps_per_year), 1)
        return np.arange(spacing, grid.steps + 1, spacing)

    def check(self, name: str, economy: Economy, grid: Grid) -> None:
        faults = Faults()
        if getattr(economy.rates, "model", "") not in _RATES:
            cure = f"Use one of {', '.join(_RATES)}."
            faults.add(Fault("random prices for new bonds need Gaussian rates that are fitted to a curve", cure))
        for index, model in economy.indices.items():
            if not isinstance(model, Equity):
                faults.add(Fault(f"new issues of bonds linked to {index} have no model", "Remove one of the two."))
        if self.curve.issue_every < _MOST_OFTEN:
            faults.add(Fault("new prices can come at most four times a year", "Raise issue_every."))
        faults.raise_any()

    def simulate(self, name: str, simulation: Simulation) -> Mapping[str, Array]:
        grid, p, q = simulation.grid, self.real_world_probability_up, self.curve.probability_up
        dates, moves = self.dates(grid), np.zeros((grid.steps + 1, simulation.count))
        up = simulation.normals(name, matched=False)[dates - 1] < ndtri(p if simulation.real_world else q)
        moves[dates] = up
        if simulation.real_world and p != q:
            log_ratio = np.zeros_like(moves)
            log_ratio[dates] = np.where(up, math.log(q / p), math.log((1 - q) / (1 - p)))
            simulation.declare_log_density(log_ratio[1:])
        ups = np.cumsum(moves, axis=0)
        surprise = IssueHistory(self, ups, grid).log_surprise(self.curve.issued(grid.times), grid.times)
        return {UPS: ups, "cash": simulation.factors["cash"] * np.exp(-surprise)}


class IssueHistory:
    """What the issues on a block of paths have done to prices."""

    def __init__(self, model: NewBonds, ups: Array, grid: Grid) -> None:
        self._curve = curve = model.curve
        self.ups: Indices = np.rint(ups[np.append(0, model.dates(grid))]).astype(np.int64)
        """By (issues seen, path)."""
        self._multipliers = curve.multiplier(np.arange(len(self.ups), dtype=np.float64)[:, None], self.ups)
        at_ends = curve.base.log_discount(np.minimum(curve.ends(len(self.ups) - 1), curve.reach))
        # Row i is the log discount over the segments before the i-th.
        whole = np.diff(at_ends)[:-1, None] * self._multipliers[1:-1]
        self._before = np.cumsum(np.concatenate([np.zeros((2, ups.shape[1])), whole]), axis=0)

    def log_surprise(self, seen: Indices, maturities: Array) -> Array:
        """By (maturity, path): the log of a deflated bond's price, over what it would be with no issue seen."""
        last, part, ahead = self._curve.surprises(seen, maturities)
        return _log_surprise(np.array(seen), last, part, ahead, self.ups, self._multipliers, self._before)

    def price_ratio(self, seen: Indices, time: Array, tenors: Array) -> Array:
        """What multiplies the rates model's prices, by (row, path). `seen` and `time` are by row, or single."""
        maturities = time + tenors
        later = self.log_surprise(np.broadcast_to(seen, maturities.shape), maturities)
        later -= self.log_surprise(seen, time)
        return np.exp(later, out=later)


@kernel
def _log_surprise(
    seen: Indices, last: Indices, part: Array, ahead: Array, ups: Indices, multipliers: Array, before: Array
) -> Array:
    surprise = np.zeros((len(last), ups.shape[1]))
    for row, segment in enumerate(last):
        if segment:
            for path in range(ups.shape[1]):
                known = before[segment, path] + part[row] * multipliers[segment, path]
                surprise[row, path] = known + ahead[row, ups[seen[row], path]]
    return surprise
