"""Risk-minimizing hedges and the intrinsic risk that they leave (Dahl 2005, chapters 4 and 7)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import numpy as np

from esg.definition import SetDefinition
from esg.numerics import Array
from esg.numerics.sums import running_sum
from esg.paths import Paths
from esg.sampling import Estimate
from valuation.assets import Market
from valuation.book import Book, Exposures, Projector, Request
from valuation.outcome import TOTAL, Figure, Outcome, fan, fan_sample, figure_of
from valuation.reinvestment.jumps import issue_jumps, projectors_for, reinvestment_risk
from valuation.runner import BlockWork, Keep, Runner, Tally

VARIANCE = "money squared"


@dataclass(frozen=True, slots=True)
class Claim:
    """A book with a closed form on a block of paths, or several together. Arrays are by (date, path)."""

    reserve: Array
    paid: Array
    """So far, discounted by the bank account."""
    held: dict[str, Array]
    """Money in the risk-minimizing hedge."""
    mortality: Array
    """The exposure to the mortality factor."""
    jumps: Array
    """Of the reserve, at bond issues."""
    unsystematic: Array
    """By path: the variance from random deaths."""
    sampled_parts: Array | None = None
    """Those of a book's `unsystematic` that come from a sample of its policies."""

    @classmethod
    def of(cls, projector: Projector, plain: Projector, market: Market, paths: Paths, weighted: Paths) -> Claim:
        """From `projectors_for`. Variances are weighted by the square of the deflator of `weighted`."""
        projection, zeros = projector(weighted), np.zeros((paths.grid.steps + 1, paths.count))
        exposures = projection.exposures
        assert projection.reserve is not None and exposures is not None
        reserve = np.broadcast_to(projection.reserve, zeros.shape)
        parts = zeros[:1] if exposures.unsystematic is None else exposures.unsystematic
        return cls(
            reserve,
            running_sum(projection.deflated(1 / paths["cash"])),
            positions(reserve, exposures, market, paths),
            zeros if exposures.mortality is None else exposures.mortality,
            issue_jumps(plain, weighted, reserve),
            parts.sum(axis=0),
            parts[-exposures.sampled_parts :] if exposures.sampled_parts else None,
        )

    def __add__(self, other: Claim) -> Claim:
        """One factor moves all books, so their exposures and jumps add before they are squared."""
        both = [self.held, other.held]
        held = {asset: reduce(add, (one[asset] for one in both if asset in one)) for asset in both[0] | both[1]}
        sums = (self.mortality + other.mortality, self.jumps + other.jumps, self.unsystematic + other.unsystematic)
        return Claim(self.reserve + other.reserve, self.paid + other.paid, held, *sums)

    def risks(self, name: str, weighted: Paths) -> Tally:
        """For `variance_figures`."""
        tally: Tally = {
            (name, "systematic"): systematic_risk(self.mortality, weighted),
            (name, "unsystematic"): self.unsystematic,
            (name, "reinvestment"): reinvestment_risk(self.jumps, weighted),
            (name, "left at horizon"): int(np.any(self.reserve[-1])),
        }
        if self.sampled_parts is not None:
            tally[name, "sampled parts"] = weighted.moments(self.sampled_parts)
        return tally


def hedge_books(books: Sequence[Book], market: Market, runner: Runner) -> Outcome:
    """Hedges for each book that has a closed form, and for the company if all have."""
    definition = runner.definition()
    books = [book.suited_to(definition) for book in books]
    outcome = Outcome(
        notes=[
            f"{b.name} has no closed-form reserve. Its hedge comes from the table [hedging]."
            for b in books
            if not b.has_closed_form
        ]
    )
    hedged = [book for book in books if book.has_closed_form]
    if not hedged:
        return outcome
    indices = {book.name: book.hedge_indices for book in hedged}
    if len(hedged) == len(books):
        indices[TOTAL] = tuple(dict.fromkeys(index for book in hedged for index in book.hedge_indices))
    keeps = {
        name: Keep(f"{name}/hedge_along_paths", "asset", ("long_bond", *held, "cash"), "Money held from each date on")
        for name, held in indices.items()
    }
    # With one book the company's positions are that book's, and are not stored twice.
    stored = {name: keep for name, keep in keeps.items() if name != TOTAL or len(hedged) > 1}
    prepare = partial(_prepare, hedged, Request(definition, exposures=True), market, stored, TOTAL in keeps)
    tally = runner.tally("Hedges", prepare, keep=stored.values())

    grid = definition.grid
    for name, keep in keeps.items():
        for asset in keep.labels:
            outcome.figures.append(figure_of(name, "hedge", float(tally[name, asset][0, 0]), asset=asset))
            if name in stored and asset != "cash":
                title = f"Money in {asset} to hedge {name}, risk-neutral"
                times = grid.times[grid.year_ends]
                outcome.arrays[f"{name}/hedge_fan_{asset}"] = fan(title, "hedges", times, tally[name, asset])
        outcome.figures += variance_figures(name, "intrinsic_risk", tally, definition)
        if name != TOTAL and tally[name, "left at horizon"]:
            outcome.notes.append(f"{name}: hedges and intrinsic risk cover the set's {grid.years:g} years only.")
    return outcome


def variance_figures(name: str, figure: str, tally: Tally, definition: SetDefinition) -> list[Figure]:
    """The whole variance and then that of each source, from `Claim.risks`."""
    sampled = {key[0]: parts for key, parts in tally.items() if isinstance(key, tuple) and key[1] == "sampled parts"}
    policy_error = math.hypot(
        *(_sampling_error(parts.mean) for book, parts in sampled.items() if name in (book, TOTAL))
    )

    def estimate(values: Array, error: float) -> Estimate:
        over_paths = definition.sampling.estimate(values)
        return Estimate(over_paths.value, math.hypot(over_paths.standard_error, error))

    errors = {"unsystematic": policy_error, "systematic": 0.0}
    if definition.economy.new_bonds:
        errors["reinvestment"] = 0.0
    whole = estimate(np.sum([tally[name, source] for source in errors], axis=0), policy_error)
    parts = {source: estimate(tally[name, source], error) for source, error in errors.items()}
    return [
        figure_of(name, figure, whole, VARIANCE),
        *(figure_of(name, figure, part, VARIANCE, source=source) for source, part in parts.items()),
    ]


def _sampling_error(draws: Array) -> float:
    """The error of a systematic sample's total, from the differences between neighbouring draws."""
    if len(draws) < 2:
        return 0.0
    return math.sqrt(len(draws) * float(np.mean(np.diff(draws) ** 2)) / 2)


def positions(reserve: Array, exposures: Exposures, market: Market, paths: Paths) -> dict[str, Array]:
    """Money in each asset by (date, path). Indices match their exposures; the long bond, what it can of rates."""
    rates = paths.economy.rates
    shocks = rates.shocks("rates")
    bond = paths.sensitivities(market.long_bond_tenors(paths.grid))
    volatilities = list(rates.volatilities(paths.grid.times[:, None], paths.rates_state()))
    still = sum(np.abs(volatility) for volatility in volatilities) == 0
    volatilities = [np.where(still, 1.0, volatility) for volatility in volatilities]  # the limit of small ones

    def covariance(first: Sequence[Array], second: Sequence[Array]) -> Array:
        terms = (
            paths.economy.correlation.between(a, b) * volatilities[i] * volatilities[j] * first[i] * second[j]
            for i, a in enumerate(shocks)
            for j, b in enumerate(shocks)
        )
        return np.broadcast_to(sum(terms), reserve.shape)

    variance = covariance(bond, bond)
    in_bond = np.divide(covariance(exposures.rates, bond), variance, out=np.zeros(reserve.shape), where=variance > 0)
    held = {"long_bond": in_bond, **exposures.indices}
    return held | {"cash": reserve - sum(held.values())}


def systematic_risk(exposure: Array, paths: Paths) -> Array:
    """The integral of sigma^2 zeta (deflated exposure)^2 on each path."""
    mortality = paths.economy.mortality
    if mortality is None:
        return np.zeros(paths.count)
    rate = mortality.volatility**2 * paths["mortality"] * (paths["deflator"] * exposure) ** 2
    return np.asarray(np.trapezoid(rate, dx=paths.grid.step, axis=0))


def _prepare(
    books: Sequence[Book], request: Request, market: Market, keeps: Mapping[str, Keep], total: bool
) -> BlockWork:
    return partial(_hedge_block, {book.name: projectors_for(book, request) for book in books}, market, keeps, total)


def _hedge_block(
    projectors: Mapping[str, tuple[Projector, Projector]],
    market: Market,
    keeps: Mapping[str, Keep],
    total: bool,
    paths: Paths,
) -> Tally:
    tally: Tally = {}
    claims = {name: Claim.of(*own, market, paths, paths) for name, own in projectors.items()}
    if total:
        claims[TOTAL] = reduce(add, claims.values())
    for name, claim in claims.items():
        if name in keeps:
            tally[keeps[name]] = claim.held
        tally |= {(name, asset): fan_sample(paths, money) for asset, money in claim.held.items()}
        tally |= claim.risks(name, paths)
    return tally
