"""Results for single policies: each one's reserve, and one policy's working on one path."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from esg.numerics import Array
from esg.paths import Paths
from valuation.book import Projection
from valuation.books.life.cohorts import Cohorts, Survival
from valuation.books.life.portfolio import Portfolio
from valuation.books.life.records import TYPES
from valuation.outcome import MONEY, exhibit
from valuation.working import working_of


def reserves_by_policy(title: str, portfolio: Portfolio, values: Array) -> xr.Dataset:
    by_type = {TYPES[kind]: values[:, kind] for kind in np.flatnonzero(values.any(axis=0))}
    return exhibit(title, "books", "csv", {"policy_id": portfolio.ids}, values.sum(axis=1), MONEY, **by_type)


def explain_policy(policy: Portfolio, path: Paths, projection: Projection, **more: Array) -> pd.DataFrame:
    """A row for each date of the set until the last payment, with the payments of the step that ends there."""
    cohorts = Cohorts.of(policy, path.definition, pooled=False)
    columns: dict[str, Array] = {"age": policy.lives.age[0] + path.grid.times}
    if path.economy.mortality:
        columns["mortality_factor"] = path["mortality"][:, 0]
    columns |= zip(("survival", "partner_survival"), _survival(cohorts, path), strict=False)
    return working_of(projection, path, columns | more, policy.years)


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
