"""lifelib's CashValue_ME_EX4, with the formulas changed that savings_inputs.py's contract needs.

Its month t runs from date t to t + 1. Its policies are new business, whose first premium and expenses are past for us.
"""

from pathlib import Path

import lifelib
import modelx
import numpy as np
import pandas as pd
import savings_inputs as inputs
from stopwatch import report

FORMULAS = {
    "inv_return_mth": "lambda t: np.tile(fund_returns[t], point_size())",
    "disc_factors": "lambda t: np.tile(deflators[t], point_size())",
    "maint_fee_rate": "lambda: model_point()['fee'].values / 12",
    "mort_rate": "lambda t: death_rates[age(t), model_point()['table'].values]",
    "lapse_rate": """
def lapse_rate(t):
    moneyness = av_pp_at(t + 1, "BEF_PREM") / sum_assured()
    rate = np.clip(base_lapse * (1 + lapse_slope * (moneyness - 1)), 0, 1)
    return rate * (duration_mth(t) < 12 * model_point()["policy_term"].values - 1)
""",
    "claims": """
def claims(t, kind):
    if kind == "DEATH":
        return np.maximum(model_point()["death_guarantee"].values, av_pp_at(t + 1, "BEF_PREM")) * pols_death(t)
    if kind == "LAPSE":
        return av_pp_at(t + 1, "BEF_PREM") * pols_lapse(t)
    return claim_pp(t, "MATURITY") * pols_maturity(t)
""",
    "expense_maint": f"lambda: {inputs.EXPENSE}",
    "inflation_rate": f"lambda: {inputs.INFLATION}",
    "pv_net_cf": """
def pv_net_cf():
    return sum(
        disc_factors(t) * (
            premiums(t) - expenses(t) - claims(t - 1, "DEATH") - claims(t - 1, "LAPSE") - claims(t, "MATURITY")
        )
        for t in range(1, max_proj_len())
    )
""",
}


def model_points(policies):
    premium = policies["premium"] / 12
    columns = {
        "spec_id": "level",
        "age_at_entry": policies["age"].astype(int),
        "table": (policies["life_table"] == "female").astype(int),
        "policy_term": policies["term"],
        "policy_count": policies["count"],
        "duration_mth": 0,
        "sum_assured": policies["maturity_guarantee"],
        "premium_pp": premium,
        "av_pp_init": policies["account_value"] - premium,
    }
    return policies[["fee", "death_guarantee"]].assign(**columns).rename_axis("point_id")


def read_model():
    projection = modelx.read_model(Path(lifelib.__file__).parent / "libraries/savings/CashValue_ME_EX4").Projection
    projection.model_point_table = model_points(pd.read_csv("sample.csv"))
    specification = {"premium_type": "LEVEL", "load_prem_rate": 0.0, "is_wl": False}
    projection.product_spec_table = pd.DataFrame(specification, index=pd.Index(["level"], name="spec_id"))
    projection.scen_size, projection.fund_returns, projection.deflators = (
        inputs.PATHS,
        inputs.GROWTH - 1,
        inputs.DEFLATOR,
    )
    projection.death_rates = pd.read_csv("tables.csv")[["male", "female"]].to_numpy()
    projection.base_lapse, projection.lapse_slope = inputs.LAPSE, inputs.SLOPE
    for name, formula in FORMULAS.items():
        projection.cells[name].formula = formula
    return projection


def reserves():
    PROJECTION.clear_all()
    return -np.reshape(PROJECTION.pv_net_cf(), (-1, inputs.PATHS)).mean(axis=1)


PROJECTION = read_model()
report(reserves, np.ndarray.tolist, repeats=2)
