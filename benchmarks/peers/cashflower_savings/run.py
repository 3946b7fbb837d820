"""Runs the model beside this file. cashflower looks for the modules `input` and `model`."""

import sys
from pathlib import Path

from cashflower import run

sys.path.append(str(Path(__file__).parents[1]))

from savings_inputs import MONTHS, PATHS
from stopwatch import report

SETTINGS = {
    "GROUP_BY": "policy_id",
    "NUM_STOCHASTIC_SCENARIOS": PATHS,
    "SAVE_OUTPUT": False,
    "T_MAX_CALCULATION": MONTHS,
    "T_MAX_OUTPUT": MONTHS,
}


def reserves():
    return run(SETTINGS)[0].groupby("policy_id")["deflated_outgo"].sum()


report(reserves, lambda values: values.tolist(), repeats=2)
