"""One life policy on one path, with its working."""

from __future__ import annotations

import numpy as np
import pandas as pd

from esg.numerics import Array
from esg.paths import Paths
from valuation.book import Request
from valuation.books.life.cohorts import Cohorts, Survival
from valuation.books.life.portfolio import Portfolio
from valuation.books.life.projection import LifeProjector


def explain_policy(name: str, policy: Portfolio, path: Paths) -> pd.DataFrame:
    """A row for each date of the set until the last payment, with the payments of the step that ends there."""
    projection = LifeProjector(name, policy, Request(path.definition))(path)
    assert projection.reserve is not None
    cohorts = Cohorts.of(policy, path.definition, pooled=False)
    grid, deflator, reserve = path.grid, path["deflator"][:, 0], projection.reserve[:, 0]
    columns: dict[str, Array] = {"time": grid.times, "age": policy.lives.age[0] + grid.times}
    if path.economy.mortality:
        columns["mortality_factor"] = path["mortality"][:, 0]
    columns |= zip(("survival", "partner_survival"), _survival(cohorts, path), strict=False)
    columns |= {kind: np.append(0.0, payments.amount[:, 0]) for kind, payments in projection.cash_flows.items()}
    beyond = np.append(np.zeros(grid.steps), reserve[-1])
    deflated = np.append(0.0, projection.deflated(path["deflator"])[:, 0]) + beyond * deflator
    columns |= {"reserve": reserve, "beyond_horizon": beyond, "deflator": deflator, "deflated_cash_flow": deflated}
    return pd.DataFrame(columns)[grid.times < policy.years + grid.step - 1e-9]


def _survival(cohorts: Cohorts, path: Paths) -> Array:
    """The probability of being alive, lapses aside, by (leg, date)."""
    per_step = cohorts.basis.ticks_per_year // path.grid.steps_per_year
    survival, alive = Survival(cohorts, path), np.full((cohorts.count, path.grid.steps + 1), np.nan)
    last = min(path.grid.steps * per_step, cohorts.ticks)
    for tick in range(last + 1):
        if tick % per_step == 0 or tick == last:  # a policy that ends within a step shows its survival until then
            within = tick / cohorts.basis.ticks_per_year <= cohorts.portfolio.legs.records["table_end"] + 1e-9
            alive[:, -(-tick // per_step)] = within * np.exp(-cohorts.mean_hazard[:, tick]) * survival.ratio[:, 0]
        if tick < last:
            survival.advance(tick)
    return alive
