"""Payments that are increased on each anniversary of the valuation date, on one block of paths.

The book is projected once. The scheme is then run side by side in several variants: as it is, and
with each shift of the curves and of the fund's assets, up and down. Arrays are by (year, variant, path).
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from esg.numerics import Array
from esg.paths import Paths
from storage.faults import ThieleError
from valuation.assets import Market
from valuation.book import Backing, Payments, Projection, Request
from valuation.indexation.benefits import Benefits, Due, Flows, Outstanding
from valuation.indexation.indices import indices_of, prices_today
from valuation.indexation.ladder import Amounts, Course, climb
from valuation.indexation.settings import Indexation
from valuation.indexation.shifts import Shifts

BUMP = 1e-4
ASSETS_BUMP = 1e-3  # of the nominal value
_HIGHEST_RATIO = 3.0  # a fund that has nearly run off would otherwise dominate a regression


class _Variants:
    """The base, then each shift up and down, then the assets up and down."""

    def __init__(self, shifts: Shifts | None) -> None:
        self._shifts = shifts
        self.count = 3 + 2 * len(shifts.nominal(np.ones(1))) if shifts else 1

    def _spread(self, slopes: Array) -> Array:
        moves = np.zeros((self.count, slopes.shape[1]))
        moves[1:-2:2], moves[2:-2:2] = BUMP * slopes, -BUMP * slopes
        return moves.T

    def discount(self, times: Array) -> Array:
        """The factor on each time's deflator, by (time, variant)."""
        return np.exp(self._spread(self._shifts.nominal(times))) if self._shifts else np.ones((len(times), 1))

    def log_index(self, times: Array) -> Array:
        """The change in the log of the index at anniversaries from today, whose level stays the base of increases."""
        if not self._shifts:
            return np.zeros((len(times), 1))
        return self._spread((self._shifts.linked(times) - self._shifts.nominal(times)) * (times > 0))

    def assets(self, today: float, nominal_value: float) -> Array:
        assets = np.full((self.count, 1), today)
        if self._shifts:
            assets[-2:, 0] += ASSETS_BUMP * nominal_value * np.array([1, -1])
        return assets


@dataclass(frozen=True, slots=True)
class Working:
    """A block in the base variant."""

    flows: Flows
    level: Array
    """By (date, path): the level of payments from that date on."""
    nominal: Array
    """By (part, date, path): the value of later indexed and fixed payments at today's level, at the dates priced."""
    course: Course | None
    """By (anniversary, path)."""
    growth: Array | None
    per_path: dict[str, Array]


class YearlyProjector:
    def __init__(
        self,
        benefits: Benefits,
        terms: Indexation,
        market: Market,
        request: Request,
        *,
        values: bool = False,
        shifts: bool = True,
        jump: float = 0.0,
    ) -> None:
        """With `values`, projections carry the per-path results that `values.py` needs, also under `shifts`.

        `jump` is a relative change in the index just after today, which enters the first increase.
        """
        assert terms.index is not None
        definition, grid = request.definition, request.definition.grid
        self._terms, self._index, self._market, self._state = terms, terms.index, market, request.state
        factor = indices_of(definition)[terms.index]
        self._values, self._shifted = values, values and shifts and factor.linked
        self._priced, self._jump = factor.linked or factor.traded, jump
        spacing = 1 if request.state else grid.steps_per_year
        dates = np.arange(0, grid.steps + 1, spacing)
        self._project = benefits.projector(request, dates if terms.ladder or request.state else dates[:0])
        self._expected = expected = benefits.expected(definition)
        self._nominal_value = expected.nominal_value(definition.economy.curve)

    def __call__(self, paths: Paths) -> Projection:
        return self.projection(self.working(paths), paths)

    def projection(self, working: Working, paths: Paths) -> Projection:
        level = working.level
        cash_flows = {
            kind: due.payments(level[1:], level[:-1], level[:-1]) for kind, due in working.flows.indexed.items()
        }
        cash_flows |= {kind: due.payments() for kind, due in working.flows.fixed.items()}
        state = self._state_of(working, paths) if self._state else {}
        backing = None
        if "assets" in state and working.growth is not None:
            backing = _backing(state["assets"], working.growth, cash_flows.values())
        return Projection(cash_flows, per_path=working.per_path, state=state, backing=backing)

    def working(self, paths: Paths) -> Working:
        terms, grid = self._terms, paths.grid
        per_year = grid.steps_per_year
        variants = _Variants(Shifts(paths, self._index) if self._shifted else None)
        years = grid.times[::per_year]
        discount = variants.discount(grid.times)
        nominal = np.zeros((2, grid.steps + 1, paths.count))
        shifted = np.zeros((2, len(years), variants.count, paths.count))

        def hold(date: int, outstanding: Outstanding) -> None:
            prices = paths.zero_price(outstanding.tenors, date)
            moves = (variants.discount(grid.times[date] + outstanding.tenors) / discount[date]).T
            for part, faces in enumerate((outstanding.indexed, outstanding.fixed)):
                if faces is not None:
                    values = moves @ (faces * prices)
                    nominal[part, date] = values[0]
                    if date % per_year == 0:
                        shifted[part, date // per_year] = values

        flows = self._project(paths, hold)
        log_index = np.log(paths[self._index][::per_year])[:, None] + variants.log_index(years)[..., None]
        log_index[1:] += np.log1p(self._jump)
        increases = np.zeros(log_index.shape)
        np.clip(np.diff(log_index, axis=0), *terms.log_limits, out=increases[1:])

        course = growth = None
        if terms.ladder and terms.fund:
            growth = self._market.mix_growth(terms.fund.mix, paths, terms.fund.rebalancing)
            if not (growth > 0).all():
                raise ThieleError("The fund loses more than all its value on some paths. Borrow less in fund.mix.")
            accumulated = growth[::per_year, None] / discount[::per_year, :, None]
            parts = []
            for dues, value in zip((flows.indexed, flows.fixed), shifted, strict=True):
                if dues:
                    due, inside = _by_year(dues.values(), 1 / growth, discount, per_year)
                    paid = np.zeros((len(years), 1, 1)) if inside is None else np.roll(inside, 1, axis=0) * accumulated
                    paid[0] = 0.0
                    parts.append(Amounts(paid, due, value))
            yearly_growth = np.concatenate([accumulated[:1], accumulated[1:] / accumulated[:-1]])
            assets = variants.assets(terms.fund.size(self._nominal_value), self._nominal_value)
            whole = climb(terms.ladder, increases, yearly_growth, assets, parts[0], parts[1] if flows.fixed else None)
            levels, course = whole.level, Course(whole.level[:, 0], whole.assets[:, 0], whole.funding_ratio[:, 0])
        else:
            levels = np.exp(np.cumsum(increases, axis=0))

        per_path = {}
        if self._values:
            due, inside = _by_year(flows.indexed.values(), paths["deflator"], discount, per_year)
            deflated = due * paths["deflator"][::per_year, None] * discount[::per_year, :, None]
            deflated += 0.0 if inside is None else inside
            per_path = {
                "granted": np.einsum("yvp,yvp->vp", levels - 1, deflated),
                "unconditional": (np.expm1(np.cumsum(increases[:, 0], axis=0)) * deflated[:, 0]).sum(axis=0),
                "full": (np.expm1(log_index[:, 0]) * deflated[:, 0]).sum(axis=0),
                "control": self._control(paths, variants),
            }
        level = levels[np.arange(grid.steps + 1) // per_year, 0]
        return Working(flows, level, nominal, course, growth, per_path)

    def _control(self, paths: Paths, variants: _Variants) -> Array:
        """Full indexation of the expected payments, each moved to its anniversary, less its known mean."""
        if not self._priced:
            return np.zeros((variants.count, paths.count))
        per_year, expected, curve = paths.grid.steps_per_year, self._expected, paths.economy.curve
        years = paths.grid.times[::per_year]
        year = np.minimum((expected.times + 1e-9).astype(np.int64), len(years) - 1)
        faces = np.bincount(year, expected.indexed * curve.discount(expected.times), len(years)) / curve.discount(years)
        deflator = paths["deflator"][::per_year]
        linked = deflator * paths[self._index][::per_year] - prices_today(paths, self._index, years)[:, None]
        weights = faces[:, None] * variants.discount(years)
        nominal = deflator - curve.discount(years)[:, None]
        return np.asarray((weights * np.exp(variants.log_index(years))).T @ linked - weights.T @ nominal)

    def assets(self, working: Working, paths: Paths) -> Array:
        """The fund by (date, path), after each date's payments."""
        assert working.course is not None and working.growth is not None
        per_year, growth = paths.grid.steps_per_year, working.growth
        dates = np.arange(paths.grid.steps + 1)
        spent = np.zeros(growth.shape)
        level = working.level
        for due in working.flows.indexed.values():
            spent[1:] += due.payments(level[1:], level[:-1], level[:-1]).deflated(1 / growth)
        for due in working.flows.fixed.values():
            spent[1:] += due.payments().deflated(1 / growth)
        spent, last = np.cumsum(spent, axis=0), dates // per_year * per_year
        left = working.course.assets[dates // per_year] / growth[last] - (spent - spent[last])
        return np.asarray(np.maximum(left, 0.0) * growth)

    def _state_of(self, working: Working, paths: Paths) -> dict[str, Array]:
        per_year, index = paths.grid.steps_per_year, paths[self._index]
        indexed = working.level * working.nominal[0]
        state = {"nominal_value": indexed + working.nominal[1]}
        if per_year > 1:
            since = np.arange(len(index)) // per_year * per_year
            state["accrued_increase"] = indexed * (index / index[since] - 1)
        if working.course is not None:
            assets, value = self.assets(working, paths), state["nominal_value"]
            ratio = np.minimum(np.divide(assets, value, out=np.zeros(value.shape), where=value > 0), _HIGHEST_RATIO)
            state |= {"assets": assets, "funding_ratio": ratio}
            if self._terms.ladder and self._terms.ladder.catch_up:
                increases = np.clip(np.diff(np.log(index[::per_year]), axis=0), *self._terms.log_limits)
                target = np.exp(np.cumsum(np.vstack([np.zeros(paths.count), increases]), axis=0))
                state["arrears"] = working.nominal[0] * target[np.arange(len(index)) // per_year] - indexed
        return state


def _backing(assets: Array, growth: Array, payments: Iterable[Payments]) -> Backing:
    """The fund pays as long as it lasts."""
    early = np.minimum(sum((due.split[0] for due in payments if due.split), np.zeros(1)), assets[:-1])
    late = (assets[:-1] - early) * growth[1:] / growth[:-1] - assets[1:]
    return Backing(assets, Payments(early + late, (early, late)))


def _by_year(dues: Iterable[Due], weight: Array, discount: Array, per_year: int) -> tuple[Array, Array | None]:
    """What is due on each anniversary; and the sum until the next, times `weight` and each variant's `discount`."""
    dates, count = weight.shape
    years = (dates - 1) // per_year + 1
    # Slot 0 of a year is its own anniversary and the last slot is the next, so both hold only parts of a split.
    on_date, at_start, at_end = np.zeros((3, years * per_year + 1, count))
    inside = per_year > 1
    for due in dues:
        on_date[1:dates] += due.on_date
        if due.between and due.between.split:
            at_start[: dates - 1] += due.between.split[0]
            at_end[1:dates] += due.between.split[1]
            inside = True
    anniversaries = on_date[:-1:per_year, None]
    if not inside:
        return anniversaries, None
    slots = np.arange(years)[:, None] * per_year + np.arange(per_year + 1)
    amounts = (on_date + at_start + at_end)[slots]
    amounts[:, 0], amounts[:, -1] = at_start[slots[:, 0]], at_end[slots[:, -1]]
    known = np.minimum(slots, dates - 1)
    return anniversaries, discount[known].transpose(0, 2, 1) @ (amounts * weight[known])
