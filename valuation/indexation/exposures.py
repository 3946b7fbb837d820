"""Exposures to real rates and inflation, and the zero-coupon bonds that match them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from esg.numerics import Array
from esg.sampling import Estimate, Sampling
from valuation.indexation.settings import Replication
from valuation.indexation.shifts import PARALLEL, Shifts
from valuation.outcome import Outcome, figure_of

_BONDS = {1: (1, 10), 2: (1, 5, 10), 3: (1, 5, 10, 20)}  # by the number of sources of rate risk
_LINKED_BONDS = {0: (), 1: (10,), 2: (5, 20)}  # by the number of the index's own sources
_ILL_CONDITIONED = 50.0


@dataclass(frozen=True, slots=True)
class Instruments:
    """The replicating bonds."""

    sources: tuple[str, ...]
    bonds: tuple[tuple[str, float], ...]
    """Asset and maturity."""
    loadings: Array
    """A row of ones, which adds up the money, and a row for each source; a column for each bond."""

    @classmethod
    def of(cls, shifts: Shifts, chosen: Replication | None, reach: float) -> Instruments:
        """Unless they are `chosen`, there is one for each source and one more, none longer than `reach`."""
        if chosen:
            nominal, linked = np.array(chosen.bonds), np.array(chosen.linked_bonds)
        else:
            rates, own = len(shifts.of_rates), len(shifts.of_index)
            nominal = np.array(_BONDS.get(rates, np.round(np.linspace(1, 30, rates + 1))), np.float64)
            linked = np.array(_LINKED_BONDS.get(own, np.round(np.linspace(2, 30, own))), np.float64)
            scale = min(reach / max(*nominal, *linked), 1.0)
            nominal, linked = nominal * scale, linked * scale
        slopes = [slope(times) for slope, times in ((shifts.nominal, nominal), (shifts.linked, linked)) if len(times)]
        rows = np.hstack(slopes)[len(PARALLEL) :]
        bonds = (*(("bond", time) for time in nominal), *(("linked_bond", time) for time in linked))
        return cls(shifts.sources, bonds, np.vstack([np.ones(len(bonds)), rows]))


def exposures(
    name: str, value: Array, slopes: Array, in_fund: Array | None, instruments: Instruments, sampling: Sampling
) -> Outcome:
    """`value` and `in_fund` are by path and `slopes` by (shift, path), with a single path where they are exact.

    `in_fund` is the money in the fund's own mix that matches the exposure to the fund's assets.
    """

    def mean(values: Array) -> Estimate:
        return sampling.estimate(values) if len(values) > 1 else Estimate(float(values[0]))

    reserve = float(value.mean())

    def relative(values: Array) -> Estimate:
        ratio = float(values.mean()) / reserve
        return Estimate(ratio, mean((values - ratio * value) / reserve).standard_error)

    outcome = Outcome()
    if not reserve:
        return outcome
    for shift, slope in zip(PARALLEL, slopes, strict=False):
        outcome.figures.append(figure_of(name, "duration", relative(0.0 - slope), "years", shift=shift))
    by_source = slopes[len(PARALLEL) :]
    for source, slope in zip(instruments.sources, by_source, strict=True):
        outcome.figures.append(figure_of(name, "exposure", mean(slope), "money per unit", source=source))
        outcome.figures.append(figure_of(name, "relative_exposure", relative(slope), "per unit", source=source))

    targets = np.vstack([value if in_fund is None else value - in_fund, by_source])
    # Rows are scaled alike, so that the conditioning does not depend on the units of the sources.
    sizes = np.abs(instruments.loadings).max(axis=1, keepdims=True)
    sizes[sizes == 0] = 1.0
    system, targets = instruments.loadings / sizes, targets / sizes
    amounts, _, rank, singular = np.linalg.lstsq(system, targets, rcond=1e-12)
    if np.abs(system @ amounts.mean(axis=1) - targets.mean(axis=1)).max() > 1e-6 * abs(reserve):
        outcome.notes.append(
            f"{name}: the replicating bonds cannot match the exposures to {', '.join(instruments.sources)}. "
            "Name more bonds, or linked bonds, under replication."
        )
        return outcome
    for (asset, maturity), amount in zip(instruments.bonds, amounts, strict=True):
        label = int(maturity) if maturity == int(maturity) else float(maturity)
        outcome.figures.append(figure_of(name, "replication", mean(amount), asset=asset, maturity=label))
    held = amounts.mean(axis=1)
    if in_fund is not None:
        outcome.figures.append(figure_of(name, "replication", mean(in_fund), asset="fund"))
        held = np.append(held, in_fund.mean())
    condition, gross = float(singular[0] / singular[rank - 1]), float(np.abs(held).sum() / abs(reserve))
    gross_by_path = np.sign(held) @ (amounts if in_fund is None else np.vstack([amounts, in_fund]))
    outcome.figures.append(figure_of(name, "replication_condition_number", condition, "ratio"))
    outcome.figures.append(
        figure_of(name, "replication_gross_exposure", relative(gross_by_path * np.sign(reserve)), "ratio")
    )
    if condition > _ILL_CONDITIONED:
        outcome.notes.append(
            f"{name}: the replicating bonds are ill-conditioned (condition number {condition:,.0f}), and their "
            f"gross positions are {gross:,.1f} times the reserve. Small changes in the model move them a long way."
        )
    return outcome
