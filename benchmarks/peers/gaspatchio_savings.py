"""savings_inputs.py's contract in gaspatchio: a row for each policy and path, with the months in list columns."""

import os

os.environ["GASPATCHIO_MODE"] = "optimize"

import numpy as np
import polars as pl
import savings_inputs as inputs
from gaspatchio import ActuarialFrame, when
from gaspatchio.assumptions import Table
from stopwatch import report

POLICIES = pl.read_csv("sample.csv")
MORTALITY = Table(
    name="mortality",
    source=pl.read_csv("tables.csv").unpivot(index="age", variable_name="life_table", value_name="rate"),
    dimensions={"life_table": "life_table", "age": "age"},
    value="rate",
)
SCENARIOS = pl.DataFrame({"growth": inputs.GROWTH.T, "deflator": inputs.DEFLATOR[1:].T}).cast(pl.List(pl.Float64))


def by_policy():
    """What does not depend on the path is worked out once."""
    frame = ActuarialFrame(POLICIES.with_columns(month=pl.int_ranges(pl.col("term") * 12)))
    frame.attained_age = frame.age.cast(pl.Int64) + frame.month // 12
    yearly = MORTALITY.lookup(life_table=frame.life_table, age=frame.attained_age)
    frame.yearly_death_rate = yearly
    frame.death_rate = 1 - (1 - frame.yearly_death_rate) ** (1 / 12)
    frame.goes_on = when(frame.month < frame.term * 12 - 1).then(1.0).otherwise(0.0)
    frame.expenses = ((frame.month + 1) / 12 * np.log1p(inputs.INFLATION)).exp() * (inputs.EXPENSE / 12)
    frame.net_outgo = frame.expenses - frame.premium / 12
    return frame.collect().drop("month", "attained_age", "yearly_death_rate", "expenses")


def reserves():
    frame = ActuarialFrame(by_policy().lazy().join(SCENARIOS.lazy(), how="cross"))
    frame.net_growth = frame.growth * (1 - frame.fee / 12)
    frame.after_premium = frame.net_growth.projection.accumulate(
        initial=frame.account_value, multiply=frame.net_growth, add=frame.premium / 12
    )
    frame.account = frame.after_premium - frame.premium / 12
    frame.yearly_lapse_rate = (
        frame.account * (inputs.LAPSE * inputs.SLOPE / frame.maturity_guarantee) + inputs.LAPSE * (1 - inputs.SLOPE)
    ).clip(0.0, 1.0)
    frame.stays = (1 - frame.yearly_lapse_rate) ** (1 / 12) * frame.goes_on
    frame.in_force = ((1 - frame.death_rate) * frame.stays).cum_prod()
    frame.opening = frame.in_force.projection.previous_period(fill_value=1.0)
    frame.deaths = frame.opening * frame.death_rate
    frame.leavers = frame.opening - frame.deaths - frame.in_force
    frame.on_death = when(frame.account > frame.death_guarantee).then(frame.account).otherwise(frame.death_guarantee)
    frame.outgo = frame.deaths * frame.on_death + frame.leavers * frame.account + frame.in_force * frame.net_outgo
    frame.shortfall = (frame.maturity_guarantee - frame.account.list.last()).clip(0.0, None)
    frame.guarantee = frame.leavers.list.last() * frame.shortfall * frame.deflator.list.last()
    frame.reserve = ((frame.outgo * frame.deflator).list.sum() + frame.guarantee) * frame["count"]
    values = frame.select("policy_id", "reserve").collect()
    return values.group_by("policy_id").mean().sort("policy_id")["reserve"]


report(reserves, pl.Series.to_list, repeats=2)
