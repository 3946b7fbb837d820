"""One with-profit policy on one path."""

from __future__ import annotations

import numpy as np
import pandas as pd

from esg.paths import Paths
from valuation.books.with_profit.cohorts import CREDITED, FULL, GROWTH, WEIGHTED, Cohorts, InForce
from valuation.books.with_profit.market import Market
from valuation.books.with_profit.policies import LAPSING, RESERVE, STAYING, SURVIVING, TYPES, Portfolio
from valuation.books.with_profit.projection import Model


def explain_policy(model: Model, policy: Portfolio, path: Paths) -> pd.DataFrame:
    """The whole book decides the fund's return, so it is projected first."""
    accounts = model.project(path, detail=True)
    market = Market(path, min(policy.years, len(accounts["profit"]) - 1), slice(0, 1))
    mortality, factor = model.cohorts.mortality, market.mortality()
    in_force = InForce(Cohorts.of(policy, mortality, path.economy.mortality is not None), market, FULL)
    record, state = policy.policies[0], in_force.state[:, 0]
    rows = [
        {
            "time": 0.0,
            "sum_insured_per_life": record["sum_insured"],
            "in_force": record["count"],
            "statutory_reserve": record["reserve"],
            **dict.fromkeys(TYPES, 0.0),
        }
    ]
    for year, expected in zip(range(1, market.years + 1), policy.by_year(mortality), strict=False):
        amounts = in_force.advance(year, accounts["fund_return"][year])[:, 0]
        alive, matures = expected.alive[0], year == policy.years
        rows.append(
            {
                "time": float(year),
                "fund_return": accounts["fund_return"][year, 0],
                "credited_rate": state[CREDITED],
                "sum_insured_per_life": expected.sum_insured[:, 0] @ [1, state[GROWTH], state[WEIGHTED]],
                "mortality_factor": factor[year - 1, 0],
                "deaths": rows[-1]["in_force"] - alive * state[SURVIVING],
                "lapses": 0.0 if matures else alive * state[LAPSING],
                "in_force": 0.0 if matures else alive * state[STAYING],
                **dict(zip(TYPES, amounts[:RESERVE], strict=True)),
                "statutory_reserve": amounts[RESERVE],
            }
        )
    table = pd.DataFrame(rows, columns=list(rows[-1]))
    table.insert(1, "age", policy.lives.age[0] + table["time"])
    for position, name in enumerate(("market_value", "book_value", "smoothing_reserve"), 2):
        table.insert(position, f"fund_{name}", accounts[name][: len(table), 0])
    table["cash_flow"] = np.sum([table[name] for name in TYPES], axis=0)
    table["deflator"] = market.level("deflator")[:, 0]
    table["deflated_cash_flow"] = table["cash_flow"] * table["deflator"]
    return table
