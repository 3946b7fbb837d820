"""The table with which a book explains a projection on a single path."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from esg.numerics import Array
from esg.paths import Paths
from valuation.book import Projection


def working_of(
    projection: Projection, path: Paths, columns: Mapping[str, Array], years: float = math.inf
) -> pd.DataFrame:
    """A row for each date until `years` have passed, with the cash flows of the step that ends there."""
    grid, deflator = path.grid, path["deflator"][:, 0]
    table = {"time": grid.times, **columns}
    table |= {kind: np.append(0.0, payments.amount[:, 0]) for kind, payments in projection.cash_flows.items()}
    deflated = np.append(0.0, projection.deflated(path["deflator"])[:, 0])
    if projection.reserve is not None:
        table["reserve"] = projection.reserve[:, 0]
        table["beyond_horizon"] = np.append(np.zeros(grid.steps), projection.reserve[-1, 0])
        deflated += table["beyond_horizon"] * deflator
    table |= {"deflator": deflator, "deflated_cash_flow": deflated}
    return pd.DataFrame(table)[grid.times < years + grid.step - 1e-9]
