"""The back-test's figures, from costs by path."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from esg.numerics import Array
from esg.sampling import Estimate, Sampling
from valuation.hedges import VARIANCE
from valuation.hedging.backtest import CLOSED_FORM, REGRESSION
from valuation.outcome import TOTAL, Label, Outcome, exhibit, figure_of
from valuation.runner import Tally

_ROUNDING = 1e-6  # of the mean cost


def back_test(
    name: str, tally: Tally, frequencies: Sequence[int], sources: Collection[str], sampling: Sampling
) -> Outcome:
    """For one book or the company. `sources` are those of the remaining variance that it has."""
    outcome = Outcome()
    deaths, expected, reinvestment = (tally[name, part] for part in ("deaths", "variance_of_deaths", "reinvestment"))

    def variance(cost: Array, more: Array | float, /, **labels: Label) -> float:
        squares = (cost - cost.mean()) ** 2 * len(cost) / max(len(cost) - 1, 1)
        estimate = sampling.estimate(squares + more)
        outcome.figures.append(figure_of(name, "hedge_cost_variance", estimate, VARIANCE, **labels))
        return estimate.value

    def whole(cost: Array, **labels: Label) -> float:
        outcome.figures.append(figure_of(name, "hedge_cost", sampling.estimate(cost + deaths), "money", **labels))
        return variance(cost + deaths, expected, **labels)

    unhedged = whole(tally[name, "net"], strategy="none")
    if not np.allclose(tally[name, "net"], tally[name, "gross"]):
        whole(tally[name, "gross"], strategy="none", own_assets="excluded")
    rows = {}
    for strategy, hedge in ((REGRESSION, "regression"), (CLOSED_FORM, "closed-form")):
        for frequency in (frequency for frequency in frequencies if (name, strategy, frequency) in tally):
            cost, systematic, trading = tally[name, strategy, frequency]
            labels: dict[str, Label] = {"strategy": strategy, "rebalancing_per_year": frequency}
            parts: dict[str, tuple[Array, Array | float]] = {
                "rebalancing": (cost - systematic - reinvestment, 0.0),
                "systematic": (systematic, 0.0),
                "unsystematic": (deaths, expected),
                "reinvestment": (reinvestment, 0.0),
            }
            row = rows[f"{hedge}, {frequency} a year"] = {"all": whole(cost, **labels)}
            row |= {source: variance(*parts[source], **labels, source=source) for source in parts if source in sources}
            if trading.any():
                paid = sampling.estimate(trading)
                outcome.figures.append(figure_of(name, "hedge_transaction_cost", paid, "money", **labels))
                whole(cost + trading, **labels, transaction_costs="included")
            if row["all"] > 1.01 * unhedged + (_ROUNDING * cost.mean()) ** 2:
                outcome.notes.append(f"{name}: the {hedge} hedge, rebalanced {frequency} a year, adds to the risk.")

    columns = list(next(iter(rows.values())))
    rows = {"no hedge": dict.fromkeys(columns, np.nan) | {"all": unhedged}, **rows}
    outcome.arrays[f"{name}/hedge_back_test"] = exhibit(
        f"Variance of the cost of {'the company' if name == TOTAL else name} on fresh paths",
        "hedges",
        "table",
        {"hedge": list(rows), "source": columns},
        [list(row.values()) for row in rows.values()],
        VARIANCE,
    )
    return outcome


def hedged_reserve(name: str, tally: Tally, frequency: int, sampling: Sampling) -> Estimate:
    """The mean hedged cost, which is the reserve however poor the hedge is."""
    return sampling.estimate(tally[name, REGRESSION, frequency][0])
