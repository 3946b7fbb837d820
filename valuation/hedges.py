"""Risk-minimizing hedges and the intrinsic risk that they leave (Dahl 2005, chapters 4 and 7)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from esg.definition import SetDefinition
from esg.numerics import Array
from esg.paths import Paths
from esg.sampling import Estimate
from valuation.assets import Market
from valuation.book import Book, Exposures, Projector, Request
from valuation.outcome import TOTAL, Figure, Outcome, fan, fan_sample
from valuation.reinvestment.jumps import issue_jumps, projectors_for, reinvestment_risk
from valuation.runner import BlockWork, Keep, Runner, Tally

VARIANCE = "money squared"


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
    sampling_errors = {book.name: policy_sampling_error(tally.get((book.name, "sampled parts"))) for book in hedged}
    sampling_errors[TOTAL] = math.hypot(*sampling_errors.values())
    for name, keep in keeps.items():
        for asset in keep.labels:
            outcome.figures.append(Figure.of(name, "hedge", float(tally[name, asset][0, 0]), asset=asset))
            if name in stored and asset != "cash":
                title = f"Money in {asset} to hedge {name}, risk-neutral"
                times = grid.times[grid.year_ends]
                outcome.arrays[f"{name}/hedge_fan_{asset}"] = fan(title, "hedges", times, tally[name, asset])
        outcome.figures += variance_figures(name, "intrinsic_risk", tally, definition, sampling_errors[name])
        if name != TOTAL and tally[name, "left at horizon"]:
            outcome.notes.append(f"{name}: hedges and intrinsic risk cover the set's {grid.years:g} years only.")
    return outcome


def variance_figures(
    name: str, figure: str, tally: Tally, definition: SetDefinition, policy_error: float
) -> list[Figure]:
    """The whole variance and then that of each source, from their values by path under (name, source)."""

    def estimate(values: Array, error: float) -> Estimate:
        over_paths = definition.sampling.estimate(values)
        return Estimate(over_paths.value, math.hypot(over_paths.standard_error, error))

    errors = {"unsystematic": policy_error, "systematic": 0.0}
    if definition.economy.new_bonds:
        errors["reinvestment"] = 0.0
    whole = estimate(np.sum([tally[name, source] for source in errors], axis=0), policy_error)
    parts = {source: estimate(tally[name, source], error) for source, error in errors.items()}
    return [
        Figure.of(name, figure, whole, VARIANCE),
        *(Figure.of(name, figure, part, VARIANCE, source=source) for source, part in parts.items()),
    ]


def policy_sampling_error(parts: object) -> float:
    """The error of a systematic sample's total, from the differences between neighbouring draws."""
    draws = getattr(parts, "mean", ())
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


def systematic_risk(exposure: Array | None, paths: Paths) -> Array:
    """The integral of sigma^2 zeta (deflated exposure)^2 on each path."""
    mortality = paths.economy.mortality
    if exposure is None or mortality is None:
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
    shape = (paths.grid.steps + 1, paths.count)
    company: dict[str, Array] = {}
    company_mortality, company_jumps, company_unsystematic = np.zeros(shape), np.zeros(shape), np.zeros(paths.count)

    def record(
        name: str, held: Mapping[str, Array], mortality: Array | None, unsystematic: Array, jumps: Array
    ) -> None:
        if name in keeps:
            tally[keeps[name]] = held
        tally.update({(name, asset): fan_sample(paths, money) for asset, money in held.items()})
        tally[name, "systematic"] = systematic_risk(mortality, paths)
        tally[name, "unsystematic"] = unsystematic
        tally[name, "reinvestment"] = reinvestment_risk(jumps, paths)

    for name, (projector, plain) in projectors.items():
        projection = projector(paths)
        exposures = projection.exposures
        assert projection.reserve is not None and exposures is not None
        held = positions(np.broadcast_to(projection.reserve, shape), exposures, market, paths)
        parts = np.zeros((1, paths.count)) if exposures.unsystematic is None else exposures.unsystematic
        jumps = issue_jumps(plain, paths, projection.reserve)
        record(name, held, exposures.mortality, parts.sum(axis=0), jumps)
        if exposures.sampled_parts:
            tally[name, "sampled parts"] = paths.moments(parts[-exposures.sampled_parts :])
        tally[name, "left at horizon"] = int(np.any(projection.reserve[-1]))
        for asset, money in held.items():
            company[asset] = company.get(asset, 0.0) + money
        # One factor moves all books, so their exposures add before they are squared.
        company_mortality += 0.0 if exposures.mortality is None else exposures.mortality
        company_jumps += jumps
        company_unsystematic += parts.sum(axis=0)
    if total:
        record(TOTAL, company, company_mortality, company_unsystematic, company_jumps)
    return tally
