"""The books on a block of real-world paths, as the assets outside them have to meet them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from esg.numerics import Array
from esg.numerics.sums import running_sum
from esg.paths import Paths
from valuation.assets import Market
from valuation.book import Book, Payments, Projection, Request
from valuation.hedges import positions
from valuation.regression.surface import Surface


@dataclass(frozen=True, slots=True)
class Liability:
    """By (date, path) unless said otherwise."""

    early: Array
    late: Array
    """By (step, path): the outgo at a step's start and at its end that the book's own assets do not pay."""
    reserve: Array
    own_assets: Array
    hedge_gains: Array
    """What the hedge of the reserve less the own assets has earned over cash, discounted to today."""
    outside: Array
    """How many fitted books have a state beyond the range that was fitted."""

    @classmethod
    def total(cls, parts: Sequence[Liability]) -> Liability:
        return cls(*(np.sum([getattr(part, name) for part in parts], axis=0) for name in cls.__slots__))

    def owed(self, growth: Array) -> Array:
        """The money to invest today, beside the own assets, to be solvent at each date if it grows like this."""
        deflator = 1 / growth
        paid = running_sum(self.early * deflator[:-1] + self.late * deflator[1:])
        return paid + (self.reserve - self.own_assets) * deflator


class BookOnPaths:
    def __init__(self, book: Book, surfaces: Sequence[Surface], market: Market, request: Request, backed: bool) -> None:
        """A fitted book's first surface gives its reserve, and the last its hedge.

        `request.exposures` asks for the hedge; `backed` says that the book has assets of its own.
        """
        self._surfaces, self._market, self._hedged = surfaces, market, request.exposures
        fitted = bool(surfaces)
        self._project = book.projector(replace(request, exposures=self._hedged and not fitted, state=backed or fitted))

    def __call__(self, paths: Paths) -> Liability:
        projection, cash = self._project(paths), paths["cash"]
        backing, nothing = projection.backing, np.zeros(cash.shape)
        early, late = np.zeros((2, paths.grid.steps, paths.count))
        flows: list[tuple[int, Payments]] = [(1, payments) for payments in projection.cash_flows.values()]
        for sign, payments in flows + ([(-1, backing.released)] if backing else []):
            start, end = payments.split or (0.0, payments.amount)
            early += sign * start
            late += sign * end
        surplus = nothing if backing is None or backing.surplus is None else backing.surplus
        own = surplus + (backing.value if backing else 0.0)
        if fitted := [surface.along(paths, projection) for surface in self._surfaces]:
            reserve, gains, outside = fitted[0].reserve, fitted[-1].gains, fitted[0].outside
            # Between the dates on which a book's assets are valued, only the net reserve is up to date.
            own = reserve - fitted[0].net_reserve + surplus
        else:
            assert projection.reserve is not None
            reserve, outside = np.broadcast_to(projection.reserve, cash.shape), nothing
            gains = self._exact_hedge(projection, reserve, paths) if self._hedged else nothing
        return Liability(early, late, reserve, own, gains - (surplus / cash - surplus[0]), outside)

    def _exact_hedge(self, projection: Projection, reserve: Array, paths: Paths) -> Array:
        """The closed form hedges the whole reserve, so it takes the place of the book's own assets."""
        assert projection.exposures is not None
        discount = 1 / paths["cash"]
        gains = np.zeros(discount[1:].shape)
        for asset, money in positions(reserve, projection.exposures, self._market, paths).items():
            growth = np.exp(self._market.returns(asset, paths).log_growth)
            gains += money[:-1] * (growth * discount[1:] - discount[:-1])
        if backing := projection.backing:
            gains -= np.diff(backing.value * discount, axis=0) + backing.released.deflated(discount)
        return running_sum(gains)
