"""Death claims that have been incurred by a date, and are paid after it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from esg.definition import SetDefinition
from esg.numerics import Array
from valuation.books.life.portfolio import Portfolio
from valuation.census import SAME_TIME


def incurred_claims(portfolio: Portfolio, definition: SetDefinition, years: float) -> float:
    """Today's value of those for the deaths between each policy's last payment date and `years` from now.

    A later close holds the survivors only, so these claims are no part of its reserve. Lapses are taken at the rate
    of the period's middle, and benefits as if no policy had become paid up.
    """
    policies = portfolio.policies
    covered = (policies["period"] > 0) & (policies["term"] > years + SAME_TIME) & (policies["death_benefit"] > 0)
    if not covered.any():
        return 0.0
    policies, lives = policies[covered], portfolio.lives.take(covered)
    period, anniversary = policies["period"], policies["anniversary"]
    due = anniversary + period * (np.floor((years + SAME_TIME - anniversary) / period) + 1)
    last = np.clip(due - period, 0.0, years)

    def assumptions(time: Array) -> NDArray[Any]:
        year = np.minimum(policies["elapsed"] + time, portfolio.by_year.shape[1] - 1).astype(np.int64)
        return np.asarray(portfolio.by_year[policies["assumptions"], year])

    mortality = definition.economy.mortality
    factor = portfolio.loading * (float(mortality.mean(np.array([years / 2]))[0]) if mortality else 1.0)
    before, after = np.exp(-factor * lives.hazard(np.array([last, np.full(len(last), years)])))
    in_force = policies["count"] * np.exp(-assumptions(last / 2)["lapse_force"] * last)
    in_force *= policies["paid_up_at_boundary"] | (policies["boundary"] > last + SAME_TIME) | (last == 0)
    expenses = assumptions((last + due) / 2)["per_claim"] * np.exp(policies["log_inflation"] * due)
    claims = in_force * (before - after) * (policies["death_benefit"] + expenses)
    return float(claims @ definition.economy.curve.discount(due))
